package script

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"shoal/internal/resp"
	"shoal/storage-node/script/lua51"
)

// Library is a compiled library of functions.
type Library struct {
	Name      string
	Source    string
	Functions []*Function
	chunk     lua51.Chunk
}

// Function is what FCALL calls.
type Function struct {
	Name string
	// Description is nil if none was given.
	Description *string
	Flags       Flags
	library     *Library
	// index is the function's place among those of its library.
	index int
}

// Libraries is an immutable set of libraries: each change returns a new one,
// so a snapshot need only keep the pointer. A nil *Libraries is the empty set.
type Libraries struct {
	byName map[string]*Library
	// functions are keyed by their names in lower case.
	functions map[string]*Function
}

// All returns the libraries in the order of their names.
func (l *Libraries) All() []*Library {
	return slices.SortedFunc(maps.Values(l.orEmpty().byName), func(a, b *Library) int { return strings.Compare(a.Name, b.Name) })
}

// Sources returns the source of each library, in the order of All.
func (l *Libraries) Sources() []string {
	var sources []string
	for _, library := range l.All() {
		sources = append(sources, library.Source)
	}
	return sources
}

// Count returns the number of libraries and of functions.
func (l *Libraries) Count() (libraries, functions int) {
	return len(l.orEmpty().byName), len(l.orEmpty().functions)
}

// Find returns the function of this name, in any letter case, or nil.
func (l *Libraries) Find(name []byte) *Function {
	return l.orEmpty().functions[string(appendLower(make([]byte, 0, 64), name))]
}

var noLibraries Libraries

func (l *Libraries) orEmpty() *Libraries {
	if l == nil {
		return &noLibraries
	}
	return l
}

func (l *Libraries) clone() *Libraries {
	clone := &Libraries{map[string]*Library{}, map[string]*Function{}}
	maps.Copy(clone.byName, l.orEmpty().byName)
	maps.Copy(clone.functions, l.orEmpty().functions)
	return clone
}

// Load returns the set with one more library, and that library's name.
func (l *Libraries) Load(source string, replace bool) (*Libraries, string, error) {
	result := l.clone()
	library, err := result.compile(lua51.NewMachine(), source, replace)
	if err != nil {
		return nil, "", err
	}
	result.remove(library.Name)
	if err := result.add(library); err != nil {
		return nil, "", err
	}
	return result, library.Name, nil
}

// Delete returns the set without a library.
func (l *Libraries) Delete(name string) (*Libraries, error) {
	if l.orEmpty().byName[name] == nil {
		return nil, errors.New("ERR Library not found")
	}
	result := l.clone()
	result.remove(name)
	return result, nil
}

// RestorePolicy says what Restore does with the libraries that are there.
type RestorePolicy int

// The policies of FUNCTION RESTORE.
const (
	// RestoreAppend fails if a name is taken.
	RestoreAppend RestorePolicy = iota
	// RestoreReplace replaces libraries of the same names.
	RestoreReplace
	// RestoreFlush drops them all.
	RestoreFlush
)

// Restore returns the set with all the given libraries, or fails as a whole.
func (l *Libraries) Restore(sources []string, policy RestorePolicy) (*Libraries, error) {
	if policy == RestoreFlush {
		l = nil
	}
	if len(sources) == 0 {
		return l, nil
	}
	machine, incoming, result := lua51.NewMachine(), noLibraries.clone(), l.clone()
	for _, source := range sources {
		library, err := incoming.compile(machine, source, false)
		if err == nil {
			err = incoming.add(library)
		}
		if err != nil {
			return nil, err
		}
		if result.remove(library.Name) && policy != RestoreReplace {
			return nil, fmt.Errorf("ERR Library %s already exists", library.Name)
		}
	}
	for _, library := range incoming.All() {
		if err := result.add(library); err != nil {
			return nil, err
		}
	}
	return result, nil
}

func (l *Libraries) add(library *Library) error {
	for _, function := range library.Functions {
		key := strings.ToLower(function.Name)
		if l.functions[key] != nil {
			return fmt.Errorf("ERR Function %s already exists", function.Name)
		}
		l.functions[key] = function
	}
	l.byName[library.Name] = library
	return nil
}

func (l *Libraries) remove(name string) (found bool) {
	library := l.byName[name]
	if library == nil {
		return false
	}
	for _, function := range library.Functions {
		delete(l.functions, strings.ToLower(function.Name))
	}
	delete(l.byName, name)
	return true
}

// compile compiles a library that is to join the set, and runs it to learn its functions.
func (l *Libraries) compile(machine *lua51.Machine, source string, replace bool) (*Library, error) {
	name, body, err := parseMetadata(source)
	if err != nil {
		return nil, err
	}
	if l.byName[name] != nil && !replace {
		return nil, fmt.Errorf("ERR Library '%s' already exists", name)
	}
	library := &Library{Name: name, Source: source}
	if library.chunk, err = lua51.Compile(body, "@user_function"); err != nil {
		return nil, fmt.Errorf("ERR Error compiling function: %w", err)
	}
	loaded, err := load(machine, library.chunk, nil)
	if err != nil {
		return nil, err
	}
	if library.Functions = loaded.functions; len(library.Functions) == 0 {
		return nil, errors.New("ERR No functions registered")
	}
	for _, function := range library.Functions {
		function.library = library
	}
	return library, nil
}

// parseMetadata splits a library's source after its first line, such as "#!lua name=mine".
func parseMetadata(source string) (name, body string, err error) {
	if !strings.HasPrefix(source, "#!") {
		return "", "", errors.New("ERR Missing library metadata")
	}
	line, _, found := strings.Cut(source, "\n")
	words, ok := resp.SplitArgs([]byte(line))
	if !found || !ok {
		return "", "", errors.New("ERR Invalid library metadata")
	}
	named := false
	for _, word := range words[1:] {
		key, value, found := strings.Cut(string(word), "=")
		if !found || !strings.EqualFold(key, "name") {
			return "", "", fmt.Errorf("ERR Invalid metadata value given: %s", word)
		}
		if named {
			return "", "", errors.New("ERR Invalid metadata value, name argument was given multiple times")
		}
		name, named = value, true
	}
	switch engine := string(words[0][len("#!"):]); {
	case !named:
		return "", "", errors.New("ERR Library name was not given")
	case !isValidName(name):
		return "", "", errors.New("ERR " + invalidName)
	case !strings.EqualFold(engine, "lua"):
		return "", "", fmt.Errorf("ERR Engine '%s' not found", engine)
	}
	return name, source[len(line):], nil
}

const invalidName = "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long"

func isValidName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r != '_' && (r < '0' || r > '9') && (r < 'a' || r > 'z') && (r < 'A' || r > 'Z')
	})
}
