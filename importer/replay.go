package importer

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/internal/rdb"
	"shoal/internal/resp"
)

var setName = []byte("SET")

// replay turns one command of a master's stream into steps for the copier.
// Transactions are not kept whole: nobody reads the target before the cut-over.
func (f *follower) replay(arguments [][]byte) (err error) {
	spec := command.Lookup(arguments)
	if spec == nil || !spec.AcceptsCount(len(arguments)) {
		return fmt.Errorf("it ran %.40q, which Redis 7.0 does not have in that form, so the target cannot follow it", arguments[0])
	}
	switch spec.Name {
	case "ping", "replconf", "multi", "exec", "publish", "spublish", "script|load", "script|flush":
		return nil
	case "select":
		f.database, err = parseDatabase(arguments[1])
		return err
	case "del", "unlink":
		for _, key := range arguments[1:] {
			if database, omission := f.source.place(f.database, key); omission == "" {
				f.copier.add(deleteKey, f.position.offset, nil, touchedKey{database: database, key: key})
			}
		}
		return nil
	}
	f.lastWrite = time.Now()
	switch spec.Name {
	case "mset", "msetnx":
		for pair := range slices.Chunk(arguments[1:len(arguments)-1+len(arguments)%2], 2) {
			f.keys = append(f.keys[:0], touchedKey{database: f.database, key: pair[0], written: true})
			f.add(overwrite, [][]byte{setName, pair[0], pair[1]})
		}
		return nil
	case "flushall":
		return f.copier.erase(everyDatabase)
	case "flushdb":
		switch f.source.only {
		case everyDatabase:
			return f.copier.erase(f.database)
		case f.database:
			return f.copier.erase(everyDatabase)
		}
		return nil
	case "swapdb":
		return errStartOver
	case "eval", "evalsha":
		return fmt.Errorf("it passes scripts on whole, and they cannot be replayed on other shards; "+
			"run CONFIG SET lua-replicate-commands yes on %s (Redis 5 or 6), and import again", f.source.name)
	}
	if spec.Root().Name == "function" {
		return f.replayFunction(spec, arguments)
	}
	return f.replayChange(spec, arguments)
}

func (f *follower) replayChange(spec *command.Spec, arguments [][]byte) (err error) {
	if f.positions, f.keys = spec.Keys(arguments, f.positions[:0]), f.keys[:0]; len(f.positions) == 0 {
		return fmt.Errorf("it ran %s, which names no key, so the target cannot follow it", spec.Name)
	}
	for _, position := range f.positions {
		written := len(f.positions) == 1 || spec.KeyFlagsAt(arguments, position)&command.RO == 0
		f.keys = append(f.keys, touchedKey{database: f.database, key: arguments[position], written: written})
	}
	kind := change
	switch spec.Name {
	case "set":
		if len(arguments) == 3 || len(arguments) == 5 && isWord(arguments[3], "pxat") {
			kind = overwrite
		}
	case "sort": // BY and GET read keys that it does not name.
		kind = refetch
	case "move":
		kind, f.keys = refetch, append(f.keys, f.keys[0])
		f.keys[1].database, err = parseDatabase(arguments[2])
	case "copy":
		for index := 3; index+1 < len(arguments); index++ {
			if isWord(arguments[index], "db") {
				kind = refetch
				f.keys[1].database, err = parseDatabase(arguments[index+1])
			}
		}
	case "restore-asking":
		arguments[0] = []byte("RESTORE")
	}
	if err == nil {
		f.add(kind, arguments)
	}
	return err
}

// add hands the copier a step on f.keys, less those that are not imported.
func (f *follower) add(kind stepKind, arguments [][]byte) {
	kept := f.keys[:0]
	for _, k := range f.keys {
		var omission remark
		if k.database, omission = f.source.place(k.database, k.key); omission == "" {
			kept = append(kept, k)
			continue
		}
		if kind = refetch; omission == omittedStray && k.written {
			f.job.report.note(omittedStrayWrite, k.key)
		}
	}
	if len(kept) > 0 {
		f.copier.add(kind, f.position.offset, arguments, kept...)
	}
}

func (f *follower) replayFunction(spec *command.Spec, arguments [][]byte) error {
	w, origin, last := f.copier.writer, f.copier.origin, arguments[len(arguments)-1]
	switch spec.Name {
	case "function|load":
		return w.loadLibrary(origin, string(last))
	case "function|delete":
		return w.dropLibraries(origin, func(name string) bool { return name == string(last) })
	case "function|flush":
		return w.keepOnlyLibraries(origin, nil)
	}
	libraries, err := rdb.ReadFunctions(arguments[min(2, len(arguments)-1)])
	if err == nil && isWord(last, "flush") {
		err = w.keepOnlyLibraries(origin, libraries)
	}
	for index := 0; err == nil && index < len(libraries); index++ {
		err = w.loadLibrary(origin, libraries[index])
	}
	return err
}

func parseDatabase(text []byte) (int, error) {
	number, ok := resp.ParseInt(text)
	if !ok || number < 0 {
		return 0, fmt.Errorf("its stream names the database %.40q", text)
	}
	return int(number), nil
}

func isWord(argument []byte, word string) bool { return bytes.EqualFold(argument, []byte(word)) }
