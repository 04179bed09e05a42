package persist

import (
	"context"
	"time"
)

// This file has what saves and rewrites share: when to look whether one is due,
// and how the earlier ones went.

// checkInterval is how often save points and the log's growth are looked at.
const checkInterval = 100 * time.Millisecond

// checkUntilDone calls check every checkInterval, and at each signal on wake,
// which may be nil, until ctx ends.
func checkUntilDone(ctx context.Context, wake <-chan struct{}, check func()) {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-ticker.C:
		}
		check()
	}
}

// history is what INFO tells about saves, or about rewrites.
type history struct {
	startedAt time.Time // zero unless one is running
	endedAt   time.Time
	took      time.Duration
	count     int
	failures  int // in a row
}

func (h *history) running() bool { return !h.startedAt.IsZero() }

func (h *history) start() {
	h.startedAt = time.Now()
	h.count++
}

// end records an outcome. Being cancelled is not a failure.
func (h *history) end(err error, cancelled bool) {
	h.startedAt, h.endedAt, h.took = time.Time{}, time.Now(), time.Since(h.startedAt)
	switch {
	case err == nil:
		h.failures = 0
	case !cancelled:
		h.failures++
	}
}

// rested reports whether it is time for another attempt. The wait doubles with
// each failure, up to longest.
func (h *history) rested(longest time.Duration) bool {
	return h.failures == 0 || time.Since(h.endedAt) >= min(time.Second<<min(h.failures-1, 20), longest)
}

func (h *history) lastSeconds() int {
	if h.endedAt.IsZero() {
		return -1
	}
	return int(h.took.Seconds())
}

func (h *history) currentSeconds() int {
	if !h.running() {
		return -1
	}
	return int(time.Since(h.startedAt).Seconds())
}
