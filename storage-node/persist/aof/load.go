package aof

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"

	"shoal/internal/rdb"
)

const readBufferSize = 256 << 10

// Target is what a log is loaded into.
type Target struct {
	// Snapshot reads the snapshot with which the first part may start, takes no
	// byte beyond it, and returns its size.
	Snapshot func(*bufio.Reader) (size int64, err error)
	// Command runs a command. A transaction's commands come without MULTI and
	// EXEC, and only once it is known to be whole.
	Command func(arguments [][]byte) error
	// Progress, if not nil, is told of each run of bytes read. An error ends the load.
	Progress func(bytes int) error
}

// Load replays the log. If it ends in the middle of a command or transaction,
// as a crash can leave it, Load cuts that off when trim is set. Any other damage
// is an error that names file and offset, and no file is changed.
func (d *Directory) Load(target Target, trim bool) error {
	parts := d.manifest.Parts()
	for i, part := range parts {
		path := d.pathOf(part)
		err := loadPart(path, target, i == 0)
		var torn *tornError
		if errors.As(err, &torn) {
			// A rewrite lists the next increment a moment before it leaves this one.
			isLast := !slices.ContainsFunc(parts[i+1:], func(later File) bool {
				return !exists(d.pathOf(later)) || sizeOf(d.pathOf(later)) > 0
			})
			switch {
			case !isLast || part == d.manifest.Base && len(parts) > 1:
				err = fmt.Errorf("%w, and it is not the last part of the log; restore it from a backup", err)
			case !trim:
				err = fmt.Errorf("%w; set aof-load-truncated yes to cut it off there", err)
			default:
				slog.Warn("the append-only log ends in a torn write: truncated it to the last whole command",
					"file", path, "offset", torn.offset, "bytes_dropped", sizeOf(path)-torn.offset)
				err = truncate(path, torn.offset)
			}
		}
		if err != nil {
			return fmt.Errorf("cannot load the append-only log %s: %w", path, err)
		}
	}
	return nil
}

func truncate(path string, size int64) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Truncate(size), file.Sync(), file.Close())
}

func loadPart(path string, target Target, mayHoldSnapshot bool) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	size := sizeOf(path)
	source := bufio.NewReaderSize(ProgressReader{file, target.Progress}, readBufferSize)
	var start int64
	if magic, _ := source.Peek(len(rdb.Magic)); mayHoldSnapshot && string(magic) == rdb.Magic {
		if start, err = target.Snapshot(source); err != nil {
			return err
		}
	} else if err := target.Command([][]byte{[]byte("SELECT"), []byte("0")}); err != nil {
		return err
	}
	// After a power cut, a file can be longer than the data that reached it.
	end, err := endOfData(file, start, size)
	if err != nil {
		return err
	}
	commands := commandReader{source: source, offset: start, end: end}
	if err := commands.replay(target.Command); err != nil {
		return err
	}
	if end < size {
		return &tornError{offset: end}
	}
	return nil
}

// endOfData returns where the zero bytes at the end of a file begin.
func endOfData(file io.ReaderAt, start, size int64) (int64, error) {
	var block [4096]byte
	for size > start {
		tail := block[:min(int64(len(block)), size-start)]
		if _, err := file.ReadAt(tail, size-int64(len(tail))); err != nil {
			return 0, err
		}
		for _, b := range slices.Backward(tail) {
			if b != 0 {
				return size, nil
			}
			size--
		}
	}
	return size, nil
}

// ProgressReader reports each run of bytes that is read through it.
type ProgressReader struct {
	Reader io.Reader
	// Report may be nil. Its error becomes that of Read.
	Report func(bytes int) error
}

func (r ProgressReader) Read(buffer []byte) (int, error) {
	count, err := r.Reader.Read(buffer)
	if r.Report != nil && err == nil {
		err = r.Report(count)
	}
	return count, err
}
