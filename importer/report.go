package importer

import (
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	barWidth = 20
	// logInterval is how often progress is written where it cannot be redrawn.
	logInterval = 5 * time.Second
	// quietTime is how long the sources must have had no writes for a cut-over to be called safe.
	quietTime = 2 * time.Second
	// staleTime is the age at which a follower's standing no longer counts.
	staleTime = 3 * time.Second
)

// remark is something that happened to some keys, and that the user should know.
type remark string

const (
	omittedExpired    remark = "Keys left out because they had expired"
	omittedDatabase   remark = "Keys left out because they are in other databases"
	omittedStray      remark = "Keys left out because clients look for them on another server"
	omittedStrayWrite remark = "Writes left out because clients look for their keys on another server"
	conflictSkipped   remark = "Keys skipped because they were already there"
	conflictReplaced  remark = "Keys that replaced one already there"
	librarySkipped    remark = "Function libraries skipped because they were already there"
)

type tally struct {
	count int64
	first string
}

// report is all that the user is told. It is safe for concurrent use.
type report struct {
	output            io.Writer
	terminal          bool
	follow            bool
	started           time.Time
	keys, differences atomic.Int64

	mutex   sync.Mutex
	remarks map[remark]*tally
	// drawn says that the cursor is at the end of a progress line.
	drawn bool
}

func newReport(config Config) *report {
	return &report{output: config.Output, terminal: config.Terminal, follow: config.Follow, started: time.Now(), remarks: map[remark]*tally{}}
}

// print replaces the progress line, if there is one. Text that ends in no line break is the next.
func (r *report) print(text string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.drawn {
		fmt.Fprint(r.output, "\r\x1b[K")
	}
	r.drawn = text != "" && !strings.HasSuffix(text, "\n")
	fmt.Fprint(r.output, text)
}

func (r *report) say(format string, arguments ...any) {
	r.print(fmt.Sprintf(format+"\n", arguments...))
}

func (r *report) note(what remark, key []byte) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.remarks[what] == nil {
		r.remarks[what] = &tally{first: fmt.Sprintf("%.200q", key)}
	}
	r.remarks[what].count++
}

// sayRemarks tells what has been noted since it was last called.
func (r *report) sayRemarks() {
	r.mutex.Lock()
	remarks := r.remarks
	r.remarks = map[remark]*tally{}
	r.mutex.Unlock()
	for _, what := range slices.Sorted(maps.Keys(remarks)) {
		r.say("%s: %d, such as %s.", what, remarks[what].count, remarks[what].first)
	}
}

func (r *report) differs(format string, arguments ...any) {
	r.differences.Add(1)
	r.say(format, arguments...)
}

func (r *report) copied() {
	r.say("Copied %d keys in %v.", r.keys.Load(), time.Since(r.started).Round(time.Millisecond))
	if r.sayRemarks(); r.follow {
		r.say("Following. To cut over, stop the applications' writes and wait here.")
	}
}

func (r *report) failed() {
	r.print("")
	r.sayRemarks()
}

func (r *report) stopped(groups [][]*source) {
	r.sayRemarks()
	for _, s := range slices.Concat(groups...) {
		if last := s.standing.Load(); last != nil && time.Since(last.lastWrite) < quietTime {
			r.say("%s was written to within the last %v. Writes from now on will not reach the target.", s.name, quietTime)
		}
	}
	r.say("Stopped. The target has every write that the sources had when the import was told to stop.")
}

func (r *report) verified() error {
	if r.sayRemarks(); r.differences.Load() > 0 {
		return fmt.Errorf("compared %d keys; differences: %d", r.keys.Load(), r.differences.Load())
	}
	r.say("Compared %d keys: no differences.", r.keys.Load())
	return nil
}

// run shows progress until ctx ends.
func (r *report) run(ctx context.Context, groups [][]*source, copied *atomic.Bool) {
	sources, logged, wasSafe := slices.Concat(groups...), time.Now(), false
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(tickInterval):
		}
		status, safe := "", false
		if !copied.Load() {
			status = r.bar(sources)
		} else if r.follow {
			status, safe = describeFollowing(sources)
		}
		switch {
		case safe && !wasSafe:
			r.sayRemarks()
			r.say("Safe to cut over: the target has every write, and none has come for %v. "+
				"Stop this import with Ctrl-C, then point the applications at the target.", quietTime)
		case wasSafe && !safe:
			r.say("No longer safe to cut over. %s", status)
		case status == "":
		case r.terminal:
			r.print(status)
		case !safe && time.Since(logged) >= logInterval:
			r.say("%s", status)
			logged = time.Now()
		}
		wasSafe = safe
	}
}

func (r *report) bar(sources []*source) string {
	share := 0.0
	for _, s := range sources {
		share += min(float64(s.done.Load()+1)/float64(s.total.Load()+1), 1) / float64(len(sources))
	}
	filled, keys := int(share*barWidth), r.keys.Load()
	return fmt.Sprintf("[%s%s] %3.0f%%  %d keys, %.0f a second", strings.Repeat("#", filled), strings.Repeat("-", barWidth-filled),
		100*share, keys, float64(keys)/time.Since(r.started).Seconds())
}

func describeFollowing(sources []*source) (status string, safe bool) {
	var total standing
	quiet := time.Duration(math.MaxInt64)
	for _, s := range sources {
		if s.files != nil {
			continue
		}
		now := s.standing.Load()
		if now == nil || time.Since(now.measured) > staleTime {
			return fmt.Sprintf("Waiting for %s.", s.name), false
		}
		total.lag, total.unsettled = total.lag+now.lag, total.unsettled+now.unsettled
		quiet = min(quiet, now.measured.Sub(now.lastWrite))
	}
	return fmt.Sprintf("Lag: %d bytes and %d keys. Last write: %v ago.", total.lag, total.unsettled, quiet.Truncate(time.Second)),
		total.lag == 0 && total.unsettled == 0 && quiet >= quietTime
}
