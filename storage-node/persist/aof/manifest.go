// Package aof owns the files of the append-only log, in Redis 7's layout: a
// directory with a base (a snapshot), the increments written since, and a
// manifest that lists them. It reads and writes commands but runs none, and
// knows neither the keyspace nor the clients.
//
// The manifest is the only truth. It is replaced by rename, and names a file only
// once that file is safely there, so a crash at any moment leaves a log that loads.
package aof

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"shoal/internal/resp"
)

// File is one part of the log.
type File struct {
	Name     string
	Sequence int64
}

// Manifest lists the parts of the log.
type Manifest struct {
	// Base has no name while there is none.
	Base       File
	Increments []File
	// History are superseded parts that may still have to be deleted.
	History []File
}

// Parts returns the files to load, in order.
func (m Manifest) Parts() []File {
	if m.Base.Name == "" {
		return m.Increments
	}
	return append([]File{m.Base}, m.Increments...)
}

func (m Manifest) encode() (text []byte) {
	add := func(kind byte, files ...File) {
		for _, file := range files {
			name := []byte(file.Name)
			if quoted := resp.AppendQuoted(nil, name); len(quoted) > len(name)+2 || bytes.ContainsAny(name, " '") {
				name = quoted
			}
			text = fmt.Appendf(text, "file %s seq %d type %c\n", name, file.Sequence, kind)
		}
	}
	if m.Base.Name != "" {
		add('b', m.Base)
	}
	add('h', m.History...)
	add('i', m.Increments...)
	return text
}

func parseManifest(text []byte) (Manifest, error) {
	var manifest Manifest
	number, offset := 0, 0
	for line := range bytes.Lines(text) {
		number++
		if err := manifest.parseLine(line); err != nil {
			return Manifest{}, fmt.Errorf("line %d, at offset %d: %w", number, offset, err)
		}
		offset += len(line)
	}
	if len(manifest.Parts()) == 0 {
		return Manifest{}, errors.New("it lists no file to load")
	}
	return manifest, nil
}

func (m *Manifest) parseLine(line []byte) error {
	if line[0] == '#' || len(bytes.TrimSpace(line)) == 0 {
		return nil
	}
	words, ok := resp.SplitArgs(line)
	if !ok || len(words)%2 != 0 {
		return errors.New("expected: file NAME seq NUMBER type b|i|h")
	}
	fields := map[string]string{} // later versions of Redis add fields, which we need not know
	for i := 0; i < len(words); i += 2 {
		fields[strings.ToLower(string(words[i]))] = string(words[i+1])
	}
	file := File{Name: fields["file"]}
	if file.Name == "" || file.Name == "." || file.Name == ".." || strings.ContainsAny(file.Name, `/\`) {
		return fmt.Errorf("%q is not the name of a file in the log's directory", file.Name)
	}
	var err error
	if file.Sequence, err = strconv.ParseInt(fields["seq"], 10, 62); err != nil || file.Sequence < 1 {
		return fmt.Errorf("%q is not a sequence number", fields["seq"])
	}
	switch fields["type"] {
	case "b":
		if m.Base.Name != "" {
			return errors.New("a second base file")
		}
		m.Base = file
	case "i":
		if count := len(m.Increments); count > 0 && m.Increments[count-1].Sequence >= file.Sequence {
			return errors.New("the increments are out of order")
		}
		m.Increments = append(m.Increments, file)
	case "h":
		m.History = append(m.History, file)
	default:
		return fmt.Errorf("unknown file type %q", fields["type"])
	}
	return nil
}
