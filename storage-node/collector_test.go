package node

import "testing"

const megabyte = 1 << 20

// pace gives a pacer count readings, each changed by step, and returns how often it had memory returned.
func pace(p *pacer, count int, step func(*reading)) (returns int) {
	for range count {
		now := p.last
		step(&now)
		p.adjustPercent(now)
		if p.shouldReturnMemory(now) {
			returns, now.unused = returns+1, 0
		}
		p.last = now
	}
	return returns
}

func TestGarbageFollowsTheRateOfAllocation(t *testing.T) {
	for _, test := range []struct {
		live, allocatedEachInterval int64
		least, most                 int // percent
	}{
		{1000 * megabyte, 10 * megabyte, 10, 10},
		{1000 * megabyte, 0, 3, 3},
		{16 * megabyte, 10 * megabyte, 45, 55},
		{16 * megabyte, 0, 13, 17},
	} {
		p := pacer{last: reading{live: test.live}}
		pace(&p, 1, func(r *reading) { r.allocated += 20 * megabyte })
		pace(&p, 100, func(r *reading) { r.allocated += test.allocatedEachInterval })
		if p.percent < test.least || p.percent > test.most {
			t.Errorf("%+v: the percentage is %d", test, p.percent)
		}
	}
}

func TestGrowthOfALargeDatasetIsNotTakenForGarbage(t *testing.T) {
	p := pacer{last: reading{dataset: 1000 * megabyte}}
	grow := func(r *reading) { r.allocated, r.dataset = r.allocated+10*megabyte, r.dataset+10*megabyte }
	collect := func(r *reading) { r.live = r.dataset }
	pace(&p, 1, collect)
	if pace(&p, 14, grow); p.percent < 27 || p.percent > 30 {
		t.Errorf("after growing by 14%%, the percentage is %d", p.percent)
	}
	if pace(&p, 1, collect); p.percent != 10 {
		t.Errorf("after a collection, the percentage is %d", p.percent)
	}
}

func TestMemoryIsReturnedWhenIdleOrAfterADrop(t *testing.T) {
	p := pacer{last: reading{live: 200 * megabyte, dataset: 200 * megabyte, unused: 20 * megabyte}}
	busy := func(r *reading) { r.work += 1000 }
	if returns := pace(&p, 100, busy); returns != 0 {
		t.Errorf("a busy node returned memory %d times", returns)
	}
	if returns := pace(&p, 100, func(*reading) {}); returns != 1 {
		t.Errorf("an idle node returned memory %d times", returns)
	}
	if returns := pace(&p, 100, func(r *reading) { busy(r); r.dataset = 100 * megabyte }); returns != 1 {
		t.Errorf("after a drop, memory was returned %d times", returns)
	}
}
