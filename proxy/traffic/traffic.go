// Package traffic summarises a sample of a proxy's requests: their latency, the
// hottest keys and the biggest. It is pure bookkeeping in bounded memory.
package traffic

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"shoal/internal/topology"
)

const (
	// BigSize is the size from which a request or reply makes its key a big one.
	BigSize = 32 << 10

	maxKeyLength = 256
	// tracked keys are counted in each ranking, and reported of them are shown.
	tracked  = 512
	reported = 16
	// maxLatencies bounds the latencies kept for one period.
	maxLatencies = 4096
	// hotMemory is the share of a key's rate that is carried into the next period.
	hotMemory = 0.7
	// bigMemory is how long a big key is listed after it was last seen.
	bigMemory = 10 * time.Minute
)

type name struct {
	db  int
	key string
}

type score struct {
	slot  int
	value float64
	seen  time.Time
}

// ranking keeps the highest scores. When it is full, a newcomer replaces the
// lowest of a few entries picked at random, so the leaders are rarely displaced.
type ranking map[name]*score

func (r ranking) entry(db int, key []byte, slot int) *score {
	key = key[:min(len(key), maxKeyLength)]
	if found := r[name{db, string(key)}]; found != nil {
		return found
	}
	if len(r) >= tracked {
		var lowest name
		looked := 0
		for candidate, s := range r {
			if looked == 0 || s.value < r[lowest].value {
				lowest = candidate
			}
			if looked++; looked == 8 {
				break
			}
		}
		delete(r, lowest)
	}
	added := &score{slot: slot}
	r[name{db, string(key)}] = added
	return added
}

func (r ranking) top(scale float64) (samples []topology.KeySample) {
	for n, s := range r {
		samples = append(samples, topology.KeySample{Key: []byte(n.key), DB: n.db, Slot: s.slot, Value: s.value * scale})
	}
	slices.SortFunc(samples, func(a, b topology.KeySample) int {
		return cmp.Or(cmp.Compare(b.Value, a.Value), slices.Compare(a.Key, b.Key))
	})
	return samples[:min(len(samples), reported)]
}

// Summary collects samples. It is safe for concurrent use.
type Summary struct {
	mutex     sync.Mutex
	hot, big  ranking
	latencies []time.Duration
	// seconds is the time that the hot counts cover, decayed as they are.
	seconds float64
}

// NewSummary returns an empty summary.
func NewSummary() *Summary { return &Summary{hot: ranking{}, big: ranking{}} }

// Requested records a sampled request for a key, which stands for weight requests.
func (s *Summary) Requested(db int, key []byte, slot, weight int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.hot.entry(db, key, slot).value += float64(weight)
}

// Big records a request or reply of at least BigSize.
func (s *Summary) Big(db int, key []byte, slot, size int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	entry := s.big.entry(db, key, slot)
	entry.value, entry.seen = float64(size), time.Now()
}

// Answered records the latency of a sampled request.
func (s *Summary) Answered(latency time.Duration) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if len(s.latencies) < maxLatencies {
		s.latencies = append(s.latencies, latency)
	} else {
		s.latencies[rand.N(maxLatencies)] = latency
	}
}

// EndPeriod reports the latencies and keys, and starts the next period.
func (s *Summary) EndPeriod(elapsed time.Duration) (activity topology.ProxyActivity) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if count := len(s.latencies); count > 0 {
		slices.Sort(s.latencies)
		activity.LatencyP50 = float64(s.latencies[count/2].Microseconds())
		activity.LatencyP99 = float64(s.latencies[count*99/100].Microseconds())
		s.latencies = s.latencies[:0]
	}
	s.seconds += elapsed.Seconds()
	activity.HotKeys, activity.BigKeys = s.hot.top(1/s.seconds), s.big.top(1)
	s.seconds *= hotMemory
	for n, entry := range s.hot {
		if entry.value *= hotMemory; entry.value < 0.25 {
			delete(s.hot, n)
		}
	}
	for n, entry := range s.big {
		if time.Since(entry.seen) > bigMemory {
			delete(s.big, n)
		}
	}
	return activity
}
