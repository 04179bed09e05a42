package resp

import (
	"slices"

	"shoal/internal/buffers"
)

// Writer appends replies to Buf. Callers use the RESP3 types throughout; for a
// RESP2 client each is written in the form that Redis falls back to.
type Writer struct {
	Buf []byte
	// Protocol is 3 for RESP3. Any other value means RESP2.
	Protocol int
}

// bulkFraming is the most bytes around a bulk string.
const bulkFraming = 24

// RESP3 reports whether the client speaks RESP3.
func (w *Writer) RESP3() bool { return w.Protocol == 3 }

// Raw appends frames that are already encoded.
func (w *Writer) Raw(frames []byte) { w.Buf = append(w.Buf, frames...) }

// OK appends "+OK".
func (w *Writer) OK() { w.Buf = append(w.Buf, "+OK\r\n"...) }

// Simple appends a simple string. Line breaks in text become spaces.
func (w *Writer) Simple(text string) { w.Buf = AppendSimple(w.Buf, text) }

// Error appends an error. The message starts with its code, as in
// "ERR syntax error". Line breaks in it become spaces.
func (w *Writer) Error(message string) { w.Buf = AppendError(w.Buf, message) }

// Int appends an integer.
func (w *Writer) Int(value int64) { w.Buf = AppendInt(w.Buf, value) }

// Bulk appends a bulk string.
func (w *Writer) Bulk(value []byte) {
	w.Buf = AppendBulk(buffers.Grow(w.Buf, len(value)+bulkFraming), value)
}

// BulkString appends a bulk string.
func (w *Writer) BulkString(value string) { w.Buf = AppendBulkString(w.Buf, value) }

// BulkInt appends an integer as a bulk string.
func (w *Writer) BulkInt(value int64) { w.Buf = AppendBulkInt(w.Buf, value) }

// Null appends a null, which in RESP2 is the null bulk string.
func (w *Writer) Null() { w.either("_\r\n", "$-1\r\n") }

// NullArray appends a null, which in RESP2 is the null array.
func (w *Writer) NullArray() { w.either("_\r\n", "*-1\r\n") }

// Bool appends a boolean, which in RESP2 is 1 or 0.
func (w *Writer) Bool(value bool) {
	if value {
		w.either("#t\r\n", ":1\r\n")
	} else {
		w.either("#f\r\n", ":0\r\n")
	}
}

// Double appends a double, which in RESP2 is a bulk string.
func (w *Writer) Double(value float64) {
	var digits [32]byte
	text := AppendDouble(digits[:0], value)
	if !w.RESP3() {
		w.Bulk(text)
		return
	}
	w.Buf = append(append(append(w.Buf, byte(KindDouble)), text...), '\r', '\n')
}

// BigNumber appends an integer of any size, which in RESP2 is a bulk string.
func (w *Writer) BigNumber(digits string) {
	if !w.RESP3() {
		w.BulkString(digits)
		return
	}
	w.Buf = appendLine(w.Buf, KindBigNumber, digits)
}

// Verbatim appends text to be shown as it is, which in RESP2 is a bulk string.
// The format is three letters, usually "txt"; any other length is cut or padded.
func (w *Writer) Verbatim(format, text string) {
	if !w.RESP3() {
		w.BulkString(text)
		return
	}
	prefix := [4]byte{' ', ' ', ' ', ':'}
	copy(prefix[:3], format)
	w.Buf = AppendHeader(w.Buf, KindVerbatim, int64(len(prefix)+len(text)))
	w.Buf = append(append(append(w.Buf, prefix[:]...), text...), '\r', '\n')
}

// Array appends the header of an array of count elements.
func (w *Writer) Array(count int) { w.Buf = AppendArray(w.Buf, count) }

// Map appends the header of a map, which in RESP2 is a flat array.
func (w *Writer) Map(pairs int) { w.Buf = w.appendAggregate(w.Buf, KindMap, pairs) }

// Set appends the header of a set, which in RESP2 is an array.
func (w *Writer) Set(count int) { w.Buf = w.appendAggregate(w.Buf, KindSet, count) }

// Push appends the header of an out-of-band message, which in RESP2 is an array.
func (w *Writer) Push(count int) { w.Buf = w.appendAggregate(w.Buf, KindPush, count) }

// Mark is the place of an aggregate whose length is not known yet.
type Mark int

// Begin starts an aggregate whose length is not known yet. Append its elements,
// then pass the mark to EndArray, EndMap or EndSet. Marks may nest.
func (w *Writer) Begin() Mark { return Mark(len(w.Buf)) }

// EndArray makes an array of the count elements appended since mark.
func (w *Writer) EndArray(mark Mark, count int) { w.end(mark, KindArray, count) }

// EndMap makes a map of the pairs appended since mark.
func (w *Writer) EndMap(mark Mark, pairs int) { w.end(mark, KindMap, pairs) }

// EndSet makes a set of the count elements appended since mark.
func (w *Writer) EndSet(mark Mark, count int) { w.end(mark, KindSet, count) }

func (w *Writer) end(mark Mark, kind Kind, count int) {
	var header [24]byte
	w.Buf = slices.Insert(w.Buf, int(mark), w.appendAggregate(header[:0], kind, count)...)
}

func (w *Writer) appendAggregate(dst []byte, kind Kind, count int) []byte {
	if w.RESP3() {
		return AppendHeader(dst, kind, int64(count))
	}
	if kind == KindMap {
		count *= 2
	}
	return AppendArray(dst, count)
}

func (w *Writer) either(resp3, resp2 string) {
	if w.RESP3() {
		w.Buf = append(w.Buf, resp3...)
	} else {
		w.Buf = append(w.Buf, resp2...)
	}
}
