package traffic

import "math/rand/v2"

// samplesPerTick is about how many requests a Sampler picks between two ticks.
const samplesPerTick = 16

// Sampler picks requests at random, at a steady number a second however many
// there are: all of them on a quiet proxy, and few on a busy one. It belongs to
// one goroutine. The zero value is ready.
type Sampler struct {
	countdown int
	shift     uint // one request in 1<<shift is picked
	picked    int
}

// Skip reports whether to leave the next request out. If not, call Pick.
func (s *Sampler) Skip() bool {
	s.countdown--
	return s.countdown > 0
}

// Pick returns how many requests the picked one stands for.
func (s *Sampler) Pick() (weight int) {
	weight = 1 << s.shift
	if s.picked++; s.picked%(2*samplesPerTick) == 0 {
		s.shift++
	}
	s.countdown = 1 + rand.N(2<<s.shift-1)
	return weight
}

// Tick lets the rate of sampling recover after a burst.
func (s *Sampler) Tick() {
	if s.picked < samplesPerTick/2 && s.shift > 0 {
		s.shift--
		s.countdown /= 2
	}
	s.picked = 0
}
