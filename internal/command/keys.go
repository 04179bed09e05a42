package command

import "bytes"

// KeySpec locates one run of keys among a command's arguments, in the terms
// that COMMAND reports. With neither Index nor Keyword, only parsing finds it.
type KeySpec struct {
	Flags KeyFlags
	// Index is where the run starts, or where the search for Keyword starts
	// (from the end if negative). The run then starts after the keyword.
	Index   int
	Keyword string
	// Counted means that the run starts with the number of keys.
	Counted bool
	// Last is the offset of the last key in the run, or counts from the end of
	// the arguments if negative.
	Last int
	// Step is the distance between keys.
	Step int
	// Limit, if 2, says that keys are only the first half of what remains.
	Limit int
}

func keys(specs ...KeySpec) []KeySpec { return specs }

// at is a single key.
func at(index int, flags KeyFlags) KeySpec { return span(index, 0, 1, flags) }

// span is a run of keys.
func span(index, last, step int, flags KeyFlags) KeySpec {
	return KeySpec{Flags: flags, Index: index, Last: last, Step: step}
}

// counted is a number of keys at index, followed by the keys.
func counted(index int, flags KeyFlags) KeySpec {
	return KeySpec{Flags: flags, Index: index, Counted: true, Step: 1}
}

// after is a run of keys that follows a keyword.
func after(keyword string, from, last, limit int, flags KeyFlags) KeySpec {
	return KeySpec{Flags: flags, Index: from, Keyword: keyword, Last: last, Step: 1, Limit: limit}
}

// parsed stands for keys that no spec can describe.
func parsed(flags KeyFlags) KeySpec { return KeySpec{Flags: flags} }

// fixed reports whether the run's place is known without reading any argument.
func (k *KeySpec) fixed() bool { return k.Index > 0 && k.Keyword == "" && !k.Counted }

func (s *Spec) deriveFromKeySpecs() {
	for _, spec := range s.KeySpecs {
		if !spec.fixed() {
			s.Flags |= MovableKeys
		}
		if spec.Flags&NotKey != 0 {
			s.Flags |= ShardChannels
		}
	}
	if len(s.KeySpecs) == 1 && s.KeySpecs[0].fixed() && s.KeySpecs[0].Last == 0 {
		s.onlyKey = s.KeySpecs[0].Index
	}
}

// OnlyKey returns the position of the key if the command always has exactly
// one, and 0 otherwise. A request of the right arity has that position.
func (s *Spec) OnlyKey() int { return s.onlyKey }

// Keys appends the positions in args of the request's keys, or of its shard
// channels, to into. It allocates only to grow into. Any args are safe: a run
// of keys that is malformed, which the command will refuse, yields none.
func (s *Spec) Keys(args [][]byte, into []int) []int {
	if s.onlyKey != 0 && s.onlyKey < len(args) {
		return append(into, s.onlyKey)
	}
	return s.severalKeys(args, into)
}

func (s *Spec) severalKeys(args [][]byte, into []int) []int {
	if !s.AcceptsCount(len(args)) {
		return into
	}
	if s.findKeys != nil {
		return s.findKeys(args, into)
	}
	for i := range s.KeySpecs {
		spec := &s.KeySpecs[i]
		first, last := spec.Index, spec.Index+spec.Last
		switch {
		case spec.Counted:
			first, last = first+1, first+keyCount(args[first], len(args)-first-1)
		case spec.Last < 0:
			last = len(args) + spec.Last
		}
		into = appendRun(into, first, min(last, len(args)-1), spec.Step)
	}
	return into
}

func appendRun(into []int, first, last, step int) []int {
	for position := first; position <= last; position += step {
		into = append(into, position)
	}
	return into
}

// keyCount parses a numkeys argument. It returns 0 unless that is a number up to most.
func keyCount(arg []byte, most int) int {
	count := 0
	for _, digit := range arg {
		count = count*10 + int(digit-'0')
		if digit-'0' > 9 || count > most {
			return 0
		}
	}
	return count
}

// KeyFlagsAt says what the request does to the key at a position that Keys returned.
func (s *Spec) KeyFlagsAt(args [][]byte, position int) KeyFlags {
	if s.keyFlags != nil {
		return s.keyFlags(args)
	}
	// No command has more than two kinds of key, and the first kind is then a single key.
	spec := &s.KeySpecs[0]
	if position != spec.Index {
		spec = &s.KeySpecs[len(s.KeySpecs)-1]
	}
	return spec.Flags &^ Incomplete
}

// KeyRange returns the first key, last key and step that COMMAND reports for
// clients that predate key specs. It covers the leading keys at fixed places.
func (s *Spec) KeyRange() (first, last, step int) {
	for _, spec := range s.KeySpecs {
		if !spec.fixed() {
			break
		}
		if first == 0 {
			first, step = spec.Index, spec.Step
		}
		if last = spec.Last; last >= 0 {
			last += spec.Index
		}
	}
	return first, last, step
}

// The functions below read options the way the commands themselves do, so that
// a value spelt like a keyword, such as a group called "streams", misleads nobody.

// IsKeyword reports whether stock Redis takes arg for the lower-case option
// word: it ignores letter case, and all that follows a zero byte. Our node
// answers such an option with a syntax error before it touches the key in
// question, so the keys found this way cover what either kind of node uses.
func IsKeyword(arg []byte, word string) bool {
	if len(arg) > len(word) && arg[len(word)] == 0 {
		arg = arg[:len(word)]
	}
	return isWord(arg, word)
}

func streamReadKeys(args [][]byte, into []int) []int {
	for i := 1; i < len(args); i++ {
		switch arg := args[i]; {
		case IsKeyword(arg, "block"), IsKeyword(arg, "count"):
			i++
		case IsKeyword(arg, "group"):
			i += 2
		case IsKeyword(arg, "streams") && (len(args)-i-1)%2 == 0:
			return appendRun(into, i+1, i+(len(args)-i-1)/2, 1)
		case !IsKeyword(arg, "noack"):
			return into
		}
	}
	return into
}

func firstKey(_ [][]byte, into []int) []int { return append(into, 1) }

// sourceAndStore finds the first key and the destination of the last STORE or
// STOREDIST among the options, which start at from.
func sourceAndStore(from int) func([][]byte, []int) []int {
	return func(args [][]byte, into []int) []int {
		destination := 0
		for i := from; i < len(args)-1; i++ {
			switch arg := args[i]; {
			case IsKeyword(arg, "store"), IsKeyword(arg, "storedist"):
				i++
				destination = i
			case IsKeyword(arg, "by"), IsKeyword(arg, "get"):
				i++
			}
		}
		if destination == 0 {
			return append(into, 1)
		}
		return append(into, 1, destination)
	}
}

func migrateKeys(args [][]byte, into []int) []int {
	for i := 6; i < len(args); i++ {
		switch arg := args[i]; {
		case IsKeyword(arg, "auth"):
			i++
		case IsKeyword(arg, "auth2"):
			i += 2
		case !IsKeyword(arg, "keys") && !bytes.EqualFold(arg, []byte("keys")): // Our MIGRATE folds case by Unicode's rules.
		case len(args[3]) > 0:
			return into
		default:
			return appendRun(into, i+1, len(args)-1, 1)
		}
	}
	return append(into, 3)
}

func setKeyFlags(args [][]byte) KeyFlags {
	for i := 3; i < len(args); i++ {
		if IsKeyword(args[i], "get") {
			return RW | Access | Update
		}
	}
	return OW | Update
}

func bitfieldKeyFlags(args [][]byte) KeyFlags {
	for i := 2; i < len(args); {
		switch {
		case IsKeyword(args[i], "get") && i+2 < len(args):
			i += 3
		case IsKeyword(args[i], "overflow") && i+1 < len(args):
			i += 2
		default:
			return RW | Access | Update
		}
	}
	return RO | Access
}
