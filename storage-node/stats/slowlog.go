package stats

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// How much of a command the slow log keeps.
const (
	slowlogArguments      = 32
	slowlogArgumentLength = 128
)

// SlowCommand is an entry of the slow log.
type SlowCommand struct {
	ID                        int64
	At                        time.Time
	Took                      time.Duration
	Args                      []string
	ClientAddress, ClientName string
}

// Slowlog holds the latest slow commands. The zero value is ready.
type Slowlog struct {
	mutex   sync.Mutex
	entries []SlowCommand // oldest first
	nextID  int64
}

// Abbreviate copies as much of a command as the slow log keeps.
func Abbreviate(args [][]byte) []string {
	kept := make([]string, min(len(args), slowlogArguments))
	for i := range kept {
		switch arg := args[i]; {
		case i == len(kept)-1 && len(args) > len(kept):
			kept[i] = fmt.Sprintf("... (%d more arguments)", len(args)-i)
		case len(arg) > slowlogArgumentLength:
			kept[i] = fmt.Sprintf("%s... (%d more bytes)", arg[:slowlogArgumentLength], len(arg)-slowlogArgumentLength)
		default:
			kept[i] = string(arg)
		}
	}
	return kept
}

// Add gives an entry its ID and records it, keeping the newest maxLength.
func (s *Slowlog) Add(entry SlowCommand, maxLength int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	entry.ID = s.nextID
	s.nextID++
	s.entries = append(s.entries, entry)
	s.entries = s.entries[max(0, len(s.entries)-maxLength):]
}

// Newest returns up to count entries, newest first.
func (s *Slowlog) Newest(count int) []SlowCommand {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	newest := slices.Clone(s.entries[max(0, len(s.entries)-count):])
	slices.Reverse(newest)
	return newest
}

// Len returns the number of entries.
func (s *Slowlog) Len() int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return len(s.entries)
}

// Reset drops the entries. IDs go on from where they were.
func (s *Slowlog) Reset() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.entries = nil
}
