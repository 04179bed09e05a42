// Package stats keeps the records that INFO, SLOWLOG and LATENCY report. It is
// told what happened and knows nothing of clients or keys. Everything in it is
// bounded, and safe for concurrent use.
package stats

import (
	"iter"
	"math"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/command"
)

// Every command is counted, so that must cost almost nothing. Each worker has
// its own counters, made when it first runs a command, and a call is two
// uncontended additions: one to its time and one to a bucket of the histogram.
// The number of calls is the sum of the buckets, which only readers work out.

const (
	// A histogram counts in ticks. Each doubling of the time is split into
	// 2^precisionBits buckets, so a percentile is at most an eighth too high.
	tick          = 128 * time.Nanosecond
	precisionBits = 3
	bucketCount   = 224 // the last starts at over two minutes
)

func bucketOf(took time.Duration) int {
	ticks := uint64(max(took, 0) / tick)
	shift := max(bits.Len64(ticks)-precisionBits-1, 0)
	return min(shift<<precisionBits+int(ticks>>shift), bucketCount-1)
}

// bucketEnd returns the shortest time that is too long for a bucket.
func bucketEnd(bucket int) time.Duration {
	shift := max(bucket>>precisionBits-1, 0)
	return time.Duration(bucket-shift<<precisionBits+1) << shift * tick
}

type counters struct {
	time, failed, rejected atomic.Int64
	buckets                [bucketCount]atomic.Int64
}

// Commands counts the calls of each command.
type Commands struct {
	workers [][]atomic.Pointer[counters] // by worker, then by command.Spec.ID
}

// NewCommands returns empty counters for so many workers.
func NewCommands(workers int) *Commands {
	c := &Commands{workers: make([][]atomic.Pointer[counters], workers)}
	for i := range c.workers {
		c.workers[i] = make([]atomic.Pointer[counters], command.Count())
	}
	return c
}

func (c *Commands) of(worker int, spec *command.Spec) *counters {
	place := &c.workers[worker][spec.ID]
	for {
		if found := place.Load(); found != nil {
			return found
		}
		place.CompareAndSwap(nil, new(counters))
	}
}

// Ran counts a call.
func (c *Commands) Ran(worker int, spec *command.Spec, took time.Duration) {
	counters := c.of(worker, spec)
	counters.time.Add(int64(took))
	counters.buckets[bucketOf(took)].Add(1)
}

// Failed counts a call that ran and answered with an error.
func (c *Commands) Failed(worker int, spec *command.Spec) { c.of(worker, spec).failed.Add(1) }

// Rejected counts a request that was refused before it ran.
func (c *Commands) Rejected(worker int, spec *command.Spec) { c.of(worker, spec).rejected.Add(1) }

// Reset forgets everything.
func (c *Commands) Reset() {
	for _, worker := range c.workers {
		for id := range worker {
			worker[id].Store(nil)
		}
	}
}

// Summary is one command's figures over all workers.
type Summary struct {
	Calls, Failed, Rejected int64
	Time                    time.Duration
	buckets                 [bucketCount]int64
}

// All yields the commands that have been called or rejected, in order of name.
func (c *Commands) All() iter.Seq2[*command.Spec, *Summary] {
	return func(yield func(*command.Spec, *Summary) bool) {
		for _, spec := range command.All() {
			var summary *Summary
			for _, worker := range c.workers {
				if counters := worker[spec.ID].Load(); counters != nil {
					summary = counters.addTo(summary)
				}
			}
			if summary != nil && !yield(spec, summary) {
				return
			}
		}
	}
}

func (c *counters) addTo(s *Summary) *Summary {
	if s == nil {
		s = &Summary{}
	}
	s.Time += time.Duration(c.time.Load())
	s.Failed += c.failed.Load()
	s.Rejected += c.rejected.Load()
	for i := range c.buckets {
		count := c.buckets[i].Load()
		s.buckets[i] += count
		s.Calls += count
	}
	return s
}

// Total returns the number of calls of all commands.
func (c *Commands) Total() (calls int64) {
	for _, summary := range c.All() {
		calls += summary.Calls
	}
	return calls
}

// Percentile returns the time within which that percentage of the calls ended.
func (s *Summary) Percentile(percentage float64) time.Duration {
	remaining := max(int64(math.Ceil(float64(s.Calls)*percentage/100)), 1)
	for bucket, count := range s.buckets {
		if remaining -= count; remaining <= 0 {
			return bucketEnd(bucket)
		}
	}
	return 0
}

// Doublings yields 1.024 µs, twice that and so on, each with the number of calls that took less.
func (s *Summary) Doublings() iter.Seq2[time.Duration, int64] {
	return func(yield func(time.Duration, int64) bool) {
		var calls int64
		for bucket, count := range s.buckets {
			if calls += count; (bucket+1)%(1<<precisionBits) == 0 && !yield(bucketEnd(bucket), calls) {
				return
			}
		}
	}
}

// Scripts can invent error codes, so the number and length of those counted apart are bounded.
const (
	maxErrorCodes      = 128
	maxErrorCodeLength = 32
)

// Errors counts error replies by their first word. The zero value is ready.
type Errors struct {
	mutex  sync.Mutex
	byCode map[string]*int64
	total  int64
}

// Add counts an encoded error reply.
func (e *Errors) Add(reply []byte) {
	code := errorCode(reply)
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.total++
	if count := e.byCode[string(code)]; count != nil {
		*count++
	} else if e.byCode == nil {
		e.byCode = map[string]*int64{string(code): new(int64(1))}
	} else if len(e.byCode) < maxErrorCodes {
		e.byCode[string(code)] = new(int64(1))
	}
}

var genericCode = []byte("ERR")

// errorCode returns ERR for a first word that could not be the name of an INFO field.
func errorCode(reply []byte) []byte {
	for i, c := range reply[1:min(len(reply), maxErrorCodeLength+2)] {
		if c == ' ' && i > 0 {
			return reply[1 : 1+i]
		}
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && (c < '0' || c > '9') && c != '_' && c != '-' {
			break
		}
	}
	return genericCode
}

// Counts returns the count of each code, and of all errors.
func (e *Errors) Counts() (byCode map[string]int64, total int64) {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	byCode = make(map[string]int64, len(e.byCode))
	for code, count := range e.byCode {
		byCode[code] = *count
	}
	return byCode, e.total
}

// Reset forgets everything.
func (e *Errors) Reset() {
	e.mutex.Lock()
	defer e.mutex.Unlock()
	e.byCode, e.total = nil, 0
}
