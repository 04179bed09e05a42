package resp

import (
	"bytes"
	"fmt"
)

const (
	// maxLength bounds every announced length and count, far above any real
	// one, so that sums of them cannot overflow.
	maxLength = 1 << 40
	// maxLine bounds a reply's line: a simple string, an error or a number.
	maxLine = 512 << 20
)

// Scanner finds where a reply ends, without decoding it. The zero value is ready.
//
// It keeps no stack, only the count of elements still owed: an aggregate pays
// one and adds its own. Nesting therefore costs nothing, however deep.
type Scanner struct {
	position int // start of the first element not yet passed
	owed     int // elements owed besides that one
	searched int // bytes of that element known to hold no line end
	need     int
}

// Scan returns the length of the RESP2 or RESP3 frame at the start of buf. An
// attribute counts as part of the frame that it precedes.
//
// If n is 0 and err is nil the frame is incomplete: call again with the same
// bytes, wherever they have moved, followed by more. An error is a
// ProtocolError, after which the input cannot be read any further.
func (s *Scanner) Scan(buf []byte) (n int, err error) {
	if len(buf) < s.need {
		return 0, nil
	}
	position, owed, searched := s.position, s.owed, s.searched
	for ; owed >= 0; owed-- {
		length, next := shortLength(buf, position, '$')
		if next > 0 {
			next += length + 2
		} else {
			var children int
			if next, children, err = scanElement(buf, position, searched); next == 0 {
				*s = Scanner{position, owed, max(len(buf)-position-1, 0), len(buf) + 1}
				return 0, err
			}
			if owed += children; owed > maxLength {
				return 0, ProtocolError("invalid multibulk length")
			}
		}
		if next > len(buf) {
			*s = Scanner{position, owed, 0, next}
			return 0, nil
		}
		position, searched = next, 0
	}
	*s = Scanner{}
	return position, nil
}

// Need returns the least length of buf with which Scan can get any further.
func (s *Scanner) Need() int { return max(s.need, 1) }

// Reset forgets an unfinished frame.
func (s *Scanner) Reset() { *s = Scanner{} }

// scanElement reads the first line of the element at position. It returns where
// the next element starts, which may lie beyond buf, and how many elements this
// one announces. next is 0 if the line is incomplete or wrong.
func scanElement(buf []byte, position, searched int) (next, children int, err error) {
	rest := buf[position:]
	if len(rest) >= 5 && string(rest[:5]) == "+OK\r\n" {
		return position + 5, 0, nil
	}
	end := bytes.IndexByte(rest[searched:], '\n')
	if end < 0 {
		if len(rest) > maxLine {
			return 0, 0, ProtocolError("too big reply line")
		}
		return 0, 0, nil
	}
	if end += searched; end < 2 || rest[end-1] != '\r' {
		return 0, 0, ProtocolError("reply line does not end in CRLF")
	}
	next = position + end + 1

	kind := Kind(rest[0])
	switch kind {
	case KindSimple, KindError, KindInt, KindNull, KindDouble, KindBool, KindBigNumber:
		return next, 0, nil
	case KindBulk, KindBulkError, KindVerbatim, KindArray, KindSet, KindPush, KindMap, KindAttribute:
	default:
		return 0, 0, ProtocolError(fmt.Sprintf("unknown reply type %q", rest[0]))
	}
	announced, ok := ParseInt(rest[1 : end-1])
	if announced == -1 && (kind == KindBulk || kind == KindArray) {
		return next, 0, nil
	}
	if !ok || announced < 0 || announced > maxLength {
		return 0, 0, ProtocolError("invalid length in reply")
	}
	switch length := int(announced); kind {
	case KindArray, KindSet, KindPush:
		return next, length, nil
	case KindMap:
		return next, 2 * length, nil
	case KindAttribute:
		return next, 2*length + 1, nil
	default:
		return next + length + 2, 0, nil
	}
}

// Header reads the first line of a frame that Scan has accepted. It returns the
// number on that line (an integer's value, a length or a count; -1 for RESP2's
// nulls; 0 if there is none) and the length of the line. With it and Scan, an
// aggregate can be split into its elements without decoding them.
func Header(frame []byte) (kind Kind, number int64, n int) {
	n = bytes.IndexByte(frame, '\n') + 1
	number, _ = ParseInt(frame[1 : n-2])
	return Kind(frame[0]), number, n
}
