package simulation

import (
	"flag"
	"strconv"
	"strings"
	"testing"
	"time"
)

var scales = flag.String("scale", "30", "the cluster sizes that TestScale measures, separated by commas")

// TestScale reports, for clusters with one replica a master and Redis's default
// node timeout, how long they take to form and to fail over, and what they send at rest.
func TestScale(t *testing.T) {
	for text := range strings.SplitSeq(*scales, ",") {
		size, err := strconv.Atoi(text)
		if err != nil || size < 6 {
			t.Fatalf("-scale takes sizes of 6 or more, not %q", text)
		}
		w := newWorld(t, plan{seed: 1, shards: size / 2, replicas: 1, timeout: 15 * time.Second, large: true})
		w.form()
		formed := w.now - origin
		w.run(w.timeout)

		w.metering = true
		w.run(w.timeout)
		w.metering = false
		traffic := float64(w.bytesSent()) / float64(len(w.nodes)) / w.timeout.Seconds()

		w.nodes[0].config = w.nodes[0].machine.Config()
		w.nodes[0].crash(true)
		replaced := w.awaitServer(0, w.replica(0, 0), w.timeout*5/4)
		w.nodes[0].start()
		rejoined := w.await("the old master to rejoin", 2*w.timeout, w.converged)
		t.Logf("%d nodes: formed in %v; %.1f kB/s sent by each at rest; a silent master replaced in %v; all agree %v after it returns",
			len(w.nodes), formed, traffic/1000, replaced, rejoined)
	}
}

func (w *world) bytesSent() (total int) {
	for _, n := range w.nodes {
		total += n.bytesSent
	}
	return total
}
