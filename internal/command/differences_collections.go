package command

const (
	boundedPicks   = "With a negative count, a reply larger than proto-max-bulk-len is refused with an error."
	storedDistance = "A distance kept by STOREDIST may differ from Redis's in its last two digits, as it does between C libraries."
	byteOrder      = "ALPHA compares bytes, as Redis does in the C locale, whatever the server's locale is."
)

var (
	_ = differs("hrandfield", boundedPicks)
	_ = differs("srandmember", boundedPicks)
	_ = differs("zrandmember", boundedPicks)
	_ = differs("georadius", storedDistance)
	_ = differs("georadiusbymember", storedDistance)
	_ = differs("geosearchstore", storedDistance)
	_ = differs("lpos", "RANK -9223372036854775808 is refused as out of range, where Redis 7.0 overflows.")
	_ = differs("blpop", "Here and in the other blocking pops, a timeout that would end after 2^63 milliseconds of Unix time is refused as out of range, where Redis 7.0 overflows.")
	_ = differs("sort", byteOrder)
	_ = differs("sort_ro", byteOrder)
)
