// Package slot maps keys to Redis Cluster's hash slots and holds sets of them.
// It is pure: no I/O and no state.
package slot

import (
	"bytes"

	"github.com/sigurn/crc16"
)

// Count is the number of hash slots.
const Count = 16384

// shifted[n][b] is the CRC-16 of byte b followed by n zeros. With it, eight bytes
// are eight independent loads, where byte by byte each waits for the last.
var shifted = func() (tables [8][256]uint16) {
	xmodem := crc16.MakeTable(crc16.CRC16_XMODEM)
	for b := range 256 {
		message := [len(tables)]byte{byte(b)}
		for zeros := range tables {
			tables[zeros][b] = crc16.Update(0, message[:1+zeros], xmodem)
		}
	}
	return tables
}()

// Of returns the slot of key.
func Of(key []byte) int {
	t, sum := &shifted, uint16(0)
	for key = Tag(key); len(key) >= 8; key = key[8:] {
		sum = t[7][key[0]^byte(sum>>8)] ^ t[6][key[1]^byte(sum)] ^ t[5][key[2]] ^ t[4][key[3]] ^
			t[3][key[4]] ^ t[2][key[5]] ^ t[1][key[6]] ^ t[0][key[7]]
	}
	for _, b := range key {
		sum = sum<<8 ^ t[0][b^byte(sum>>8)]
	}
	return int(sum) & (Count - 1)
}

// Tag returns the part of key that decides its slot: what lies between the
// first '{' and the next '}' if that is not empty, and otherwise the whole key.
func Tag(key []byte) []byte {
	open := bytes.IndexByte(key, '{')
	if open < 0 {
		return key
	}
	rest := key[open+1:]
	if length := bytes.IndexByte(rest, '}'); length > 0 {
		return rest[:length]
	}
	return key
}
