package resp

import (
	"errors"
	"io"
	"slices"
)

const (
	// readSize is the least room that a Reader offers its source.
	readSize = 16 << 10
	// retainedSize is the largest buffer that a Reader keeps once it is empty.
	retainedSize = 1 << 20
)

// Reader reads frames from a blocking source. Its buffer grows as bytes arrive,
// to at most MaxFrame. After an error of the source, such as a timeout, a read
// can be tried again and loses nothing.
type Reader struct {
	// MaxFrame is the greatest length of one frame. It starts at 1 GiB.
	MaxFrame int
	// Parser reads the requests; its Limits may be set.
	Parser Parser

	source  io.Reader
	buf     []byte
	start   int // buf[start:] is unread
	scanner Scanner
	args    [][]byte
}

// NewReader returns a Reader of source.
func NewReader(source io.Reader) *Reader {
	return &Reader{source: source, MaxFrame: 1 << 30}
}

// ReadValue reads and decodes one reply. An error reply is a Value, not an error.
func (r *Reader) ReadValue() (Value, error) {
	frame, err := r.ReadFrame()
	if err != nil {
		return Value{}, err
	}
	value, _, err := decode(frame, 0)
	return value, err
}

// ReadFrame returns the bytes of one reply, valid until the next read.
func (r *Reader) ReadFrame() ([]byte, error) {
	for {
		n, err := r.scanner.Scan(r.buf[r.start:])
		if err != nil || n > 0 {
			return r.take(n), err
		}
		if err := r.fill(r.scanner.Need()); err != nil {
			return nil, err
		}
	}
}

// ReadCommand returns the arguments and the bytes of one request, both valid
// until the next read. A blank request has no arguments.
func (r *Reader) ReadCommand() (args [][]byte, frame []byte, err error) {
	for {
		var n int
		r.args, n, err = r.Parser.Parse(r.buf[r.start:], r.args)
		if err != nil || n > 0 {
			return r.args, r.take(n), err
		}
		if err := r.fill(r.Parser.Need()); err != nil {
			return nil, nil, err
		}
	}
}

// Read reads the bytes that follow the last frame, as they are.
func (r *Reader) Read(p []byte) (int, error) {
	if r.Buffered() == 0 {
		return r.source.Read(p)
	}
	return copy(p, r.take(min(len(p), r.Buffered()))), nil
}

// Buffered returns the number of bytes taken from the source and not yet read.
func (r *Reader) Buffered() int { return len(r.buf) - r.start }

func (r *Reader) take(n int) []byte {
	r.start += n
	return r.buf[r.start-n : r.start : r.start]
}

// fill reads once from the source, towards a frame of at least need bytes.
func (r *Reader) fill(need int) error {
	if need > r.MaxFrame {
		return ProtocolError("frame is too big")
	}
	if r.Buffered() == 0 && cap(r.buf) > retainedSize {
		r.buf, r.args = nil, nil
	} else if r.start > 0 {
		r.buf = r.buf[:copy(r.buf, r.buf[r.start:])]
	}
	r.start = 0
	if cap(r.buf)-len(r.buf) < readSize {
		r.buf = slices.Grow(r.buf, max(2*readSize, len(r.buf)))
	}
	n, err := r.source.Read(r.buf[len(r.buf):cap(r.buf)])
	r.buf = r.buf[:len(r.buf)+n]
	switch {
	case n > 0:
		return nil
	case errors.Is(err, io.EOF) && len(r.buf) > 0:
		return io.ErrUnexpectedEOF
	}
	return err
}
