package rdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"runtime"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// These tests spell out, byte by byte, the encodings that Redis 7.0 does not write.

func stringOf(text string) string {
	var e Encoder
	e.Count(len(text))
	return string(e.buffer) + text
}

func ziplistOf(items ...string) string {
	body := "\x00" + strings.Join(items, "\x00") + "\xff"
	header := binary.LittleEndian.AppendUint64(nil, uint64(ziplistHeaderSize+len(body)))
	return stringOf(string(binary.LittleEndian.AppendUint16(header, uint16(len(items)))) + body)
}

func listpackOf(items ...string) string {
	var builder listpackBuilder
	builder.reset()
	for _, text := range items {
		builder.text([]byte(text))
	}
	return stringOf(string(builder.finish()))
}

// fileOf holds one key, named k. Its first byte is the encoding.
func fileOf(value string) []byte {
	return []byte("REDIS0012" + value[:1] + "\x01k" + value[1:] + "\xff" + zeroes(8))
}

func zeroes(count int) string { return strings.Repeat("\x00", count) }

var (
	longText    = strings.Repeat("x", 300)
	rawStreamID = zeroes(7) + "\x05" + zeroes(8)
	// One node based at 5-0: an entry that shares fields, a deleted one, and one with its own.
	streamNodes = "\x01" + stringOf(rawStreamID) + listpackOf("2", "1", "1", "f", "0",
		"2", "0", "0", "v", "4", "3", "0", "1", "gone", "4", "0", "1", "0", "1", "g", "w", "6")
	streamEntries = []wholeEntry{{StreamID{5, 0}, []string{"f", "v"}}, {StreamID{6, 0}, []string{"g", "w"}}}
	streamPending = "\x01" + rawStreamID + "\x09" + zeroes(7) + "\x02"
)

var soundValues = map[string]struct {
	value string
	want  wholeKey
}{
	"text scores": {"\x03\x03\x01a\x031.5\x01b\xfe\x01c\xff", wholeKey{
		Key: Key{Type: TypeSortedSet}, Elements: []string{"a", "b", "c"}, Scores: []float64{1.5, math.Inf(1), math.Inf(-1)}}},
	"zipmap": {"\x09" + stringOf("\x02\x01a\x01\x02b??\x01c\xfe\x2c\x01\x00\x00\x00"+longText+"\xff"), wholeKey{
		Key: Key{Type: TypeHash}, Elements: []string{"a", "b", "c", longText}}},
	"ziplist": {"\x0a" + ziplistOf("\x01a", "\x41\x2c"+longText, "\x80\x00\x00\x00\x01b", "\xf1", "\xfd", "\xfe\xfe",
		"\xc0\x00\x80", "\xf0\xff\xff\xff", "\xd0\x00\x00\x00\x01", "\xe0\xff\xff\xff\xff\xff\xff\xff\x7f"), wholeKey{
		Key:      Key{Type: TypeList},
		Elements: []string{"a", longText, "b", "0", "12", "-2", "-32768", "-1", "16777216", "9223372036854775807"}}},
	"intset": {"\x0b" + stringOf("\x02\x00\x00\x00\x02\x00\x00\x00\xff\xff\x07\x00"), wholeKey{
		Key: Key{Type: TypeSet}, Elements: []string{"-1", "7"}}},
	"ziplist sorted set": {"\x0c" + ziplistOf("\x01a", "\xf3", "\x01b", "\x03inf"), wholeKey{
		Key: Key{Type: TypeSortedSet}, Elements: []string{"a", "b"}, Scores: []float64{2, math.Inf(1)}}},
	"ziplist hash": {"\x0d" + ziplistOf("\x01a", "\xf2"), wholeKey{Key: Key{Type: TypeHash}, Elements: []string{"a", "1"}}},
	"quicklist": {"\x0e\x02" + ziplistOf("\x01a") + ziplistOf("\x01b"), wholeKey{
		Key: Key{Type: TypeList}, Elements: []string{"a", "b"}}},
	"quicklist with a plain node": {"\x12\x02\x02" + listpackOf("a") + "\x01\x01b", wholeKey{
		Key: Key{Type: TypeList}, Elements: []string{"a", "b"}}},
	"listpack set": {"\x14" + listpackOf("a", "-5"), wholeKey{Key: Key{Type: TypeSet}, Elements: []string{"a", "-5"}}},
	"hash whose expiries are gone": {"\x18" + zeroes(8) + "\x01\x00\x01f\x01v", wholeKey{
		Key: Key{Type: TypeHash}, Elements: []string{"f", "v"}}},
	"listpack hash whose expiries are gone": {"\x19" + zeroes(8) + listpackOf("f", "v", "0"), wholeKey{
		Key: Key{Type: TypeHash}, Elements: []string{"f", "v"}}},
	"first stream encoding": {"\x0f" + streamNodes + "\x02\x06\x00" + "\x01\x01g\x06\x00\x00\x00", wholeKey{
		Key: Key{Type: TypeStream}, Entries: streamEntries, Meta: StreamMeta{LastID: StreamID{6, 0}, EntriesAdded: 2},
		Groups: []Group{{"g", StreamID{6, 0}, 2}}}},
	"third stream encoding": {"\x15" + streamNodes + "\x02\x06\x00\x05\x00\x05\x01\x03" + "\x01\x01g\x05\x00\x01" +
		streamPending + "\x01\x01c\x07" + zeroes(7) + "\x08" + zeroes(7) + "\x01" + rawStreamID, wholeKey{
		Key: Key{Type: TypeStream}, Entries: streamEntries, Meta: StreamMeta{StreamID{6, 0}, StreamID{5, 1}, 3},
		Groups: []Group{{"g", StreamID{5, 0}, 1}}, Consumers: []Consumer{{"g", "c", 7}},
		Pending: []Pending{{"g", "c", StreamID{5, 0}, 9, 2}}}},
}

func TestOtherVersionsEncodings(t *testing.T) {
	for name, test := range soundValues {
		var got collector
		if _, err := Read(bytes.NewReader(fileOf(test.value)), Visitor{Piece: got.add}); err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		test.want.Name = []byte("k")
		if diff := cmp.Diff([]wholeKey{test.want}, got.keys); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestRecordsAroundKeys(t *testing.T) {
	file := "REDIS0003" + "\xfe\x02" + "\xf4\x01\x02\x03" + "\xfd\x02\x00\x00\x00" + "\xf9\x09" + "\x00\x01a\x01v" +
		"\xfc\x05" + zeroes(7) + "\x02\x05empty\x00" + "\x00\x01b\x01w" + "\xff"
	var got collector
	if _, err := Read(strings.NewReader(file), Visitor{Piece: got.add}); err != nil {
		t.Fatal(err)
	}
	want := []wholeKey{
		{Key: Key{DB: 2, Name: []byte("a"), ExpireAt: 2000, Frequency: 9, HasFrequency: true}, Elements: []string{"v"}},
		{Key: Key{DB: 2, Name: []byte("b")}, Elements: []string{"w"}},
	}
	if diff := cmp.Diff(want, got.keys); diff != "" {
		t.Error(diff)
	}
}

const hugeLength = "\x81\x00\x00\x01\x00\x00\x00\x00\x00"

var refusedValues = map[string]struct {
	value   string
	kind    error
	mention string
}{
	"module value":           {"\x07\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03", ErrUnsupported, "ReJSON-RL"},
	"field expiry":           {"\x18" + zeroes(8) + "\x01\x01\x01f\x01v", ErrUnsupported, `field "f"`},
	"listpack field expiry":  {"\x19" + zeroes(8) + listpackOf("f", "v", "99"), ErrUnsupported, `field "f"`},
	"unknown type":           {"\x63", ErrCorrupt, "type 99"},
	"score that is NaN":      {"\x03\x01\x01a\xfd", ErrCorrupt, "score"},
	"field without a value":  {"\x10" + listpackOf("f"), ErrCorrupt, "listpack"},
	"intset of odd width":    {"\x0b" + stringOf("\x03\x00\x00\x00\x01\x00\x00\x00abc"), ErrCorrupt, "intset"},
	"copy from before start": {"\x00\xc3\x02\x03\x20\x05", ErrCorrupt, "compressed"},
	"overstated expansion":   {"\x00\xc3\x02" + hugeLength + "\x00a", ErrCorrupt, "compressed"},
	"wrong stream length":    {"\x0f" + streamNodes + "\x03\x06\x00\x00", ErrCorrupt, "length"},
	"unowned pending entry":  {"\x0f" + streamNodes + "\x02\x06\x00\x01\x01g\x06\x00" + streamPending + "\x00", ErrCorrupt, "owns"},
}

func TestRefusalsNameTheKey(t *testing.T) {
	for name, test := range refusedValues {
		_, err := Read(bytes.NewReader(fileOf(test.value)), Visitor{})
		if !errors.Is(err, test.kind) || !strings.Contains(err.Error(), `key "k"`) || !strings.Contains(err.Error(), test.mention) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := Read(strings.NewReader("REDIS0013\xff"), Visitor{}); !errors.Is(err, ErrUnsupported) {
		t.Errorf("a newer version: %v", err)
	}
}

func allocatedBy(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestAnnouncedSizesAllocateNothing(t *testing.T) {
	for encoding := range byte(encodingHashListpackExpiry + 1) {
		for _, rest := range []string{hugeLength, "\x01" + hugeLength, "\xc3" + hugeLength + hugeLength, zeroes(4) + "\x01\x00\x00\x00" + hugeLength} {
			file := fileOf(string([]byte{encoding}) + rest)
			if allocated := allocatedBy(func() { _, _ = Read(bytes.NewReader(file), Visitor{}) }); allocated > 4*readBufferSize {
				t.Errorf("%q allocated %d bytes", file, allocated)
			}
		}
	}
}

func seed(f *testing.F, wrap func(value string) []byte) {
	for _, test := range soundValues {
		f.Add(wrap(test.value))
	}
	for _, test := range refusedValues {
		f.Add(wrap(test.value))
	}
}

func FuzzRead(f *testing.F) {
	seed(f, fileOf)
	f.Fuzz(func(t *testing.T, file []byte) {
		var commander Commander
		size, _ := Read(bytes.NewReader(file), Visitor{Piece: func(piece *Piece) error {
			commander.Commands(piece, func([][]byte) {})
			return nil
		}})
		if size > int64(len(file)) {
			t.Errorf("consumed %d of %d bytes", size, len(file))
		}
	})
}

// FuzzReadDump signs its input, so that it gets past the checksum. Whatever is
// accepted must be fit to be written and read again.
func FuzzReadDump(f *testing.F) {
	seed(f, func(value string) []byte { return []byte(value) })
	f.Fuzz(func(t *testing.T, body []byte) {
		payload := appendFooter(bytes.Clone(body), 0)
		_, _ = ReadFunctions(payload)
		var first, second collector
		if ReadDump(payload, first.add) != nil {
			return
		}
		key := first.keys[0]
		if len(key.Consumers) > 1 || len(key.Groups) > 1 {
			return // names may repeat, which only the receiver checks
		}
		if err := ReadDump(AppendDump(nil, key.Type, true, key.writeValue), second.add); err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(first.keys, second.keys); diff != "" {
			t.Error(diff)
		}
	})
}
