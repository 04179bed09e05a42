package rdb

import (
	"encoding/binary"
	"hash/crc64"
)

// checksumTables drive a slicing-by-8 CRC over the Jones polynomial. The
// standard library keeps such tables for its own two polynomials only, and for
// any other builds them anew on each call.
var checksumTables = func() (tables [8]crc64.Table) {
	tables[0] = *crc64.MakeTable(0x95AC9329AC4BC9B5)
	for level := 1; level < len(tables); level++ {
		for i, sum := range tables[level-1] {
			tables[level][i] = tables[0][byte(sum)] ^ sum>>8
		}
	}
	return tables
}()

// updateChecksum extends Redis's CRC64, which starts at 0.
func updateChecksum(sum uint64, data []byte) uint64 {
	t := &checksumTables
	for ; len(data) >= 8; data = data[8:] {
		sum ^= binary.LittleEndian.Uint64(data)
		sum = t[7][byte(sum)] ^ t[6][byte(sum>>8)] ^ t[5][byte(sum>>16)] ^ t[4][byte(sum>>24)] ^
			t[3][byte(sum>>32)] ^ t[2][byte(sum>>40)] ^ t[1][byte(sum>>48)] ^ t[0][sum>>56]
	}
	for _, b := range data {
		sum = t[0][byte(sum)^b] ^ sum>>8
	}
	return sum
}
