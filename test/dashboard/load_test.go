package dashboard_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

const lifetime = 24 * time.Hour

// dataset is keys with known values and lifetimes, in a cluster.
type dataset struct {
	t     *testing.T
	addrs []string
	keys  int
}

func key(index int) string   { return fmt.Sprint("key:", index) }
func value(index int) string { return fmt.Sprintf("%0200d", index) }

func (d dataset) connect() *redis.ClusterClient {
	return redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: d.addrs, Protocol: 2, DisableIdentity: true, MaxRedirects: 8, ReadTimeout: harness.Timeout,
	})
}

// fill writes keys, every other one with a lifetime, and waits until the replicas have them.
func fill(t *testing.T, cluster *harness.Cluster, keys int) dataset {
	t.Helper()
	d := dataset{t, cluster.Addrs(), keys}
	client := d.connect()
	defer client.Close()
	pipeline := client.Pipeline()
	for index := range keys {
		pipeline.Set(t.Context(), key(index), value(index), time.Duration(index%2)*lifetime)
	}
	if _, err := pipeline.Exec(t.Context()); err != nil {
		t.Fatal(err)
	}
	for shard, master := range cluster.Masters {
		for _, replica := range cluster.Replicas[shard] {
			replica.Connect().Await(master.Must("DBSIZE").String(), "DBSIZE")
		}
	}
	return d
}

// verify checks every value and lifetime, that no master holds more than those keys and extra others, and
// that no migration has left a mark.
func (d dataset) verify(dashboard console, extra int) {
	d.t.Helper()
	seen := dashboard.await("each key is on one master, and no slot is open", func(cluster api.Cluster) bool {
		keys := int64(0)
		for _, shard := range cluster.Shards {
			if keys += shard.Master.Keys; len(shard.Master.OpenSlots) > 0 {
				return false
			}
		}
		return keys == int64(d.keys+extra) && cluster.SlotsServed == 16384
	})
	d.addrs = []string{seen.Shards[0].Master.Addr}
	values, lifetimes := make([]*redis.StringCmd, d.keys), make([]*redis.DurationCmd, d.keys)
	harness.Eventually(d.t, func() error { // Only a redirect to a node that has just died is worth another try.
		client := d.connect()
		defer client.Close()
		pipeline := client.Pipeline()
		for index := range d.keys {
			values[index], lifetimes[index] = pipeline.Get(d.t.Context(), key(index)), pipeline.TTL(d.t.Context(), key(index))
		}
		if _, err := pipeline.Exec(d.t.Context()); !errors.Is(err, redis.Nil) {
			return err
		}
		return nil
	})
	for index := range d.keys {
		left := lifetimes[index].Val()
		if values[index].Val() != value(index) || (left > lifetime/2 && left <= lifetime) != (index%2 == 1) {
			d.t.Fatalf("%v; %v", values[index], lifetimes[index])
		}
	}
}

const counters = 64

// count pipelines increments of counters all over the cluster, through a proxy, until the function that it
// returns is called. Each must count exactly once, and in order.
func (c console) count() (stop func()) {
	c.t.Helper()
	client := harness.StartProxy(c.t, c.Etcd, "--timeout", harness.Timeout.String()).Connect()
	client.Await("+PONG", "PING")
	const depth = 3
	var round []byte
	for index := range depth * counters {
		round = harness.Encode(round, "INCR", fmt.Sprint("counter:", index%counters))
	}
	ctx, cancel := context.WithCancel(c.t.Context())
	var group sync.WaitGroup
	group.Go(func() {
		for done := 0; done == 0 || ctx.Err() == nil; done += depth {
			if err := client.TrySendRaw(round); err != nil {
				c.t.Error(err)
				return
			}
			for index := range depth * counters {
				if got, err := client.TryReceive(); got.Int != int64(done+index/counters+1) {
					c.t.Errorf("increment %d of counter %d gave %v, %v", done+index/counters+1, index%counters, got, err)
					return
				}
			}
			time.Sleep(20 * time.Millisecond) // Bounds the load.
		}
	})
	stop = sync.OnceFunc(func() {
		cancel()
		group.Wait()
	})
	c.t.Cleanup(stop)
	return stop
}

// ctl runs `shoal ctl`, which must exit with code.
func (c console) ctl(code int, command string) string {
	c.t.Helper()
	output, got := c.Ctl(strings.Fields(command)...)
	if got != code {
		c.t.Fatalf("ctl %s: exit code %d, want %d:\n%s", command, got, code, output)
	}
	return output
}

func (c console) submit(request api.Request) api.Plan {
	c.t.Helper()
	plan, err := c.Submit(c.t.Context(), request)
	if err != nil {
		c.t.Fatal(err)
	}
	return plan
}

func (c console) awaitPlan(id int64, what string, holds func(api.Plan) bool) (plan api.Plan) {
	c.t.Helper()
	harness.Eventually(c.t, func() (err error) {
		if plan, err = c.Plan(c.t.Context(), id); err != nil || holds(plan) {
			return err
		}
		if plan.State.Finished() {
			c.t.Fatalf("the plan ended before %s: %+v", what, plan)
		}
		return fmt.Errorf("still waiting until %s: %+v", what, plan)
	})
	return plan
}

func (c console) awaitDone(id int64) {
	c.t.Helper()
	c.awaitPlan(id, "it is done", func(plan api.Plan) bool { return plan.State == api.PlanDone })
}

// eachKind runs a test over our nodes, which stream, and over a mixed cluster, which moves keys the classic way.
func eachKind(t *testing.T, test func(*testing.T, []harness.Kind)) {
	t.Parallel()
	for name, kinds := range map[string][]harness.Kind{"streaming": ours, "classic": mixed} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, kinds)
		})
	}
}
