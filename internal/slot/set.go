package slot

import (
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

// Range is the slots from First to Last, both included.
type Range struct {
	First int `json:"first"`
	Last  int `json:"last"`
}

// Len returns the number of slots in the range.
func (r Range) Len() int { return r.Last - r.First + 1 }

// String formats the range as CLUSTER NODES does: "7" or "0-5460".
func (r Range) String() string {
	if r.First == r.Last {
		return strconv.Itoa(r.First)
	}
	return strconv.Itoa(r.First) + "-" + strconv.Itoa(r.Last)
}

// Set is a bitmap of slots; the zero value is empty. Its words, written in
// little-endian order, are the bitmap of a cluster bus message. Methods panic
// on a slot outside [0, Count).
type Set [Count / 64]uint64

// Add puts slot into the set.
func (s *Set) Add(slot int) { s[slot>>6] |= 1 << (slot & 63) }

// AddRange puts every slot of r into the set.
func (s *Set) AddRange(r Range) {
	for slot := r.First; slot <= r.Last; slot = (slot | 63) + 1 {
		count := min(r.Last, slot|63) - slot + 1
		s[slot>>6] |= (1<<count - 1) << (slot & 63)
	}
}

// Remove takes slot out of the set.
func (s *Set) Remove(slot int) { s[slot>>6] &^= 1 << (slot & 63) }

// Has reports whether slot is in the set.
func (s *Set) Has(slot int) bool { return s[slot>>6]&(1<<(slot&63)) != 0 }

// Len returns the number of slots in the set.
func (s *Set) Len() int {
	count := 0
	for _, word := range s {
		count += bits.OnesCount64(word)
	}
	return count
}

// All yields the slots in ascending order. The loop may remove the slot it is given.
func (s *Set) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for index := range s {
			for word := s[index]; word != 0; word &= word - 1 {
				if !yield(index<<6 | bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Ranges returns the set as the fewest ranges, in ascending order.
func (s *Set) Ranges() []Range {
	var ranges []Range
	for index, word := range s {
		for word != 0 {
			start := bits.TrailingZeros64(word)
			end := start + bits.TrailingZeros64(^(word >> start))
			word = word >> end << end
			run := Range{index<<6 + start, index<<6 + end - 1}
			if last := len(ranges) - 1; last >= 0 && ranges[last].Last == run.First-1 {
				ranges[last].Last = run.Last
			} else {
				ranges = append(ranges, run)
			}
		}
	}
	return ranges
}

// String formats the set as CLUSTER NODES does: "0-99 105".
func (s *Set) String() string {
	var parts []string
	for _, r := range s.Ranges() {
		parts = append(parts, r.String())
	}
	return strings.Join(parts, " ")
}
