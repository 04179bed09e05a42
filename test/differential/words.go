package differential

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// Source is the seeded randomness that a vocabulary draws on.
type Source struct {
	*rand.Rand
	// KeyPrefix must start every key. It is a hash tag when the subject needs one.
	KeyPrefix string
}

// Vocabulary draws one word.
type Vocabulary func(*Source) string

// OneOf draws one of the words.
func OneOf(words ...string) Vocabulary {
	return func(source *Source) string { return words[source.IntN(len(words))] }
}

// Between draws an integer from low to high, both included.
func Between(low, high int64) Vocabulary {
	return func(source *Source) string { return strconv.FormatInt(low+source.Int64N(high-low+1), 10) }
}

// Mostly draws from usual, and one time in eight from rare.
func Mostly(usual, rare Vocabulary) Vocabulary {
	return func(source *Source) string {
		if source.IntN(8) == 0 {
			return rare(source)
		}
		return usual(source)
	}
}

// Prefixed puts prefix before each word of a vocabulary.
func Prefixed(prefix string, words Vocabulary) Vocabulary {
	return func(source *Source) string { return prefix + words(source) }
}

// Keys draws one of three keys named after kind, and now and then a key of any
// kind, so that commands meet the wrong type.
func Keys(kind string) Vocabulary {
	return func(source *Source) string {
		if source.IntN(12) == 0 {
			return anyKey(source)
		}
		return source.KeyPrefix + kind + strconv.Itoa(source.IntN(3))
	}
}

func anyKey(source *Source) string {
	kind := OneOf("string", "list", "set", "zset", "hash", "stream")(source)
	return source.KeyPrefix + kind + strconv.Itoa(source.IntN(3))
}

// seeds give the first key of each kind a value at the start of a round.
var seeds = [][]string{
	{"SET", "string0", "10"},
	{"RPUSH", "list0", "a", "b", "3"},
	{"SADD", "set0", "a", "b", "3"},
	{"ZADD", "zset0", "1", "a", "2", "b", "2", "3"},
	{"HSET", "hash0", "a", "1", "b", "text"},
	{"XADD", "stream0", "1-1", "a", "1"},
}

// Vocabularies to build on.
var (
	// NotIntegers are refused wherever Redis wants an integer.
	NotIntegers = OneOf("", "x", "1.5", "+1", "01", "-0", " 1", "1 ", "1e2", "9223372036854775808", "-9223372036854775809")
	// EdgeIntegers lie at the limits of 32 and 64 bits.
	EdgeIntegers = OneOf("2147483647", "2147483648", "-2147483648", "-2147483649", "4294967295", "4294967296",
		"9223372036854775807", "9223372036854775806", "-9223372036854775807", "-9223372036854775808")
	// EdgeFloats are unusual doubles, and text that only looks like one.
	EdgeFloats = OneOf("inf", "-inf", "+inf", "Infinity", "nan", "-0", "1e308", "-1e308", "1e400", "1e-400", "5e-324",
		"0x10", ".5", "5.", "+3", "1e17", "9007199254740993", "0.1", "3.0e3", "", " 1", "1 ", "1_0", "x")

	oddText = OneOf("", " ", "a b", "A", "\x00", "\xff\xfe", "line\r\nbreak", "é", "007", "-0", "1.5", "9223372036854775807",
		"-9223372036854775808", strings.Repeat("m", 44), strings.Repeat("n", 45), strings.Repeat("o", 64),
		strings.Repeat("p", 65), strings.Repeat("long", 300))
	member = Mostly(OneOf("a", "b", "c", "d", "e", "aa", "ab", "1", "2", "3", "-7", "70000"), oddText)
)

// year2100 is a Unix time that no test reaches.
const year2100 = 4102444800

// standardWords are the vocabularies that every template can name. Times to
// live are either over at once or far too long to end during a run.
var standardWords = map[string]Vocabulary{
	"key":    anyKey,
	"string": Keys("string"),
	"list":   Keys("list"),
	"set":    Keys("set"),
	"zset":   Keys("zset"),
	"hash":   Keys("hash"),
	"stream": Keys("stream"),

	"value":   Mostly(Mostly(member, Between(-1000, 1000)), oddText),
	"member":  member,
	"field":   member,
	"pattern": OneOf("*", "a*", "?", "*[0-1]", "*[^a]", "*s*t*", "\\a", "[", "", "nothing"),

	// int and index reach the limits of 64 bits. count never does, so it may size a reply.
	"int":   Mostly(Between(-20, 20), Mostly(EdgeIntegers, NotIntegers)),
	"index": Mostly(Between(-6, 6), Mostly(EdgeIntegers, NotIntegers)),
	"count": Mostly(Between(0, 5), Mostly(OneOf("-1", "-3", "100"), NotIntegers)),
	"float": Mostly(OneOf("0", "1", "2", "3", "-1", "1.5", "-2.25", "10", "0.125", "1e3"), EdgeFloats),
	"db":    Mostly(Between(0, comparedDatabases-1), OneOf("-1", "16", "x", "4294967296")),

	"seconds":      Mostly(Prefixed("1", Between(1e6, 9e7)), OneOf("0", "-1", "x", "9223372036854775807")),
	"milliseconds": Mostly(Prefixed("1", Between(1e9, 9e10)), OneOf("0", "-1", "x", "9223372036854775807")),
	"unixtime":     Mostly(Between(year2100, year2100+5), OneOf("0", "1", "-1", "x", "9223372036854775807")),
	"unixtime-ms":  Mostly(Between(year2100*1000, year2100*1000+5000), OneOf("0", "1", "-1", "x")),
	// timeout is for blocking commands. It is never 0, which would wait for ever.
	"timeout": Mostly(OneOf("0.002"), OneOf("-1", "x", "")),
}
