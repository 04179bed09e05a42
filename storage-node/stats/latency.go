package stats

import (
	"slices"
	"strings"
	"sync"
	"time"
)

// historyLength is how many spikes are kept of each event.
const historyLength = 160

// Spike is the longest delay of one second.
type Spike struct {
	Unix int64
	Took time.Duration
}

// Event is one cause of delays, such as "command".
type Event struct {
	Name string
	// History is oldest first, and never empty.
	History []Spike
	Worst   time.Duration
}

// Latency records delays for the LATENCY command. The zero value is ready.
type Latency struct {
	mutex  sync.Mutex
	events []Event // by name
}

// Add records a delay that ended at the given time.
func (l *Latency) Add(name string, at time.Time, took time.Duration) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	index, found := slices.BinarySearchFunc(l.events, name, func(e Event, name string) int { return strings.Compare(e.Name, name) })
	if !found {
		l.events = slices.Insert(l.events, index, Event{Name: name})
	}
	event := &l.events[index]
	event.Worst = max(event.Worst, took)
	if last := len(event.History) - 1; last >= 0 && event.History[last].Unix >= at.Unix() {
		event.History[last].Took = max(event.History[last].Took, took)
		return
	}
	event.History = append(event.History[max(0, len(event.History)-historyLength+1):], Spike{at.Unix(), took})
}

// Events returns a copy of the records, in order of name.
func (l *Latency) Events() []Event {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	events := slices.Clone(l.events)
	for i := range events {
		events[i].History = slices.Clone(events[i].History)
	}
	return events
}

// Reset forgets the named events, or all if none is named, and returns how many it forgot.
func (l *Latency) Reset(names ...string) int {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	before := len(l.events)
	l.events = slices.DeleteFunc(l.events, func(e Event) bool { return len(names) == 0 || slices.Contains(names, e.Name) })
	return before - len(l.events)
}
