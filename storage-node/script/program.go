package script

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"shoal/internal/resp"
	"shoal/storage-node/script/lua51"
)

// Flags are what a script or function declares about itself.
type Flags uint8

// The flags, in the order of flagNames.
const (
	NoWrites Flags = 1 << iota
	AllowOOM
	AllowStale
	NoCluster
	AllowCrossSlotKeys
	// Undeclared marks a script with no shebang line, which is checked command by command instead of at its start.
	Undeclared
)

var flagNames = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

func parseFlag(name string) (Flags, bool) {
	index := slices.Index(flagNames, name)
	return 1 << max(index, 0), index >= 0
}

// Has reports whether any of the given flags is set.
func (f Flags) Has(flags Flags) bool { return f&flags != 0 }

// Names returns the flags as scripts spell them.
func (f Flags) Names() []string {
	var names []string
	for index, name := range flagNames {
		if f.Has(1 << index) {
			names = append(names, name)
		}
	}
	return names
}

// Program is a compiled script for EVAL.
type Program struct {
	Source string
	// SHA is the SHA-1 of the source, in lower-case hexadecimal.
	SHA   string
	Flags Flags
	chunk lua51.Chunk
}

// Compile compiles a script.
func Compile(source []byte) (*Program, error) {
	program := &Program{Source: string(source), SHA: digest(source), Flags: Undeclared}
	body := program.Source
	var err error
	if strings.HasPrefix(body, "#!") {
		end := strings.IndexByte(body, '\n')
		if end < 0 {
			return nil, errors.New("ERR Invalid script shebang")
		}
		if program.Flags, err = parseShebang(body[:end]); err != nil {
			return nil, err
		}
		body = body[end:]
	}
	if program.chunk, err = lua51.Compile(body, "@user_script"); err != nil {
		return nil, fmt.Errorf("ERR Error compiling script (new function): %w", err)
	}
	return program, nil
}

func parseShebang(line string) (flags Flags, err error) {
	words, ok := resp.SplitArgs([]byte(line))
	if !ok {
		return 0, errors.New("ERR Invalid engine in script shebang")
	}
	if string(words[0]) != "#!lua" {
		return 0, fmt.Errorf("ERR Unexpected engine in script shebang: %s", words[0])
	}
	for _, word := range words[1:] {
		names, ok := strings.CutPrefix(string(word), "flags=")
		if !ok {
			return 0, fmt.Errorf("ERR Unknown lua shebang option: %s", word)
		}
		if names == "" {
			continue
		}
		for name := range strings.SplitSeq(names, ",") {
			flag, ok := parseFlag(name)
			if !ok {
				return 0, fmt.Errorf("ERR Unexpected flag in script shebang: %s", name)
			}
			flags |= flag
		}
	}
	return flags, nil
}
