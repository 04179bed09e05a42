// Package textfile reads and replaces the small text files that people edit,
// such as redis.conf and the ACL file, however their editors saved them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxSize is the size of the largest file that is read.
const MaxSize = 64 << 20

// Text is a file's content.
type Text struct {
	// Lines are without their endings and without byte-order marks.
	Lines []string
	// CRLF says that lines ended the Windows way.
	CRLF bool
}

// Read reads the file at path, as Decode does.
func Read(path string) (Text, error) {
	file, err := os.Open(path)
	if err != nil {
		return Text{}, err
	}
	defer file.Close()
	return Decode(path, file)
}

var lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode splits source into lines that end in LF, CRLF or CR. A byte-order mark
// selects UTF-16; without one the bytes pass unchanged. Errors start with name.
func Decode(name string, source io.Reader) (Text, error) {
	data, err := io.ReadAll(io.LimitReader(source, MaxSize+1))
	if err == nil && len(data) > MaxSize {
		err = fmt.Errorf("larger than %d MiB: is it the right file?", MaxSize>>20)
	}
	if err == nil && (bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff"))) {
		data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	}
	if err != nil {
		return Text{}, fmt.Errorf("%s: %w", name, err)
	}
	text := Text{CRLF: bytes.Contains(data, []byte("\r\n"))}
	for line := range strings.Lines(lineEndings.Replace(string(data))) {
		if strings.Contains(line, "\x00") {
			return Text{}, fmt.Errorf("%s:%d: the line has a zero byte: save the file as UTF-8 text", name, len(text.Lines)+1)
		}
		// Files that were joined together have marks on later lines too.
		text.Lines = append(text.Lines, strings.TrimPrefix(strings.TrimSuffix(line, "\n"), "\ufeff"))
	}
	return text, nil
}

// Write replaces the file at path in one step, so that a crash leaves the old
// content or the new. It follows a symbolic link and keeps the permissions; a
// new file is private to its owner.
func (t Text) Write(path string) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	mode := fs.FileMode(0o600)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	ending := "\n"
	if t.CRLF {
		ending = "\r\n"
	}
	temporary, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.tmp")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.WriteString(strings.Join(t.Lines, ending) + ending)
	if err = errors.Join(err, temporary.Chmod(mode), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Rename(temporary.Name(), path); err != nil {
		return err
	}
	directory, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(directory.Sync(), directory.Close())
}
