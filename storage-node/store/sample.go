package store

import (
	"math"
	"math/rand/v2"
)

// StripeKeys returns how many keys a stripe holds in a database, or how many of
// them have an expiry. Hidden keys count.
func (k *Keyspace) StripeKeys(stripe, db int, volatile bool) int {
	p := k.stripes[stripe].databases[db]
	switch {
	case p == nil:
		return 0
	case volatile:
		return p.volatile
	default:
		return p.count
	}
}

func (x *index) population(volatile bool) int {
	if volatile {
		return x.volatile
	}
	return x.count
}

// Sample visits up to count keys of one stripe that lie together from a random
// place on, or only those with an expiry. visit must not write.
func (k *Keyspace) Sample(stripe, db, count int, volatile bool, visit func(*Entry)) {
	population := k.StripeKeys(stripe, db, volatile)
	if population == 0 {
		return
	}
	tables := k.stripes[stripe].databases[db].tables
	first := 0
	for skip := rand.IntN(population); skip >= tables[first].population(volatile); first++ {
		skip -= tables[first].population(volatile)
	}
	for step := 0; step < slotsPerStripe && count > 0; step++ {
		i := (first + step) % slotsPerStripe
		if tables[i].population(volatile) > 0 && !k.hidden.Has(i*Stripes+stripe) {
			count = tables[i].sample(count, volatile, visit)
		}
	}
}

// sample returns how many keys are still wanted.
func (x *index) sample(count int, volatile bool, visit func(*Entry)) int {
	for s := range x.segments(rand.Uint32()) {
		if s.count == 0 || volatile && s.volatile == 0 {
			continue
		}
		i := rand.IntN(s.length())
		for range s.length() {
			if s.entry(i) != nil && (!volatile || s.due(i) != 0) {
				visit(s.entry(i))
				if count--; count == 0 {
					return 0
				}
			}
			i = s.next(i)
		}
	}
	return count
}

// Random returns a random key of a database, or nil if it has none.
func (k *Keyspace) Random(db int) (entry *Entry) {
	total := 0
	for stripe := range Stripes {
		total += k.StripeKeys(stripe, db, false)
	}
	if total == 0 {
		return nil
	}
	first := 0
	for skip := rand.IntN(total); skip >= k.StripeKeys(first, db, false); first++ {
		skip -= k.StripeKeys(first, db, false)
	}
	for step := 0; step < Stripes && entry == nil; step++ {
		k.Sample((first+step)%Stripes, db, 1, false, func(e *Entry) { entry = e })
	}
	return entry
}

// Sweep appends expired keys of one stripe to found, for the caller to delete.
// It stops soon after limit keys, and then reports that there may be more.
//
// There is no index by time. Partitions and segments remember their earliest
// expiry, so a sweep reads only the segments in which something is due.
func (k *Keyspace) Sweep(stripe, db int, now int64, limit int, found []*Entry) (_ []*Entry, more bool) {
	s := &k.stripes[stripe]
	p := s.databases[db]
	if p == nil || p.volatile == 0 || p.earliest >= now {
		return found, false
	}
	earliest, effort := int64(math.MaxInt64), limit
	for range slotsPerStripe {
		s.sweep = (s.sweep + 1) % slotsPerStripe
		t := &p.tables[s.sweep]
		if t.volatile == 0 {
			continue
		}
		if k.hidden.Has(s.sweep*Stripes + stripe) {
			earliest = 0 // look again once it is revealed
			continue
		}
		for segment := range t.segments(0) {
			if segment.volatile == 0 {
				continue
			}
			if segment.earliest < now {
				found = segment.sweep(now, found)
				if effort--; effort == 0 || len(found) >= limit {
					return found, true
				}
			}
			earliest = min(earliest, segment.earliest)
		}
	}
	p.earliest = earliest
	return found, false
}

// sweep appends the expired keys, and works out the earliest expiry anew. That
// includes those keys, so they are found again if the caller spares them.
func (s *segment) sweep(now int64, found []*Entry) []*Entry {
	s.earliest = math.MaxInt64
	for i, due := range s.dues {
		if due == 0 {
			continue
		}
		expiry := earliestIn(due)
		if expiry < now {
			if expiry = s.entry(i).Expiry(); expiry < now {
				found = append(found, s.entry(i))
			}
		}
		s.earliest = min(s.earliest, expiry)
	}
	return found
}
