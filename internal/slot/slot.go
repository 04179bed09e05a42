// Package slot maps keys to Redis Cluster's hash slots and holds sets of them.
// It is pure: no I/O and no state.
package slot

import (
	"bytes"

	"github.com/sigurn/crc16"
)

// Count is the number of hash slots.
const Count = 16384

var checksumTable = crc16.MakeTable(crc16.CRC16_XMODEM)

// Of returns the slot of key.
func Of(key []byte) int {
	return int(crc16.Update(0, Tag(key), checksumTable)) & (Count - 1)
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
