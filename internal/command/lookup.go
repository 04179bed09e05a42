package command

import (
	"bytes"
	"strings"
)

// Every request is looked up, on the proxy and again on the node, so the index
// is an open-addressed table keyed by a name's last eight bytes, lowered and
// packed into one word. Most names are no longer than that, and comparing the
// word and the length settles them.

const (
	indexBits = 11
	indexSize = 1 << indexBits
	// longestName bounds the work spent on a name that cannot be a command.
	longestName = 32
)

type indexEntry struct {
	word   uint64
	name   string // without the container's
	parent *Spec
	spec   *Spec
}

var index [indexSize]indexEntry

func lower(c byte) byte {
	if c-'A' < 26 {
		return c + ('a' - 'A')
	}
	return c
}

// isWord reports whether arg is the lower-case word, in any letter case.
func isWord(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if lower(c) != word[i] {
			return false
		}
	}
	return true
}

func pack(name []byte) (word uint64, home uint) {
	for _, c := range name {
		word = word<<8 | uint64(lower(c))
	}
	return word, uint(word * 0x9E3779B97F4A7C15 >> (64 - indexBits))
}

func addToIndex(spec *Spec) {
	name := spec.Name[strings.IndexByte(spec.Name, '|')+1:]
	word, at := pack([]byte(name))
	for index[at].spec != nil {
		at = (at + 1) % indexSize
	}
	index[at] = indexEntry{word, name, spec.Parent, spec}
}

func find(parent *Spec, name []byte) *Spec {
	if len(name) > longestName {
		return nil
	}
	for word, at := pack(name); ; at++ {
		entry := &index[at%indexSize]
		if entry.spec == nil || entry.word == word && entry.parent == parent &&
			len(entry.name) == len(name) && (len(name) <= 8 || isWord(name, entry.name)) {
			return entry.spec
		}
	}
}

// Lookup returns the row for a request, in any letter case and down to the
// subcommand, or nil if the command or the subcommand is unknown. It does not
// check the arity, and it allocates nothing.
func Lookup(args [][]byte) *Spec {
	if len(args) == 0 {
		return nil
	}
	spec := find(nil, args[0])
	if spec != nil && spec.Subcommands != nil && len(args) > 1 {
		return find(spec, args[1])
	}
	return spec
}

// Resolve is Node.Resolve.
func Resolve(args [][]byte) (spec *Spec, errText string) { return Node.Resolve(args) }

// Resolve looks a request up and checks its arity. If it cannot run, errText is
// Redis's error, starting with "ERR". After a wrong arity spec is set as well,
// so that the refusal can be counted against the command.
func (server Server) Resolve(args [][]byte) (spec *Spec, errText string) {
	spec = Lookup(args)
	switch {
	case !server.Knows(spec):
		return nil, server.unknownError(args)
	case !spec.AcceptsCount(len(args)):
		return spec, spec.ArityError()
	}
	return spec, ""
}

// ArityError returns Redis's error for a wrong number of arguments.
func (s *Spec) ArityError() string {
	return "ERR wrong number of arguments for '" + s.Name + "' command"
}

// SyntaxError returns Redis's error for a subcommand whose arguments make no sense.
func SyntaxError(args [][]byte) string {
	return "ERR unknown subcommand or wrong number of arguments for '" + excerpt(args[1], excerptLength) +
		"'. Try " + strings.ToUpper(string(args[0])) + " HELP."
}

// excerptLength is how much of a request an error repeats.
const excerptLength = 128

func (server Server) unknownError(args [][]byte) string {
	if len(args) == 0 {
		args = [][]byte{nil}
	}
	if container := find(nil, args[0]); server.Knows(container) {
		return "ERR unknown subcommand '" + excerpt(args[1], excerptLength) + "'. Try " + strings.ToUpper(container.Name) + " HELP."
	}
	return unknownCommandError(args)
}

func unknownCommandError(args [][]byte) string {
	shown := ""
	for _, arg := range args[1:] {
		if len(shown) >= excerptLength {
			break
		}
		shown += "'" + excerpt(arg, excerptLength-len(shown)) + "' "
	}
	return "ERR unknown command '" + excerpt(args[0], excerptLength) + "', with args beginning with: " + shown
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

// excerpt returns the start of arg on one line. Like Redis, it stops at a zero byte.
func excerpt(arg []byte, limit int) string {
	arg, _, _ = bytes.Cut(arg[:min(len(arg), limit)], []byte{0})
	return lineBreaks.Replace(string(arg))
}
