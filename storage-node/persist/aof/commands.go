package aof

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"shoal/internal/resp"
)

// tornError reports a file that is sound up to offset and then simply stops.
type tornError struct{ offset int64 }

func (e *tornError) Error() string {
	return fmt.Sprintf("it ends inside the command or transaction at offset %d", e.offset)
}

var errCutShort = errors.New("cut short")

// commandReader reads the commands of a file. Unlike the parser for clients it
// checks every delimiter, because they are all the redundancy that a log has.
type commandReader struct {
	source      *bufio.Reader
	offset, end int64
	// The commands not yet run: one, or those of a transaction.
	text      []byte
	arguments [][]byte
	held      []heldCommand
}

type heldCommand struct {
	offset    int64
	arguments [][]byte
}

func (r *commandReader) replay(run func([][]byte) error) error {
	whole, inTransaction := r.offset, false // everything before whole has been run
	for r.offset < r.end {
		start := r.offset
		arguments, err := r.command()
		switch {
		case errors.Is(err, errCutShort):
			return &tornError{offset: whole}
		case errors.Is(err, context.Canceled) || errors.As(err, new(*fs.PathError)):
			return fmt.Errorf("at offset %d: %w", start, err)
		case err != nil:
			return damagedAt(start, err)
		case len(arguments) == 0: // an annotation
		case len(arguments) == 1 && bytes.EqualFold(arguments[0], []byte("MULTI")) && !inTransaction:
			inTransaction = true
		case len(arguments) == 1 && bytes.EqualFold(arguments[0], []byte("EXEC")) && inTransaction:
			inTransaction = false
		case bytes.EqualFold(arguments[0], []byte("MULTI")):
			return damagedAt(start, errors.New("a transaction starts inside another"))
		default:
			r.held = append(r.held, heldCommand{start, arguments})
		}
		if inTransaction {
			continue
		}
		for _, command := range r.held {
			if err := run(command.arguments); err != nil {
				return damagedAt(command.offset, fmt.Errorf("%.32q failed: %w", command.arguments[0], err))
			}
		}
		whole, r.text, r.arguments, r.held = r.offset, r.text[:0], r.arguments[:0], r.held[:0]
	}
	if inTransaction {
		return &tornError{offset: whole}
	}
	return nil
}

func damagedAt(offset int64, err error) error {
	return fmt.Errorf("bad command at offset %d: %w; the file was left alone: restore it from a backup, "+
		"or copy it and cut it at that offset to go on without the rest", offset, err)
}

func (r *commandReader) command() ([][]byte, error) {
	if next, err := r.source.Peek(1); err != nil {
		return nil, err
	} else if next[0] == '#' {
		_, err := r.line()
		return nil, err
	}
	count, err := r.number('*')
	if err == nil && count == 0 {
		err = errors.New("it has no name")
	}
	first := len(r.arguments)
	for ; count > 0 && err == nil; count-- {
		err = r.argument()
	}
	return slices.Clip(r.arguments[first:]), err
}

// line returns the next line with its line end, or what there is of it.
func (r *commandReader) line() ([]byte, error) {
	line, err := r.source.ReadSlice('\n')
	if remaining := r.end - r.offset; int64(len(line)) >= remaining && (err != nil || int64(len(line)) > remaining) {
		return line[:remaining], errCutShort
	}
	r.offset += int64(len(line))
	return line, err
}

// number reads a line such as "*3" or "$5".
func (r *commandReader) number(marker byte) (int64, error) {
	line, err := r.line()
	cutShort := errors.Is(err, errCutShort)
	if len(line) == 0 || err != nil && !cutShort && !errors.Is(err, bufio.ErrBufferFull) {
		return 0, err
	}
	digits, complete := bytes.CutSuffix(line[1:], []byte("\r\n"))
	if !complete {
		digits = bytes.TrimSuffix(digits, []byte("\r"))
	}
	number, isNumber := resp.ParseInt(digits)
	if line[0] != marker || number < 0 || !cutShort && !complete || !isNumber && (complete || len(digits) > 0) {
		return 0, fmt.Errorf("expected %q and a length, found %.24q", marker, line)
	}
	return number, err
}

func (r *commandReader) argument() error {
	size, err := r.number('$')
	if err != nil {
		return err
	}
	if size > r.end-r.offset-2 {
		return r.judgeOverrun(size)
	}
	// The file really has this many bytes left, so they can be allocated.
	start := len(r.text)
	r.text = slices.Grow(r.text, int(size)+2)[:start+int(size)+2]
	if _, err := io.ReadFull(r.source, r.text[start:]); err != nil {
		return err
	}
	r.offset += size + 2
	argument, ok := bytes.CutSuffix(r.text[start:], []byte("\r\n"))
	if !ok {
		return fmt.Errorf("an argument does not end after its %d bytes", size)
	}
	r.arguments = append(r.arguments, slices.Clip(argument))
	return nil
}

// judgeOverrun tells two causes of an argument that reaches past the end of the
// file. After a torn write the rest is a fragment of a value. After damage to a
// length it is more commands, which trimming would throw away; then the file's
// last bytes are a whole command, or at any rate they look like one.
func (r *commandReader) judgeOverrun(size int64) error {
	const window, maxCandidates = 16 << 20, 1000
	remaining := r.end - r.offset
	if _, err := io.CopyN(io.Discard, r.source, max(0, remaining-window)); err != nil {
		return err
	}
	tail, err := io.ReadAll(io.LimitReader(r.source, min(remaining, window)))
	if err != nil {
		return err
	}
	var arguments [][]byte
	for before, tried := len(tail), 0; tried < maxCandidates; tried++ {
		if before = bytes.LastIndex(tail[:before], []byte("\r\n*")); before < 0 {
			break
		}
		var parser resp.Parser
		var length int
		if arguments, length, _ = parser.Parse(tail[before+2:], arguments); len(arguments) > 0 && before+2+length == len(tail) {
			return fmt.Errorf("an argument of %d bytes would reach over other commands and past the end of the file", size)
		}
	}
	return errCutShort
}
