package traffic

import (
	"strconv"
	"testing"
	"time"
)

func TestAHotKeyStandsOutFromFewSamples(t *testing.T) {
	summary, picked := NewSummary(), 0
	var sampler Sampler
	for index := range 2_000_000 {
		if index%20_000 == 0 {
			sampler.Tick()
		}
		if sampler.Skip() {
			continue
		}
		key := "hot"
		if picked++; index%4 != 0 {
			key = strconv.Itoa(index)
		}
		summary.Requested(0, []byte(key), 0, sampler.Pick())
	}
	if len(summary.hot) > tracked || picked > 10_000 {
		t.Errorf("%d keys are tracked after %d samples", len(summary.hot), picked)
	}
	if top := summary.EndPeriod(5 * time.Second).HotKeys[0]; string(top.Key) != "hot" || top.Value < 50_000 || top.Value > 150_000 {
		t.Errorf("the hottest is %s at %v a second, want hot at about 100,000", top.Key, top.Value)
	}
}
