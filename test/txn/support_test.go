// Package txn_test checks transactions, scripts and multi-key commands across
// shards, through real proxies over real nodes.
package txn_test

import (
	"cmp"
	"fmt"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/test/harness"
)

// deployment is a stack of three shards, seen from one test.
type deployment struct {
	*harness.Stack
	t *testing.T
	// a, b and c are a key on each shard. In commands, $a stands for a.
	a, b, c string
}

func deploy(t *testing.T, options harness.StackOptions) deployment {
	options.ProxyArgs = append(options.ProxyArgs, "--timeout", harness.Timeout.String()) // a slow node is not a lost one
	s := harness.StartStack(t, options)
	return deployment{s, t, s.Key(0, "a"), s.Key(1, "b"), s.Key(2, "c")}
}

// runInOrder runs scenarios on one deployment, each from no keys.
func (d deployment) runInOrder(scenarios ...func(deployment, *harness.Client)) {
	for _, run := range scenarios {
		name := runtime.FuncForPC(reflect.ValueOf(run).Pointer()).Name()
		d.t.Run(name[strings.LastIndexByte(name, '.')+1:], func(t *testing.T) {
			own := d
			own.t = t
			client := own.connect()
			client.Must("FLUSHALL")
			run(own, client)
		})
	}
}

func (d deployment) connect() *harness.Client { return harness.Connect(d.t, d.Proxy.Addr) }

func (d deployment) expand(text string) string {
	return strings.NewReplacer("$a", d.a, "$b", d.b, "$c", d.c).Replace(text)
}

// send pipelines inline commands.
func (d deployment) send(client *harness.Client, commands ...string) {
	client.SendRaw(d.expand(strings.Join(commands, "\r\n") + "\r\n"))
}

func (d deployment) expect(client *harness.Client, replies ...string) {
	d.t.Helper()
	for _, reply := range replies {
		client.ExpectNext(d.expand(reply))
	}
}

// converse pipelines commands, and checks the reply that follows each.
func (d deployment) converse(client *harness.Client, commandsAndReplies ...string) {
	d.t.Helper()
	for pair := range slices.Chunk(commandsAndReplies, 2) {
		d.send(client, pair[0])
	}
	for pair := range slices.Chunk(commandsAndReplies, 2) {
		d.expect(client, pair[1])
	}
}

// queue sends a transaction, and leaves EXEC's reply unread.
func (d deployment) queue(client *harness.Client, commands ...string) {
	d.t.Helper()
	d.send(client, slices.Concat([]string{"MULTI"}, commands, []string{"EXEC"})...)
	d.expect(client, append([]string{"+OK"}, slices.Repeat([]string{"+QUEUED"}, len(commands))...)...)
}

// transact runs a transaction and checks EXEC's reply.
func (d deployment) transact(client *harness.Client, want string, commands ...string) {
	d.t.Helper()
	d.queue(client, commands...)
	d.expect(client, want)
}

// total adds up a figure in the masters' INFO.
func (d deployment) total(name string) (sum int) {
	for _, master := range d.Masters {
		figure, _ := strconv.Atoi(master.Info()[name])
		sum += figure
	}
	return sum
}

// awaitBlocked waits until so many clients are blocked on keys of several shards.
func (d deployment) awaitBlocked(count int) {
	d.t.Helper()
	harness.Until(d.t, fmt.Sprint(count, " clients are blocked"), func() bool { return d.total("cross_shard_blocked_clients") == count })
}

// awaitWaiting waits until so many clients wait on the nodes, for whatever reason.
func (d deployment) awaitWaiting(count int) {
	d.t.Helper()
	harness.Until(d.t, fmt.Sprint(count, " clients wait"), func() bool { return d.total("blocked_clients") == count })
}

// awaitExpress waits until a transaction on two keys, in that order, takes the express way.
func (d deployment) awaitExpress(client *harness.Client, first, second string) {
	d.t.Helper()
	before := d.total("cross_shard_express_requests")
	harness.Until(d.t, "the express link is open", func() bool {
		d.transact(client, `[...`, "EXISTS "+first, "EXISTS "+second)
		return d.total("cross_shard_express_requests") > before
	})
}

// awaitLocked waits until a node says that a key is locked.
func (d deployment) awaitLocked(node *harness.Server, key string) {
	d.t.Helper()
	probe := harness.Connect(d.t, node.Addr)
	probe.Must("SHOAL", "COORDINATE", "SHARED")
	probe.Await("-LOCKED...", "EXISTS", key)
}

// lock locks a key as a coordinator would, and returns the link.
func (d deployment) lock(key string) *harness.Client {
	d.t.Helper()
	owner := d.Owner(key)
	link := harness.Connect(d.t, owner.Addr)
	link.Must("SHOAL", "PARTICIPATE", 1, owner.ID())
	link.Await(`["OK"...`, "LOCK", 0, 1, 0, 5000, 1, key) // a node that has stalled refuses for a moment
	return link
}

// hold locks a key, and keeps the lease until release is called.
func (d deployment) hold(key string) (release func()) {
	d.t.Helper()
	link, stop := d.lock(key), make(chan struct{})
	go func() {
		defer link.Close()
		for link.TrySendRaw(harness.Encode(nil, "ALIVE")) == nil {
			select {
			case <-stop:
				return
			case <-time.After(200 * time.Millisecond):
			}
		}
	}()
	release = sync.OnceFunc(func() { close(stop) })
	d.t.Cleanup(release)
	return release
}

// inLockOrder returns the shards in the order in which a transaction locks them.
func (d deployment) inLockOrder() []int {
	shards := []int{0, 1, 2}
	slices.SortFunc(shards, func(a, b int) int { return cmp.Compare(d.Masters[a].ID(), d.Masters[b].ID()) })
	return shards
}

// move migrates a key's slot to the master after its owner.
func (d deployment) move(key string) {
	d.t.Helper()
	from, number := d.Owner(key), slot.Of([]byte(key))
	to := d.Masters[(slices.Index(d.Masters, from)+1)%len(d.Masters)]
	harness.Eventually(d.t, func() error { // the last move of this slot may not be known everywhere yet
		if d.Owner(key) == to {
			return nil
		}
		reply, err := from.TryDo("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", number, number, "NODE", to.ID())
		return fmt.Errorf("slot %d has not moved: %s, %w", number, reply, err)
	})
}

// exchange pipelines commands from any goroutine, and returns the last reply.
func exchange(client *harness.Client, commands ...[]any) (last resp.Value, err error) {
	var frames []byte
	for _, command := range commands {
		frames = harness.Encode(frames, command...)
	}
	err = client.TrySendRaw(frames)
	for i := 0; i < len(commands) && err == nil; i++ {
		last, err = client.TryReceive()
	}
	return last, err
}

func multi(commands ...[]any) [][]any {
	return slices.Concat([][]any{{"MULTI"}}, commands, [][]any{{"EXEC"}})
}
