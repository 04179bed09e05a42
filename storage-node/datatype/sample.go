package datatype

import "math/rand/v2"

// selection picks wanted of the next remaining elements of a walk, each subset being equally likely.
type selection struct{ wanted, remaining int }

// takes reports whether the next element is picked.
func (s *selection) takes() bool {
	taken := s.wanted >= s.remaining || rand.IntN(s.remaining) < s.wanted
	s.remaining--
	if taken {
		s.wanted--
	}
	return taken
}

// sample yields count random pairs. Without repeats it yields no pair twice, and so at most all.
func (d *dictionary) sample(count int, repeats bool, yield func(key, value []byte) bool) {
	length := d.Len()
	switch {
	case length == 0 || count <= 0:
	case !repeats && count > 1 && (d.table == nil || count > length/8):
		picks := selection{count, length}
		for key, value := range d.each {
			if picks.takes() && (!yield(key, value) || picks.wanted == 0) {
				return
			}
		}
	case d.table != nil:
		d.table.sample(count, repeats || count == 1, yield)
	default:
		d.flat.sample(count, yield)
	}
}

// sample yields count random pairs, with repeats.
func (p pairs) sample(count int, yield func(key, value []byte) bool) {
	var room [128]int
	offsets := p.appendOffsets(room[:0], p.len())
	for range count {
		if key, value, _ := p.at(offsets[rand.IntN(len(offsets))]); !yield(key, value) {
			return
		}
	}
}

// sample draws places in buckets until count of them held a pair, so every pair is equally likely.
func (t *table) sample(count int, repeats bool, yield func(key, value []byte) bool) {
	var seen map[int]bool
	if !repeats {
		seen = make(map[int]bool, count)
	}
	width := min(t.count, blockCapacity)
	for count > 0 {
		draw := rand.IntN(t.buckets * width)
		b, index := t.bucket(uint32(draw/width)), draw%width
		if index >= b.len() || seen[draw] {
			continue
		}
		if !repeats {
			seen[draw] = true
		}
		if !yield(b.at(index)) {
			return
		}
		count--
	}
}
