package slot

// With returns a new set of the slots that are in s or in other.
func (s *Set) With(other *Set) *Set {
	result := *s
	for i := range result {
		result[i] |= other[i]
	}
	return &result
}

// Without returns a new set of the slots that are in s but not in other.
func (s *Set) Without(other *Set) *Set {
	result := *s
	for i := range result {
		result[i] &^= other[i]
	}
	return &result
}

// Shared returns a new set of the slots that are in both s and other.
func (s *Set) Shared(other *Set) *Set {
	result := *s
	for i := range result {
		result[i] &= other[i]
	}
	return &result
}

// Overlaps reports whether s and other have a slot in common.
func (s *Set) Overlaps(other *Set) bool {
	for i := range s {
		if s[i]&other[i] != 0 {
			return true
		}
	}
	return false
}
