package importer

import (
	"archive/tar"
	"bufio"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"shoal/internal/rdb"
)

const readBufferSize = 256 << 10

// fileSource lists the files at path, and reads each through once: a snapshot's
// checksum comes last, and a damaged one must not leave half its keys in the target.
func fileSource(ctx context.Context, path string) (*source, error) {
	files, err := listFiles(path)
	if err != nil {
		return nil, err
	}
	s := &source{name: path, files: files, only: everyDatabase}
	for _, file := range files {
		err := eachSnapshot(ctx, file, &s.total, func(name string, input *bufio.Reader) error {
			if _, err := rdb.Read(input, rdb.Visitor{}); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			if hasMagic(input, 0, "*") || hasMagic(input, 0, "#") {
				return fmt.Errorf("%s: %w", name, errLog)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return s, nil
}

var errLog = errors.New("it holds more than a snapshot, as an append-only log does; load that into a server and import from there")

func isSnapshotName(path string) bool {
	name := strings.ToLower(filepath.Base(path))
	return strings.HasSuffix(name, ".rdb") && !strings.HasPrefix(name, ".")
}

func listFiles(path string) (files []string, err error) {
	switch info, err := os.Stat(path); {
	case err != nil:
		return nil, err
	case info.Mode().IsRegular():
		return []string{path}, nil
	case !info.IsDir():
		return nil, fmt.Errorf("%s is not a regular file, and must be read twice: save it to one first", path)
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), ".incr.aof") {
			return nil, fmt.Errorf("%s: %w", path, errLog)
		}
		if isSnapshotName(entry.Name()) {
			files = append(files, filepath.Join(path, entry.Name()))
		}
	}
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("the folder %s has no .rdb files", path)
	}
	return files, err
}

// meteredReader counts what is read, and stops when its context ends.
type meteredReader struct {
	context context.Context
	source  io.Reader
	count   *atomic.Int64
}

func (m meteredReader) Read(buffer []byte) (int, error) {
	if m.context.Err() != nil {
		return 0, context.Cause(m.context)
	}
	count, err := m.source.Read(buffer)
	m.count.Add(int64(count))
	return count, err
}

// eachSnapshot visits a snapshot file, or each .rdb file in a tar. Either may be gzipped.
func eachSnapshot(ctx context.Context, path string, progress *atomic.Int64, visit func(name string, input *bufio.Reader) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	input := bufio.NewReaderSize(meteredReader{ctx, file, progress}, readBufferSize)
	if hasMagic(input, 0, "\x1f\x8b") {
		inflated, err := gzip.NewReader(input)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		input = bufio.NewReaderSize(inflated, readBufferSize)
	}
	if hasMagic(input, 0, rdb.Magic+"00") || !hasMagic(input, 257, "ustar") {
		return visit(path, input)
	}
	archive, member := tar.NewReader(input), bufio.NewReaderSize(nil, readBufferSize)
	for found := false; ; {
		switch header, err := archive.Next(); {
		case errors.Is(err, io.EOF) && found:
			return nil
		case errors.Is(err, io.EOF):
			return fmt.Errorf("the archive %s has no .rdb files", path)
		case err != nil:
			return fmt.Errorf("%s: %w", path, err)
		case strings.HasSuffix(header.Name, ".incr.aof"):
			return fmt.Errorf("%s: %w", path, errLog)
		case header.Typeflag == tar.TypeReg && isSnapshotName(header.Name):
			found = true
			member.Reset(archive)
			if err := visit(fmt.Sprintf("%q in %s", header.Name, path), member); err != nil {
				return err
			}
		}
	}
}

func hasMagic(input *bufio.Reader, offset int, magic string) bool {
	start, err := input.Peek(offset + len(magic))
	return err == nil && string(start[offset:]) == magic
}

// readFiles gives each snapshot a sink of its own, so that a key in two of them is a conflict.
func (j *job) readFiles(ctx context.Context, s *source) error {
	for _, file := range s.files {
		err := eachSnapshot(ctx, file, &s.done, func(name string, input *bufio.Reader) error {
			if j.Verify {
				return j.readSnapshot(s, input, &checker{writer: j.writer})
			}
			c, err := j.writer.newCopier(name, s.origin)
			if err != nil {
				return err
			}
			return j.readSnapshot(s, input, c)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
