package txn_test

import (
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"shoal/test/harness"
)

// A node that stalls must not make an element vanish between its list and its client.
// With one loop on each node, a reply to one client shows that it has seen another leave.
func TestDelivery(t *testing.T) {
	t.Parallel()
	deploy(t, harness.StackOptions{Cluster: harness.ClusterOptions{NodeTimeout: time.Minute, Args: []string{"--threads", "1"}}}).runInOrder(
		popsThatQueueForALockEndWithTheirClient, popsStopWhenTheirClientLeaves, elementsPassFrozenShards, thawedParticipantsPopNothing,
		handOversKeepTheLastTransaction)
}

func (d deployment) stopSending(client *harness.Client) {
	d.t.Helper()
	if err := client.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		d.t.Fatal(err)
	}
}

func popsThatQueueForALockEndWithTheirClient(d deployment, client *harness.Client) {
	client.Must("RPUSH", d.b, "job")
	release, popper := d.hold(d.b), harness.Connect(d.t, d.Masters[1].Addr)
	popper.Send("BRPOP", d.b, 0)
	d.stopSending(popper)
	if reply, err := popper.TryReceive(); err == nil {
		d.t.Errorf("a client that had left got %s", reply)
	}
	release()
	client.Expect(`1`, "LLEN", d.b)
}

// A stalledPop is a BRPOP that has locked an empty list on a node that is now
// frozen, and a list of one job on its coordinator.
type stalledPop struct {
	popper              *harness.Client
	frozen, coordinator *harness.Server
	full                string
}

// stallPop sends the command, in which $empty and $full stand for the lists.
func (d deployment) stallPop(command string) stalledPop {
	order, keys := d.inLockOrder(), []string{d.a, d.b, d.c}
	empty, p := keys[order[0]], stalledPop{frozen: d.Masters[order[0]], coordinator: d.Masters[order[2]], full: keys[order[2]]}
	d.Proxy.Must("RPUSH", p.full, "job")
	release := d.hold(p.full)
	p.popper = harness.Connect(d.t, p.coordinator.Addr)
	p.popper.Must("SHOAL", "COORDINATE", "PRIVATE")
	d.send(p.popper, strings.NewReplacer("$empty", empty, "$full", p.full).Replace(command))
	sent := func(node *harness.Server) string { return node.Info()["cross_shard_output_bytes"] }
	d.awaitLocked(p.frozen, empty)
	before := sent(p.frozen)
	harness.Until(d.t, "the node has sent a heartbeat, and so its answer", func() bool { return sent(p.frozen) != before })
	p.frozen.Freeze()
	d.t.Cleanup(p.frozen.Thaw)
	before = sent(p.coordinator)
	release()
	harness.Until(d.t, "the coordinator has gone on", func() bool { return sent(p.coordinator) != before })
	return p
}

func popsStopWhenTheirClientLeaves(d deployment, client *harness.Client) {
	p := d.stallPop("BRPOP $empty $full 0")
	d.stopSending(p.popper)
	for range 2 { // the first may share a batch of events with the close
		p.coordinator.Must("PING")
	}
	p.frozen.Thaw()
	client.Expect(`1`, "LLEN", p.full)
}

func elementsPassFrozenShards(d deployment, client *harness.Client) {
	p := d.stallPop("BRPOP $full $empty 0")
	p.popper.ExpectNext(`["` + p.full + `" "job"]`)
	client.Expect(`0`, "LLEN", p.full)
	p.frozen.Thaw()
	d.transact(client, `[0 0 0]`, "LLEN $a", "LLEN $b", "LLEN $c")
}

func thawedParticipantsPopNothing(d deployment, client *harness.Client) {
	client.Must("RPUSH", d.b, "job")
	node := d.Masters[1]
	link := d.lock(d.b)
	node.Freeze()
	link.Send(strings.Fields("RUN 0 0 2 0 1 3 BRPOP " + d.b + " 0"))
	time.Sleep(5 * time.Second) // a lease, after which a coordinator gives up
	node.Thaw()
	client.Expect(`1`, "LLEN", d.b)
}

func handOversKeepTheLastTransaction(d deployment, client *harness.Client) {
	done := d.Key(2, "done")
	var jobs atomic.Int64
	func() {
		var stop atomic.Bool
		var workers sync.WaitGroup
		defer workers.Wait()
		defer stop.Store(true)
		for range 4 {
			worker := d.connect()
			workers.Go(func() {
				for !stop.Load() {
					if reply, err := exchange(worker, multi([]any{"SADD", done, jobs.Add(1)}, []any{"INCR", d.b})...); err != nil || reply.Err() != nil {
						d.t.Errorf("a job got %s, %v", reply, err)
						return
					}
				}
			})
		}
		for range 12 {
			d.move(done)
		}
	}()
	d.transact(client, fmt.Sprintf(`[%d "%[1]d"]`, jobs.Load()), "SCARD "+done, "GET $b")
}
