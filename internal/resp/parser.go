// Package resp reads and writes the Redis protocol, RESP2 and RESP3.
//
// Parser, Scanner, Writer and the Append functions serve the hot paths: they
// work on byte slices, do no I/O and allocate nothing. Value, Decode and Reader
// are the convenient forms for everything else.
package resp

import (
	"bytes"
	"math"
)

// ProtocolError is input that breaks the protocol. A server answers it with
// "ERR " and the error's text, then closes the connection.
type ProtocolError string

// Error returns the text that Redis sends after "ERR ".
func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Limits bound one request.
type Limits struct {
	// Bulk is the greatest length of one argument (proto-max-bulk-len).
	Bulk int
	// Arguments is the greatest number of arguments.
	Arguments int
	// Inline is the greatest length of an inline request, or of a length line.
	Inline int

	unauthenticated bool
}

// The presets. Neither may be changed: copy one to adjust it.
var (
	// DefaultLimits are Redis's.
	DefaultLimits = Limits{Bulk: 512 << 20, Arguments: math.MaxInt32, Inline: 64 << 10}
	// UnauthenticatedLimits leave room for AUTH and HELLO and little else.
	UnauthenticatedLimits = Limits{Bulk: 16 << 10, Arguments: 10, Inline: 64 << 10, unauthenticated: true}
)

// Parser splits a client's input into requests. The zero value is ready.
//
// A request that is wholly there is parsed in one pass. For one that is not,
// the parser remembers only how far it has checked. Later calls check the new
// bytes, and when the last has come one more pass collects the arguments. Time
// is thus linear, and the parser holds no memory, whatever a client announces.
type Parser struct {
	// Limits may be changed between requests; nil means DefaultLimits.
	Limits *Limits

	checked   int // bytes of the unfinished request that need no second look
	need      int
	remaining int32 // arguments that follow those bytes
	inline    bool
}

// Parse reads the request at the start of buf and returns its arguments and
// its length. The arguments alias buf, and their list reuses scratch, which may
// be nil and may be shared by all the parsers of a goroutine. Each argument's
// capacity is its length.
//
// If n is 0 and err is nil the request is incomplete: call again with the same
// bytes, wherever they have moved, followed by more. If n > 0 and args is empty
// the request was blank and gets no reply. An error is a ProtocolError, after
// which the input cannot be read any further. In every case args can serve as
// the next scratch.
func (p *Parser) Parse(buf []byte, scratch [][]byte) (args [][]byte, n int, err error) {
	args = scratch[:0]
	if len(buf) < p.Need() {
		return args, 0, nil
	}
	limits := p.Limits
	if limits == nil {
		limits = &DefaultLimits
	}
	if p.inline = buf[0] != '*'; p.inline {
		return p.parseInline(buf, args, limits)
	}
	if p.remaining > 0 {
		if complete, err := p.resume(buf, limits); !complete {
			return args, 0, err
		}
	}

	count, position := shortLength(buf, 0, '*')
	if position == 0 || count > limits.Arguments {
		if count, position, err = argumentCount(buf, limits); position == 0 {
			p.need = len(buf) + 1
			return args, 0, err
		}
	}
	for ; count > 0; count-- {
		length, start := shortLength(buf, position, '$')
		if start == 0 || length > limits.Bulk {
			if length, start, err = bulkLength(buf, position, limits); start == 0 {
				p.suspend(position, count, len(buf)+1)
				return args[:0], 0, err
			}
		}
		end := start + length
		if end+2 > len(buf) {
			p.suspend(position, count, end+2)
			return args[:0], 0, nil
		}
		args = append(args, buf[start:end:end])
		position = end + 2
	}
	p.need = 0
	return args, position, nil
}

// Need returns the least length of buf with which Parse can get any further.
func (p *Parser) Need() int { return max(p.need, 1) }

// Inline reports whether the last request was an inline one. Its bytes must not
// be forwarded as they are: encode the arguments with AppendCommand.
func (p *Parser) Inline() bool { return p.inline }

// SawHTTP reports whether args, the last request, is a line of an HTTP request. Any web page can have a browser
// post one to a local port, with commands in its body, so a server must run nothing that follows.
func (p *Parser) SawHTTP(args [][]byte) bool {
	return p.inline && len(args) > 0 && (bytes.EqualFold(args[0], []byte("post")) || bytes.EqualFold(args[0], []byte("host:")))
}

// Reset forgets an unfinished request.
func (p *Parser) Reset() { p.suspend(0, 0, 0) }

func (p *Parser) suspend(checked, remaining, need int) {
	p.checked, p.remaining, p.need = checked, int32(remaining), need
}

// resume checks the arguments that have arrived since the last call.
func (p *Parser) resume(buf []byte, limits *Limits) (complete bool, err error) {
	for ; p.remaining > 0; p.remaining-- {
		length, start, err := bulkLength(buf, p.checked, limits)
		if start == 0 {
			p.need = len(buf) + 1
			return false, err
		}
		if p.need = start + length + 2; p.need > len(buf) {
			return false, nil
		}
		p.checked = p.need
	}
	p.Reset()
	return true, nil
}

func (p *Parser) parseInline(buf []byte, args [][]byte, limits *Limits) ([][]byte, int, error) {
	window := buf[:min(len(buf), limits.Inline+1)]
	newline := bytes.IndexByte(window[min(p.checked, len(window)):], '\n')
	if newline < 0 {
		if len(buf) > limits.Inline {
			return args, 0, ProtocolError("too big inline request")
		}
		p.suspend(len(buf), 0, len(buf)+1)
		return args, 0, nil
	}
	newline += p.checked
	p.Reset()
	args, ok := appendSplit(args, buf[:newline])
	if !ok {
		return args[:0], 0, ProtocolError("unbalanced quotes in request")
	}
	return args, newline + 1, nil
}

// shortLength reads the commonest length lines, those of one or two digits, and
// returns the position after the line. For anything else next is 0.
func shortLength(buf []byte, position int, marker byte) (length, next int) {
	if position+5 > len(buf) {
		return 0, 0
	}
	line := (*[5]byte)(buf[position:])
	first, second := line[1]-'0', line[2]-'0'
	if line[0] != marker || first > 9 {
		return 0, 0
	}
	if line[2] == '\r' {
		return int(first), position + 4
	}
	if line[3] == '\r' && second <= 9 && first != 0 {
		return int(first*10 + second), position + 5
	}
	return 0, 0
}

// lengthLine returns the line at position and the position after it, which is 0
// if the line is incomplete. As in Redis, the byte after '\r' is not looked at.
func lengthLine(buf []byte, position, limit int) (line []byte, next int, tooLong bool) {
	rest := buf[position:]
	end := bytes.IndexByte(rest[:min(len(rest), limit+1)], '\r')
	if end < 0 {
		return nil, 0, len(rest) > limit
	}
	if end+2 > len(rest) {
		return nil, 0, false
	}
	return rest[:end], position + end + 2, false
}

// argumentCount reads the "*count" line; next is 0 if it is incomplete or wrong.
func argumentCount(buf []byte, limits *Limits) (count, next int, err error) {
	line, next, tooLong := lengthLine(buf, 0, limits.Inline)
	if tooLong {
		return 0, 0, ProtocolError("too big mbulk count string")
	}
	if next == 0 {
		return 0, 0, nil
	}
	announced, ok := ParseInt(line[1:])
	valid := ok && announced <= math.MaxInt32
	switch {
	case valid && announced <= int64(limits.Arguments):
		return int(max(announced, 0)), next, nil
	case valid && limits.unauthenticated:
		return 0, 0, ProtocolError("unauthenticated multibulk length")
	}
	return 0, 0, ProtocolError("invalid multibulk length")
}

// bulkLength reads a "$length" line; next is 0 if it is incomplete or wrong.
func bulkLength(buf []byte, position int, limits *Limits) (length, next int, err error) {
	line, next, tooLong := lengthLine(buf, position, limits.Inline)
	if tooLong {
		return 0, 0, ProtocolError("too big bulk count string")
	}
	if next == 0 {
		return 0, 0, nil
	}
	if buf[position] != '$' {
		return 0, 0, ProtocolError("expected '$', got '" + string(buf[position:position+1]) + "'")
	}
	announced, ok := ParseInt(line[1:])
	valid := ok && announced >= 0 && announced <= maxLength
	switch {
	case valid && announced <= int64(limits.Bulk):
		return int(announced), next, nil
	case valid && limits.unauthenticated && announced <= int64(DefaultLimits.Bulk):
		return 0, 0, ProtocolError("unauthenticated bulk length")
	}
	return 0, 0, ProtocolError("invalid bulk length")
}
