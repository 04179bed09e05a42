// Package effect is the one ordered stream of writes that feeds the append-only
// log, the replicas and slot migrations.
//
// An effect is a command that gives the same result wherever and whenever it is
// replayed: expiries are absolute, SPOP appears as SREM, a script as its writes.
// Commands append their effects while they still hold their keys' locks, so the
// stream's order is one in which they could have run one at a time.
package effect

import (
	"slices"
	"sync"
	"sync/atomic"
)

// Values of Effect.Slot for a command that is not tied to one slot.
const (
	NoSlot    = -1 // it names no key: FLUSHALL, SWAPDB, FUNCTION LOAD, PUBLISH
	ManySlots = -2 // its keys lie in several slots
)

// Effect is one write.
type Effect struct {
	DB    int
	Slot  int
	Frame []byte // the command, as a RESP array
}

// Sink consumes the stream.
type Sink interface {
	// Append receives the effects of one command, transaction or script, which
	// must be applied together. Sequence numbers rise by one. Calls never
	// overlap. They come with the stripes of the batch's keys locked, so Append
	// copies what it needs, and neither blocks nor calls the Stream.
	Append(sequence uint64, batch []Effect)
}

// Stream hands each batch to every sink. The zero value is ready to use.
type Stream struct {
	mutex    sync.Mutex
	sinks    []Sink
	active   atomic.Bool
	sequence atomic.Uint64
}

// Attach adds a sink. The caller holds every stripe, so that no command is half
// done; a snapshot taken under the same locks is where the sink's stream begins.
func (s *Stream) Attach(sink Sink) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.sinks = append(s.sinks, sink)
	s.active.Store(true)
}

// Detach removes a sink, which gets no call afterwards. It needs no stripe.
func (s *Stream) Detach(sink Sink) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.sinks = slices.DeleteFunc(s.sinks, func(other Sink) bool { return other == sink })
	s.active.Store(len(s.sinks) > 0)
}

// Active reports whether anyone listens. If not, effects need not be built.
func (s *Stream) Active() bool { return s.active.Load() }

// Sequence returns the number of the last batch that every sink has received.
func (s *Stream) Sequence() uint64 { return s.sequence.Load() }

// Append passes a batch on and returns its sequence number.
func (s *Stream) Append(batch []Effect) uint64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	sequence := s.sequence.Load() + 1
	for _, sink := range s.sinks {
		sink.Append(sequence, batch)
	}
	s.sequence.Store(sequence)
	return sequence
}
