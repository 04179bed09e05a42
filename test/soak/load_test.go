package soak_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/test/harness"
)

// keys is how many keys a workload has. The data stops growing within the first minutes.
const keys = 200

type command = []any

// workload is a kind of client. Names made from turn are never used twice, so whatever is kept for them leaks.
type workload struct {
	name  string
	every time.Duration
	// churns is set if each turn has a connection of its own, which is dropped after the first reply.
	churns bool
	turn   func(random *rand.Rand, turn int) []command
}

func anyKey(random *rand.Rand, kind string) string { return fmt.Sprint(kind, ":", random.IntN(keys)) }

var workloads = []workload{
	{"strings", 250 * time.Millisecond, false, func(r *rand.Rand, _ int) (batch []command) {
		for range 10 {
			batch = append(batch, command{"SET", anyKey(r, "string"), strings.Repeat("x", r.IntN(2000))}, command{"GET", anyKey(r, "string")})
		}
		return append(batch, command{"INCR", anyKey(r, "count")}, command{"MGET", anyKey(r, "string"), anyKey(r, "count")}, command{"SCAN", 0})
	}},
	{"collections", 250 * time.Millisecond, false, func(r *rand.Rand, turn int) []command {
		list, hash, set, ranks := anyKey(r, "list"), anyKey(r, "hash"), anyKey(r, "set"), anyKey(r, "ranks")
		return []command{
			{"LPUSH", list, turn, turn, turn}, {"LTRIM", list, 0, 9}, {"HSET", hash, r.IntN(5), turn}, {"HGETALL", hash},
			{"SADD", set, r.IntN(5)}, {"ZADD", ranks, turn, turn}, {"ZREMRANGEBYRANK", ranks, 0, -6},
			{"XADD", anyKey(r, "stream"), "MAXLEN", 5, "*", "turn", turn}, {"DEL", anyKey(r, "hash"), anyKey(r, "set")},
		}
	}},
	{"expiry", 250 * time.Millisecond, false, func(r *rand.Rand, turn int) (batch []command) {
		for index := range 10 {
			batch = append(batch, command{"SET", fmt.Sprint("brief:", turn, ":", index), strings.Repeat("x", 500), "PX", 1 + r.IntN(5000)})
		}
		return batch
	}},
	{"transactions", 500 * time.Millisecond, false, func(r *rand.Rand, _ int) []command {
		from, to := anyKey(r, "account"), anyKey(r, "account")
		return []command{
			{"WATCH", from}, {"MULTI"}, {"DECR", from}, {"INCR", to}, {"EXEC"},
			{"SUNIONSTORE", anyKey(r, "union"), anyKey(r, "set"), anyKey(r, "set")},
		}
	}},
	{"scripts", 500 * time.Millisecond, false, func(r *rand.Rand, turn int) []command {
		script := fmt.Sprintf("redis.call('INCRBY', KEYS[1], %d) return cjson.encode({redis.call('GET', KEYS[2]), ARGV[1]})", r.IntN(20))
		return []command{{"EVAL", script, 2, anyKey(r, "count"), anyKey(r, "count"), turn}}
	}},
	{"consumers", 250 * time.Millisecond, false, func(_ *rand.Rand, turn int) []command {
		return []command{{"BRPOP", "queue:a", "queue:b", fmt.Sprint("idle:", turn), 0.5}}
	}},
	{"producers", 700 * time.Millisecond, false, func(r *rand.Rand, turn int) []command {
		queue := []string{"queue:a", "queue:b"}[r.IntN(2)]
		return []command{{"LPUSH", queue, turn}, {"LTRIM", queue, 0, 99}, {"PUBLISH", "news", turn}, {"SPUBLISH", "local", turn}}
	}},
	{"subscribers", 500 * time.Millisecond, false, func(_ *rand.Rand, turn int) []command {
		channel := fmt.Sprint("channel:", turn)
		return []command{{"HELLO", 3}, {"SUBSCRIBE", "news", channel}, {"SSUBSCRIBE", "local"}, {"PSUBSCRIBE", "__keyevent@0__:*"}, {"UNSUBSCRIBE", channel}, {"PING"}}
	}},
	{"churn", 500 * time.Millisecond, true, func(r *rand.Rand, turn int) []command {
		name := fmt.Sprint("passing:", turn)
		return [][]command{
			{{"GET", anyKey(r, "string")}},
			{{"PING"}, {"BLPOP", name, 0}},
			{{"PING"}, {"SUBSCRIBE", name}},
			{{"WATCH", name}, {"MULTI"}, {"SET", name, 1}},
			{{"HELLO", 3}, {"CLIENT", "TRACKING", "ON"}, {"GET", anyKey(r, "string")}},
		}[r.IntN(5)]
	}},
}

// excuses start the errors that a fault may cause.
var excuses = []string{"ERR outcome unknown", "ERR The command was not run", "CLUSTERDOWN", "LOADING"}

type load struct {
	t       *testing.T
	cancel  context.CancelFunc
	group   sync.WaitGroup
	clients []*client
	replies atomic.Int64

	mutex  sync.Mutex // Guards errors.
	errors map[string]int
}

type client struct {
	workload
	address string
	// goodTurns counts the turns without an error.
	goodTurns atomic.Int64
}

func startLoad(t *testing.T, proxies ...string) *load {
	ctx, cancel := context.WithCancel(t.Context())
	l := &load{t: t, cancel: cancel, errors: map[string]int{}}
	t.Cleanup(l.group.Wait)
	for _, address := range proxies {
		for _, workload := range workloads {
			c := &client{workload: workload, address: address}
			random := rand.New(rand.NewPCG(*seed, uint64(len(l.clients)+1)))
			l.clients = append(l.clients, c)
			l.group.Go(func() { l.run(ctx, c, random) })
		}
	}
	return l
}

func (l *load) run(ctx context.Context, c *client, random *rand.Rand) {
	var connection *harness.Client
	for ticks := time.Tick(c.every); ctx.Err() == nil; <-ticks {
		var err error
		if connection == nil {
			if connection, err = harness.Dial(c.address, harness.Timeout); err != nil {
				continue
			}
		}
		if err = l.exchange(c, connection, c.turn(random, random.Int()>>16)); err != nil {
			l.count("connection lost")
		}
		if err != nil || c.churns {
			connection.Close()
			connection = nil
		}
	}
	if connection != nil {
		connection.Close()
	}
}

// exchange pipelines a turn's commands, and returns an error if the connection fails.
func (l *load) exchange(c *client, connection *harness.Client, commands []command) error {
	var request []byte
	due := 0
	for _, command := range commands {
		request = harness.Encode(request, command...)
		if !strings.HasSuffix(command[0].(string), "SUBSCRIBE") { // Those are answered with pushes.
			due++
		}
	}
	if c.churns {
		due = 1
	}
	if err := connection.TrySendRaw(request); err != nil {
		return err
	}
	good := true
	for due > 0 {
		reply, err := connection.TryReceive()
		if err != nil {
			return err
		}
		if reply.Kind == resp.KindPush {
			continue
		}
		due--
		l.replies.Add(1)
		for _, value := range append(reply.Elements, reply) {
			if value.Err() != nil {
				good = false
				l.excuse(c, value.Text)
			}
		}
	}
	if good {
		c.goodTurns.Add(1)
	}
	return nil
}

func (l *load) excuse(c *client, text string) {
	if index := slices.IndexFunc(excuses, func(excuse string) bool { return strings.HasPrefix(text, excuse) }); index >= 0 {
		l.count(excuses[index])
	} else if l.count(text) == 1 {
		l.t.Errorf("%s got an error that no fault explains: %s", c.name, text)
	}
}

func (l *load) count(kind string) int {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.errors[kind]++
	return l.errors[kind]
}

// awaitProgress fails the test if any client is stuck.
func (l *load) awaitProgress() {
	l.t.Helper()
	before := make([]int64, len(l.clients))
	for index, c := range l.clients {
		before[index] = c.goodTurns.Load()
	}
	for index, c := range l.clients {
		harness.Until(l.t, c.name+" are served by "+c.address, func() bool { return c.goodTurns.Load() > before[index] })
	}
}

// stop ends the load, and sums it up.
func (l *load) stop() string {
	l.cancel()
	l.group.Wait()
	summary := fmt.Sprintf("%8d replies", l.replies.Load())
	for _, kind := range slices.Sorted(maps.Keys(l.errors)) {
		summary += fmt.Sprintf("\n%8d %s", l.errors[kind], kind)
	}
	return summary
}
