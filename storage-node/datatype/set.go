package datatype

import (
	"iter"
	"math/rand/v2"
	"strconv"
	"unsafe"

	"shoal/internal/resp"
)

// Set is a set of strings. While all are integers and few, they are kept in ascending order.
type Set struct {
	dictionary
	// textual is false while the flat bytes are an intset, not pairs.
	textual bool
}

// Redis 7.0 has no flat form for a set of other strings, and no directive for
// one. Ours is kept short enough to be searched as fast as a table.
const (
	maxFlatSetEntries = 32
	maxFlatSetLength  = 64
)

// NewSet returns an empty set.
func NewSet() *Set { return &Set{} }

// Kind returns KindSet.
func (s *Set) Kind() Kind { return KindSet }

// Encoding is "intset" or "hashtable".
func (s *Set) Encoding() string {
	if s.textual {
		return "hashtable"
	}
	return "intset"
}

// Size is the heap memory held, in bytes.
func (s *Set) Size() int { return heapSize(unsafe.Sizeof(*s)) + s.size() }

// Clone returns an independent copy.
func (s *Set) Clone() Object { return &Set{s.clone(), s.textual} }

func (s *Set) integers() *intset { return (*intset)(&s.flat) }

func (s *Set) findInteger(member []byte) (index int, found bool) {
	number, ok := resp.ParseInt(member)
	if !ok {
		return 0, false
	}
	return s.integers().find(number)
}

// Contains reports whether member is in the set.
func (s *Set) Contains(member []byte) (found bool) {
	if s.textual {
		_, found = s.get(member)
	} else {
		_, found = s.findInteger(member)
	}
	return found
}

// Add puts member in the set and reports whether it is new.
func (s *Set) Add(member []byte, limits *Limits) (added bool) {
	if !s.textual {
		if number, ok := resp.ParseInt(member); ok {
			index, found := s.integers().find(number)
			if found {
				return false
			}
			if s.Len() < limits.SetMaxIntsetEntries {
				s.integers().insert(index, number)
				return true
			}
		}
		s.spellOut()
	}
	return s.put(member, nil, maxFlatSetEntries, maxFlatSetLength)
}

// spellOut turns the integers into strings.
func (s *Set) spellOut() {
	var members dictionary
	if s.Len() == 0 {
		members.flat = s.flat[:0]
	}
	for member := range s.eachMember {
		members.put(member, nil, maxFlatSetEntries, maxFlatSetLength)
	}
	s.dictionary, s.textual = members, true
}

// Remove takes member out of the set and reports whether it was there.
func (s *Set) Remove(member []byte) bool {
	if s.textual {
		return s.remove(member)
	}
	index, found := s.findInteger(member)
	if found {
		s.integers().remove(index)
	}
	return found
}

// Pop removes a random member and appends it to buffer. The set must not be empty.
func (s *Set) Pop(buffer []byte) []byte {
	if !s.textual {
		integers, index := s.integers(), rand.IntN(s.Len())
		buffer = strconv.AppendInt(buffer, integers.at(index, integers.width()), 10)
		integers.remove(index)
		return buffer
	}
	start := len(buffer)
	for member := range s.Sample(1, true) {
		buffer = append(buffer, member...)
	}
	s.remove(buffer[start:])
	return buffer
}

// All yields every member.
func (s *Set) All() iter.Seq[[]byte] {
	return func(yield func(member []byte) bool) { s.eachMember(yield) }
}

func (s *Set) eachMember(yield func(member []byte) bool) {
	if s.textual {
		s.each(func(member, _ []byte) bool { return yield(member) })
	} else if s.Len() > 0 {
		s.sampleIntegers(s.Len(), false, yield)
	}
}

// Scan visits about count members and returns the next cursor, as Hash.Scan does.
func (s *Set) Scan(cursor uint64, count int, visit func(member []byte)) uint64 {
	if s.textual {
		return s.scan(cursor, count, func(member, _ []byte) { visit(member) })
	}
	for member := range s.eachMember {
		visit(member)
	}
	return 0
}

// Sample yields count random members. Without repeats it yields at most Len.
func (s *Set) Sample(count int, repeats bool) iter.Seq[[]byte] {
	return func(yield func(member []byte) bool) { s.sampleMembers(count, repeats, yield) }
}

func (s *Set) sampleMembers(count int, repeats bool, yield func(member []byte) bool) {
	if s.textual {
		s.sample(count, repeats, func(member, _ []byte) bool { return yield(member) })
	} else if s.Len() > 0 {
		s.sampleIntegers(count, repeats || count == 1, yield)
	}
}

func (s *Set) sampleIntegers(count int, repeats bool, yield func(member []byte) bool) {
	integers, digits := *s.integers(), make([]byte, 0, maxIntegerLength)
	length, width := integers.len(), integers.width()
	emit := func(index int) bool { return yield(strconv.AppendInt(digits, integers.at(index, width), 10)) }
	if repeats {
		for count > 0 && emit(rand.IntN(length)) {
			count--
		}
		return
	}
	picks := selection{count, length}
	for index := 0; index < length && picks.wanted > 0; index++ {
		if picks.takes() && !emit(index) {
			return
		}
	}
}
