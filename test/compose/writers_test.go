package compose_test

// Each writer appends 1, 2, 3... to a list of its own and never sends a number twice, so the list shows exactly which
// writes took effect. There is a writer for each proxy and each sixth of the slots, so no shard escapes them. They
// choose their proxy as a Sentinel-aware client does.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

const (
	writersForEachProxy = 6
	redialInterval      = 100 * time.Millisecond
)

// outcome is what a writer was told of one write.
type outcome int

const (
	acknowledged outcome = iota
	refused              // It did not run.
	unknown              // It may have run.
	reported             // It was acknowledged and lost, and that has been counted.
)

// tally is what the writers went through during one fault.
type tally struct {
	acknowledged, lost int
	errors             map[string]int
	// longestWait is the longest that any writer went from trying to write to having a write acknowledged.
	longestWait time.Duration
}

type writer struct {
	key  string
	home int
	// outcomes are by the number written. They are guarded by the mutex of writers.
	outcomes []outcome
	served   atomic.Int64
}

type writers struct {
	project *project
	all     []*writer
	// open says of each proxy whether it answers and has not told its clients to leave.
	open [2]atomic.Bool

	mutex sync.Mutex
	tally tally
}

func startWriters(p *project) *writers {
	ws := &writers{project: p, tally: tally{errors: map[string]int{}}}
	ctx := p.t.Context()
	var group sync.WaitGroup
	p.t.Cleanup(group.Wait)
	for home := range p.proxies {
		group.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(redialInterval) {
				ws.listen(ctx, home)
			}
		})
		for index := range writersForEachProxy {
			// The slots lie at the ends of each sixth in turn, since a rebalance takes from the ends of a shard.
			first := (index+home)*slot.Count/writersForEachProxy - home*100
			w := &writer{key: harness.KeyIn(slot.Range{First: first + 1, Last: first + 90}, "writes"), home: home}
			ws.all = append(ws.all, w)
			group.Go(func() { ws.write(ctx, w) })
		}
	}
	ws.settle()
	return ws
}

// listen holds a proxy open for as long as a subscription to it lasts and brings no word to leave.
func (ws *writers) listen(ctx context.Context, proxy int) {
	client, err := ws.project.dial(ws.project.proxies[proxy])
	if err != nil {
		return
	}
	defer client.Close()
	defer context.AfterFunc(ctx, client.Close)()
	master, err := client.TryDo("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "mymaster")
	if err != nil || len(master.Elements) != 2 {
		return
	}
	if _, err := client.TryDo("SUBSCRIBE", "+switch-master"); err != nil {
		return
	}
	ws.open[proxy].Store(true)
	defer ws.open[proxy].Store(false)
	for client.Timeout = time.Hour; ; {
		message, err := client.TryReceive()
		if err != nil {
			return
		}
		if len(message.Elements) == 3 && strings.HasPrefix(message.Elements[2].Text, "mymaster "+master.Elements[0].Text+" ") {
			ws.open[proxy].Store(false)
		}
	}
}

func (ws *writers) write(ctx context.Context, w *writer) {
	var client *harness.Client
	hangUp := func() {
		if client != nil {
			client.Close()
			client = nil
		}
	}
	defer hangUp()
	var trying time.Time
	for proxy := w.home; ctx.Err() == nil; time.Sleep(*interval) {
		if trying.IsZero() {
			trying = time.Now()
		}
		wanted := w.home
		if !ws.open[wanted].Load() {
			wanted = 1 - w.home
		}
		if wanted != proxy {
			proxy = wanted
			hangUp()
		}
		if client == nil && ws.open[proxy].Load() {
			client, _ = ws.project.dial(ws.project.proxies[proxy]) // Until it connects, the writer's wait grows.
		}
		if client == nil {
			continue
		}
		reply, err := client.TryDo("RPUSH", w.key, len(w.outcomes))
		if err != nil {
			hangUp()
			err = errConnectionLost
		} else {
			err = reply.Err()
		}
		ws.record(w, err, time.Since(trying))
		if err == nil {
			trying = time.Time{}
			if proxy == w.home {
				w.served.Add(1)
			}
		}
	}
}

var errConnectionLost = errors.New("connection lost")

func (ws *writers) record(w *writer, err error, waited time.Duration) {
	ws.mutex.Lock()
	defer ws.mutex.Unlock()
	switch {
	case err == nil:
		w.outcomes = append(w.outcomes, acknowledged)
		ws.tally.acknowledged++
		ws.tally.longestWait = max(ws.tally.longestWait, waited)
	case errors.Is(err, errConnectionLost):
		w.outcomes = append(w.outcomes, unknown)
		ws.tally.errors[err.Error()]++
	case strings.HasPrefix(err.Error(), "ERR outcome unknown"):
		w.outcomes = append(w.outcomes, unknown)
		ws.tally.errors["outcome unknown"]++
	default:
		w.outcomes = append(w.outcomes, refused)
		code, _, _ := strings.Cut(err.Error(), " ")
		if !slices.Contains([]string{"CLUSTERDOWN", "NOREPLICAS", "LOADING"}, code) && !strings.HasPrefix(err.Error(), "ERR The command was not run") {
			ws.project.t.Errorf("%s: no fault explains the error %q", w.key, err)
		}
		ws.tally.errors[code]++
	}
}

// awaitService waits until every writer has had more writes acknowledged, through its own proxy.
func (ws *writers) awaitService() {
	ws.project.t.Helper()
	const more = 3
	goals := make([]int64, len(ws.all))
	for index, w := range ws.all {
		goals[index] = w.served.Load() + more
	}
	for index, w := range ws.all {
		harness.Until(ws.project.t, fmt.Sprintf("proxy%d writes %s", w.home+1, w.key), func() bool { return w.served.Load() >= goals[index] })
	}
}

// settle checks every list from its start, and returns the tally since it was last called.
func (ws *writers) settle() tally {
	ws.project.t.Helper()
	ws.awaitService()
	for _, w := range ws.all {
		ws.check(w)
	}
	ws.mutex.Lock()
	defer ws.mutex.Unlock()
	ended := ws.tally
	ws.tally = tally{errors: map[string]int{}}
	return ended
}

func (ws *writers) check(w *writer) {
	ws.mutex.Lock()
	told := len(w.outcomes)
	ws.mutex.Unlock()
	copies := map[string]int{}
	for _, number := range ws.project.ask("LRANGE", w.key, 0, -1) {
		copies[number]++
	}
	ws.mutex.Lock()
	defer ws.mutex.Unlock()
	for number, outcome := range w.outcomes[:told] {
		switch found := copies[strconv.Itoa(number)]; {
		case found > 1 || found == 1 && outcome == refused:
			ws.project.t.Errorf("%s: write %d ran %d times; was it refused: %v", w.key, number, found, outcome == refused)
		case found == 0 && outcome == acknowledged:
			w.outcomes[number] = reported
			ws.tally.lost++
		}
	}
}
