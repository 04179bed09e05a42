package importer

import (
	"fmt"
	"slices"
	"strings"
)

// library is a function library in the target.
type library struct {
	code string
	// origins are the --from that have it. They are not told apart by server,
	// because every shard of a cluster has, and changes, the same libraries.
	origins map[int]bool
}

// targetsOwn is the origin of a library that was there before the import.
const targetsOwn = -1

// listLibraries returns the code of a server's libraries. Before Redis 7 there are none.
func listLibraries(c *connection) (libraries []string, err error) {
	reply, err := c.call("FUNCTION", "LIST", "WITHCODE")
	if isRefusal(err) && strings.HasPrefix(reply.Text, "ERR unknown command") {
		return nil, nil
	}
	for _, entry := range reply.Elements {
		libraries = append(libraries, entry.Field("library_code").Text)
	}
	return libraries, err
}

// libraryName returns the name on the first line of a library's code.
func libraryName(code string) string {
	line, _, _ := strings.Cut(code, "\n")
	for word := range strings.FieldsSeq(line) {
		if option, name, _ := strings.Cut(word, "="); strings.EqualFold(option, "name") {
			return strings.Trim(name, `"'`)
		}
	}
	return ""
}

func (w *writer) findLibraries() error {
	w.libraries = map[string]*library{}
	return w.target.each(0, func(c *connection) error {
		libraries, err := listLibraries(c)
		for _, code := range libraries {
			w.libraries[libraryName(code)] = &library{code, map[int]bool{targetsOwn: true}}
		}
		return err
	})
}

// loadLibrary treats a library as a key, except that equal copies are no conflict.
func (w *writer) loadLibrary(origin int, code string) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	name := libraryName(code)
	switch present := w.libraries[name]; {
	case present == nil:
	case present.code == code:
		present.origins[origin] = true
		return nil
	case len(present.origins) == 1 && present.origins[origin]:
	case w.onConflict == ConflictSkip:
		w.report.note(librarySkipped, []byte(name))
		return nil
	case w.onConflict == ConflictStop:
		return fmt.Errorf("function library %q is already in the target, with other code; %s", name, conflictAdvice)
	}
	w.libraries[name] = &library{code, map[int]bool{origin: true}}
	return w.target.each(0, func(c *connection) error {
		if _, err := c.call("FUNCTION", "LOAD", "REPLACE", code); err != nil {
			return fmt.Errorf("function library %q: %w", name, err)
		}
		return nil
	})
}

// dropLibraries notes that an origin no longer has some libraries, and deletes those that nobody has.
func (w *writer) dropLibraries(origin int, gone func(name string) bool) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	for name, present := range w.libraries {
		if !gone(name) {
			continue
		}
		if delete(present.origins, origin); len(present.origins) > 0 {
			continue
		}
		delete(w.libraries, name)
		err := w.target.each(0, func(c *connection) error {
			_, err := c.call("FUNCTION", "DELETE", name)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// keepOnlyLibraries drops all of an origin's libraries but those with the given code.
func (w *writer) keepOnlyLibraries(origin int, kept []string) error {
	return w.dropLibraries(origin, func(name string) bool {
		return !slices.ContainsFunc(kept, func(code string) bool { return libraryName(code) == name })
	})
}
