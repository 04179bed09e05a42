package config

// maxmemory has a default that the node may choose for itself. That one is in force
// like any other, but is not the operator's, and so is never written to the file.

// maxMemory notes that the directive was given, be it as 0.
func maxMemory(s *Settings) value {
	v := size(&s.MaxMemory, 0)
	parse := v.parse
	v.parse = func(words []string) error {
		s.maxMemoryGiven = true
		return parse(words)
	}
	return v
}

// MaxMemoryGiven reports whether the operator has set maxmemory.
func (s *Settings) MaxMemoryGiven() bool { return s.maxMemoryGiven }

// WithDefaultMaxMemory returns a copy with a maxmemory that CONFIG REWRITE does not write.
func (s *Settings) WithDefaultMaxMemory(bytes int64) *Settings {
	next := s.clone()
	next.MaxMemory = bytes
	return next
}
