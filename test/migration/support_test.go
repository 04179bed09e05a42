// Package migration tests the moving of slots and keys between real nodes.
package migration

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/test/harness"
)

// These tests mostly wait for node timeouts, so more can run at once than there are cores.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6") // the flag exists, and the command line still overrides it
	m.Run()
}

// moving are slots of the first of up to five masters. Keys that start with tag
// or otherTag lie in them, and keys with stayingTag on the same master but outside.
var (
	moving     = slot.Range{First: 100, Last: 999}
	tag        = "{" + harness.KeyIn(slot.Range{First: 100, Last: 499}, "m") + "}"
	otherTag   = "{" + harness.KeyIn(slot.Range{First: 500, Last: 999}, "m") + "}"
	stayingTag = "{" + harness.KeyIn(slot.Range{First: 1000, Last: 3000}, "s") + "}"
)

func begin(source, target *harness.Server, options ...any) {
	source.Must(append([]any{"CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", moving.First, moving.Last, "NODE", target.ID()}, options...)...)
}

// lastJob returns what a node reports of its newest job.
func lastJob(node *harness.Server) resp.Value {
	jobs := node.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements
	if len(jobs) == 0 {
		return resp.Value{}
	}
	return jobs[len(jobs)-1]
}

func awaitEnd(t *testing.T, node *harness.Server) (job resp.Value) {
	t.Helper()
	harness.Eventually(t, func() error {
		job = lastJob(node)
		if state := job.Field("state").Text; state != "success" && state != "failed" && state != "cancelled" {
			return fmt.Errorf("%s reports %s", node.Name, job)
		}
		return nil
	})
	return job
}

func expectEnd(t *testing.T, node *harness.Server, state, mention string) resp.Value {
	t.Helper()
	job := awaitEnd(t, node)
	if job.Field("state").Text != state || !strings.Contains(job.Field("message").Text, mention) {
		t.Fatalf("%s reports %s, want %s with %q", node.Name, job, state, mention)
	}
	return job
}

func move(t *testing.T, source, target *harness.Server) resp.Value {
	t.Helper()
	begin(source, target)
	return expectEnd(t, source, "success", "")
}

func awaitProgress(t *testing.T, target *harness.Server) {
	t.Helper()
	harness.Until(t, "the target has some keys", func() bool {
		job := lastJob(target)
		return job.Field("state").Text == "receiving" && job.Field("keys_done").Int > 0
	})
}

// fill gives the source keys that move and keys that stay, and returns its contents.
func fill(source *harness.Server) map[string]string {
	client := source.Connect()
	client.FillEveryType(tag)
	client.Pipeline(3000, func(i int) []any { return []any{"SET", fmt.Sprint([]string{tag, otherTag, stayingTag}[i%3], i), i} })
	return client.Contents()
}

// expectContents waits until the masters together hold exactly want, no key
// twice, and every replica shows what some master does.
func expectContents(t *testing.T, cluster *harness.Cluster, want map[string]string, ignored ...string) {
	t.Helper()
	harness.Eventually(t, func() error {
		all := map[string]string{}
		sizes, replicaSizes := map[int64]bool{}, map[string]int64{}
		for _, node := range cluster.Nodes {
			if !node.Running() {
				continue
			}
			client := node.Connect()
			defer client.Close()
			size := client.Do("DBSIZE").Int
			if client.Info("replication")["role"] != "master" {
				replicaSizes[node.Name] = size
				continue
			}
			if state := harness.Fields(client.Must("CLUSTER", "INFO").Text)["cluster_state"]; state != "ok" {
				return fmt.Errorf("%s is in state %s", node.Name, state)
			}
			sizes[size] = true
			for key, value := range client.Contents() {
				if _, twice := all[key]; twice && !strings.HasPrefix(key, "library") {
					return fmt.Errorf("two masters have %q", key)
				}
				all[key] = value
			}
		}
		for name, size := range replicaSizes {
			if !sizes[size] {
				return fmt.Errorf("replica %s has %d keys, and the masters %v", name, size, sizes)
			}
		}
		maps.DeleteFunc(all, func(key, _ string) bool { return len(ignored) > 0 && key == "db0 "+ignored[0] })
		if diff := cmp.Diff(want, all); diff != "" {
			return fmt.Errorf("the data differs (-want +got):\n%.2000s", diff)
		}
		return nil
	})
}

// A writer keeps writing to whichever node serves a key, until it is stopped.
type writer struct {
	// acknowledged writes must have happened, and doubtful ones may have.
	acknowledged, doubtful int64
	stop                   func()
}

// startWriter sends command(n) for the n-th write. With replicas, a write counts
// as acknowledged only once that many have it.
func startWriter(t *testing.T, addresses []string, replicas int, command func(n int64) []any) *writer {
	w, stopping := &writer{}, make(chan struct{})
	var running sync.WaitGroup
	w.stop = sync.OnceFunc(func() { close(stopping); running.Wait() })
	t.Cleanup(w.stop)
	stopped := func() bool {
		select {
		case <-stopping:
			return true
		default:
			return false
		}
	}
	running.Go(func() {
		for turn := 0; !stopped(); turn++ {
			client, err := harness.Dial(addresses[turn%len(addresses)], harness.Timeout)
			if err == nil {
				for !stopped() && w.write(client, replicas, command(w.acknowledged)) == nil {
					time.Sleep(100 * time.Microsecond) // leaves the nodes some of the processor
				}
				client.Close()
			}
			time.Sleep(2 * time.Millisecond)
		}
	})
	return w
}

func (w *writer) write(client *harness.Client, replicas int, command []any) error {
	reply, err := client.TryDo(command...)
	if err == nil && reply.Err() != nil {
		return reply.Err()
	}
	if err == nil && replicas > 0 {
		if reply, err = client.TryDo("WAIT", replicas, 100); err == nil && reply.Int < int64(replicas) {
			err = errors.New("not replicated")
		}
	}
	if err != nil {
		w.doubtful++
		return err
	}
	w.acknowledged++
	return nil
}

var counter = tag + "counter"

func startCounting(t *testing.T, cluster *harness.Cluster, replicas int) *writer {
	return startWriter(t, cluster.Addrs(), replicas, func(int64) []any { return []any{"INCR", counter} })
}

// expectCount stops a counting writer, and checks that nothing was lost or repeated.
func (w *writer) expectCount(t *testing.T, cluster *harness.Cluster) {
	t.Helper()
	w.stop()
	var count resp.Value
	harness.Eventually(t, func() (err error) {
		count, err = cluster.Owner(counter).TryDo("INCRBY", counter, 0)
		return errors.Join(err, count.Err())
	})
	if count.Int < w.acknowledged || count.Int > w.acknowledged+w.doubtful {
		t.Errorf("the count is %d after %d acknowledged and %d doubtful writes", count.Int, w.acknowledged, w.doubtful)
	}
}
