package engine

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"shoal/storage-node/config"
	"shoal/storage-node/store"
)

// Eviction approximates its policy by sampling. Each round samples a few keys
// of one stripe into a pool that keeps the best candidates seen so far, and
// evicts the best. Only one stripe is held at a time.

const (
	poolSize = 16
	// evictionTurn is how long one caller evicts before it leaves the rest to others.
	evictionTurn = 500 * time.Microsecond
	// censusRounds is how many rounds use one count of the stripes' keys.
	censusRounds = 256
	// keptNameSize is the largest buffer for a candidate's name that is used again.
	keptNameSize = 1 << 10
)

type evictor struct {
	mutex  sync.Mutex
	call   *Call
	pool   []candidate // the best last
	names  [][]byte    // the buffers of candidates that have left the pool
	policy config.Policy
	census []population
	total  int
	rounds int
}

type candidate struct {
	db    int
	name  []byte
	score int64 // the higher, the sooner it goes
}

// A population is the number of evictable keys of one database in one stripe.
type population struct{ stripe, db, keys int }

type evictionResult int

const (
	evictionDone evictionResult = iota
	evictionUnfinished
	evictionImpossible
)

// OutOfMemory reports whether memory was over maxmemory when the command
// began, with nothing left to evict.
func (c *Call) OutOfMemory() bool { return c.outOfMemory }

// evict frees memory for one turn. The caller holds no stripe.
func (e *Engine) evict(settings *config.Settings) evictionResult {
	over := func() bool { return e.UsedMemory() > settings.MaxMemory }
	if settings.MaxMemory == 0 || !over() || e.leavesEvictionToMaster(settings) {
		return evictionDone
	}
	if settings.MaxMemoryPolicy == config.NoEviction {
		return evictionImpossible
	}
	v := &e.evictor
	v.mutex.Lock()
	defer v.mutex.Unlock()
	if v.call == nil {
		v.call = e.newCall(len(e.workers))
	}
	v.call.begin(e.self, nil)
	if policy := v.call.Settings.MaxMemoryPolicy; v.policy != policy {
		v.policy, v.pool, v.rounds = policy, nil, 0
	}
	for misses := 0; over(); {
		if e.loading.Load() || e.paused(true) || e.busy.Load() != nil || e.leavesEvictionToMaster(settings) {
			return evictionDone
		}
		if v.evictOne() {
			if misses = 0; v.call.clock.advance() > evictionTurn {
				return evictionUnfinished
			}
			continue
		}
		v.rounds = 0 // the census may be stale
		if misses++; misses > 3 {
			return evictionImpossible
		}
	}
	return evictionDone
}

func (e *Engine) leavesEvictionToMaster(settings *config.Settings) bool {
	return e.replica.Load() && settings.ReplicaIgnoreMaxMemory
}

func (v *evictor) evictOne() bool {
	c, volatile := v.call, v.policy.Volatile()
	if v.rounds%censusRounds == 0 {
		v.takeCensus()
	}
	v.rounds++
	if v.total > 0 {
		v.sample()
	}
	for len(v.pool) > 0 {
		best := v.pool[len(v.pool)-1]
		v.pool = v.pool[:len(v.pool)-1]
		v.keepBuffer(best)
		key := store.KeyOf(best.name)
		if c.lock(store.LockOf(key.Slot)) != nil {
			return false
		}
		c.DB = best.db
		entry := c.Engine.keyspace.Get(c.DB, key)
		// A candidate that has been used since it was sampled is spared.
		evict := entry != nil && (!volatile || entry.Expiry() != store.NoExpiry) && !c.Engine.paused(true) && !c.Engine.leavesEvictionToMaster(c.Settings) &&
			!c.Engine.keyspace.Hidden().Has(key.Slot) && c.Engine.keyLocks.holderOf(key) == nil && (v.random() || v.score(entry) >= best.score)
		if evict {
			c.discard(key, EvictedKeys)
		}
		c.release()
		if evict {
			return true
		}
	}
	return false
}

func (v *evictor) takeCensus() {
	c := v.call
	v.census, v.total = v.census[:0], 0
	for stripe := range store.Stripes {
		if c.lock(1<<stripe) != nil {
			return
		}
		for db := range c.Engine.Databases() {
			if keys := c.Engine.keyspace.StripeKeys(stripe, db, v.policy.Volatile()); keys > 0 {
				v.census, v.total = append(v.census, population{stripe, db, keys}), v.total+keys
			}
		}
		c.release()
	}
}

// sample adds keys to the pool from a stripe and database chosen by their share of the keys.
func (v *evictor) sample() {
	c, i := v.call, 0
	for skip := rand.IntN(v.total); skip >= v.census[i].keys; i++ {
		skip -= v.census[i].keys
	}
	from, count := v.census[i], c.Settings.MaxMemorySamples
	if v.random() {
		count = 1
	}
	if c.lock(1<<from.stripe) != nil {
		return
	}
	defer c.release()
	c.Engine.keyspace.Sample(from.stripe, from.db, count, v.policy.Volatile(), func(entry *store.Entry) {
		score := v.score(entry)
		at, _ := slices.BinarySearchFunc(v.pool, score, func(c candidate, score int64) int { return cmp.Compare(c.score, score) })
		if len(v.pool) == poolSize {
			if at == 0 {
				return
			}
			v.keepBuffer(v.pool[0])
			v.pool, at = slices.Delete(v.pool, 0, 1), at-1
		}
		v.pool = slices.Insert(v.pool, at, candidate{from.db, v.copyName(entry.Key()), score})
	})
}

// keepBuffer lets the next sample overwrite the name of a candidate that is leaving the pool.
func (v *evictor) keepBuffer(leaving candidate) {
	if cap(leaving.name) <= keptNameSize {
		v.names = append(v.names, leaving.name[:0])
	}
}

func (v *evictor) copyName(name []byte) []byte {
	var buffer []byte
	if last := len(v.names) - 1; last >= 0 {
		buffer, v.names = v.names[last], v.names[:last]
	}
	return append(buffer, name...)
}

func (v *evictor) score(entry *store.Entry) int64 {
	switch {
	case v.policy.LFU():
		return -v.call.Frequency(entry)
	case v.policy == config.VolatileTTL:
		return math.MaxInt64 - entry.Expiry()
	default:
		// The time of the last use, negated: unlike idle time, it does not grow in the pool.
		return v.call.IdleSeconds(entry) - v.call.Now/1000
	}
}

func (v *evictor) random() bool {
	return v.policy == config.AllKeysRandom || v.policy == config.VolatileRandom
}
