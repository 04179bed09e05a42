package topology

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/slot"
)

// SlotCount is the number of hash slots.
const SlotCount = slot.Count

// Range is the slots from First to Last, both included.
type Range = slot.Range

// Ranges is a set of slots. The functions here return it in ascending order, with neighbours joined.
type Ranges []Range

// RangesWhere returns the slots for which include is true.
func RangesWhere(include func(slot int) bool) Ranges {
	var ranges Ranges
	for slot := range SlotCount {
		if include(slot) {
			ranges = ranges.Append(slot)
		}
	}
	return ranges
}

// ParseRanges reads slots written like "0-99,250".
func ParseRanges(text string) (Ranges, error) {
	var ranges Ranges
	for part := range strings.SplitSeq(text, ",") {
		parsed, err := parseRange(strings.TrimSpace(part))
		if err != nil {
			return nil, err
		}
		ranges = append(ranges, parsed)
	}
	return RangesWhere(ranges.Contains), nil
}

func parseRange(text string) (Range, error) {
	firstText, lastText, isRange := strings.Cut(text, "-")
	if !isRange {
		lastText = firstText
	}
	first, firstErr := strconv.Atoi(firstText)
	last, lastErr := strconv.Atoi(lastText)
	if firstErr != nil || lastErr != nil {
		return Range{}, fmt.Errorf("%q is not a slot or a range such as 100-199", text)
	}
	parsed := Range{First: first, Last: last}
	return parsed, Ranges{parsed}.Validate()
}

// Validate reports a range that runs backwards or names a slot that does not exist.
func (r Ranges) Validate() error {
	for _, one := range r {
		for _, slot := range [...]int{one.First, one.Last} {
			if slot < 0 || slot >= SlotCount {
				return fmt.Errorf("slot %d does not exist: slots run from 0 to %d", slot, SlotCount-1)
			}
		}
		if one.First > one.Last {
			return fmt.Errorf("slot range %d-%d runs backwards", one.First, one.Last)
		}
	}
	return nil
}

// Append adds a slot that is higher than all in r. Like the built-in append, it may change r's array.
func (r Ranges) Append(slot int) Ranges {
	if last := len(r) - 1; last >= 0 && r[last].Last == slot-1 {
		r[last].Last = slot
		return r
	}
	return append(r, Range{First: slot, Last: slot})
}

// All yields each slot.
func (r Ranges) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for _, one := range r {
			for slot := one.First; slot <= one.Last; slot++ {
				if !yield(slot) {
					return
				}
			}
		}
	}
}

// Contains reports whether slot is in the set.
func (r Ranges) Contains(slot int) bool {
	return slices.ContainsFunc(r, func(one Range) bool { return one.First <= slot && slot <= one.Last })
}

// Count returns the number of slots.
func (r Ranges) Count() int {
	count := 0
	for _, one := range r {
		count += one.Len()
	}
	return count
}

// String writes the set as ParseRanges reads it.
func (r Ranges) String() string {
	parts := make([]string, len(r))
	for index, one := range r {
		parts[index] = one.String()
	}
	return strings.Join(parts, ",")
}
