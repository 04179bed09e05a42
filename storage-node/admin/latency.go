package admin

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/engine"
	"shoal/storage-node/stats"
)

func (s *Server) latencyLatest(c *engine.Call) {
	events := s.latency.Events()
	c.Array(len(events))
	for _, event := range events {
		latest := event.History[len(event.History)-1]
		c.Array(4)
		c.BulkString(event.Name)
		c.Int(latest.Unix)
		c.Int(latest.Took.Milliseconds())
		c.Int(event.Worst.Milliseconds())
	}
}

// event returns the record of an event. It has no history if there is none.
func (s *Server) event(name []byte) stats.Event {
	for _, event := range s.latency.Events() {
		if event.Name == string(name) {
			return event
		}
	}
	return stats.Event{}
}

func (s *Server) latencyHistory(c *engine.Call) {
	history := s.event(c.Args[2]).History
	c.Array(len(history))
	for _, spike := range history {
		c.Array(2)
		c.Int(spike.Unix)
		c.Int(spike.Took.Milliseconds())
	}
}

func (s *Server) latencyReset(c *engine.Call) { c.Int(int64(s.latency.Reset(texts(c.Args[2:])...))) }

// barWidth is the length of the longest bar in LATENCY GRAPH.
const barWidth = 60

func (s *Server) latencyGraph(c *engine.Call) {
	event := s.event(c.Args[2])
	if event.History == nil {
		c.Error("ERR No samples available for event '" + string(c.Args[2]) + "'")
		return
	}
	low, high := event.Worst, time.Duration(0)
	for _, spike := range event.History {
		low, high = min(low, spike.Took), max(high, spike.Took)
	}
	graph := fmt.Appendf(nil, "%s - high %d ms, low %d ms (all time high %d ms)\n",
		event.Name, high.Milliseconds(), low.Milliseconds(), event.Worst.Milliseconds())
	for _, spike := range event.History {
		graph = fmt.Appendf(graph, "%6ds ago %s %d ms\n", time.Now().Unix()-spike.Unix,
			strings.Repeat("#", max(1, int(barWidth*spike.Took/high))), spike.Took.Milliseconds())
	}
	c.Verbatim("txt", string(graph))
}

var latencyAdvice = map[string]string{
	"command":      "SLOWLOG GET shows which commands these were.",
	"fast-command": "These commands do little work, so the node probably waited for a core, for memory or for a busy key.",
}

func (s *Server) latencyDoctor(c *engine.Call) {
	var report []byte
	for _, event := range s.latency.Events() {
		var sum time.Duration
		for _, spike := range event.History {
			sum += spike.Took
		}
		report = fmt.Appendf(report, "%s: %d spikes, of %d ms on average and %d ms at worst. %s\n", event.Name, len(event.History),
			sum.Milliseconds()/int64(len(event.History)), event.Worst.Milliseconds(), latencyAdvice[event.Name])
	}
	switch threshold := c.Settings.LatencyMonitorThreshold; {
	case report != nil:
		c.Verbatim("txt", string(report))
	case threshold == 0:
		c.Verbatim("txt", "Delays are not being recorded. CONFIG SET latency-monitor-threshold MILLISECONDS turns that on.\n")
	default:
		c.Verbatim("txt", fmt.Sprintf("No delay of %v or more has been recorded.\n", threshold))
	}
}

func (s *Server) latencyHistogram(c *engine.Call) {
	var wanted []*command.Spec
	for _, name := range c.Args[2:] {
		wanted = append(wanted, command.ByName(string(name)))
	}
	mark, count := c.Begin(), 0
	for spec, summary := range s.commands.All() {
		if !c.Settings.LatencyTracking || summary.Calls == 0 ||
			wanted != nil && !slices.Contains(wanted, spec) && !slices.Contains(wanted, spec.Root()) {
			continue
		}
		count++
		c.BulkString(spec.Name)
		c.Map(2)
		c.BulkString("calls")
		c.Int(summary.Calls)
		c.BulkString("histogram_usec")
		writeHistogram(c, summary)
	}
	c.EndMap(mark, count)
}

// writeHistogram leaves out the buckets that add nothing to the running count.
func writeHistogram(c *engine.Call, summary *stats.Summary) {
	mark, count, previous := c.Begin(), 0, int64(0)
	for limit, calls := range summary.Doublings() {
		if calls > previous {
			c.Int(limit.Microseconds())
			c.Int(calls)
			count, previous = count+1, calls
		}
	}
	c.EndMap(mark, count)
}
