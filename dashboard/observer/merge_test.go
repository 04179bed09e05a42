package observer

import (
	"fmt"
	"strings"
	"testing"

	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

// view makes the report of a node from lines of "id flags master epoch slots", the first its own. A node's
// address is its ID and a port.
func view(t *testing.T, lines ...string) *nodes.Report {
	t.Helper()
	var text string
	for index, line := range lines {
		fields := strings.Fields(line)
		if index == 0 {
			fields[1] += ",myself"
		}
		text += fmt.Sprintf("%s %[1]s:1@2 %s %s 0 0 %s connected %s\n", fields[0], fields[1], fields[2], fields[3], strings.Join(fields[4:], " "))
	}
	members, err := topology.ParseMembers(text, "")
	if err != nil {
		t.Fatal(err)
	}
	report := &nodes.Report{Addr: members[0].Addr, Self: members[0], Members: map[string]topology.Member{}, Info: map[string]string{"cluster_state": "ok"}}
	for _, member := range members {
		report.Members[member.ID] = member
	}
	return report
}

func at(addr string, report *nodes.Report) *nodes.Report {
	report.Addr = addr
	return report
}

func TestMerge(t *testing.T) {
	const a, b, c = "a master - 1 0-99", "b master - 2 100-16383", "c slave a 1"
	published, _ := topology.FromClusterNodes("a a:1@2 myself,master - 0 0 1 connected 0-99\nb b:1@2 master - 0 0 2 connected 100-16383\nc c:1@2 slave a 0 0 1 connected", "")
	for name, test := range map[string]struct {
		reports []*nodes.Report
		want    string
	}{
		"a silent node is as its peers say": {
			[]*nodes.Report{view(t, b, a, c)}, "a?[0-99] c? b[100-16383]"},
		"a deposed master that has not heard loses to the higher epoch": {
			[]*nodes.Report{view(t, a, b, c), view(t, b, a, c), view(t, "c master - 3 0-99", "a master - 1", b)}, "c[0-99] b[100-16383] a[]"},
		"a node that was reset is a spare": {
			[]*nodes.Report{view(t, a, b), view(t, b, a), view(t, "c master - 0")}, "a[0-99] b[100-16383] spare c"},
		"a node that was forgotten does not count, whatever it remembers": {
			[]*nodes.Report{view(t, a, b), view(t, b, a), view(t, "c master - 9 0-99", b)}, "a[0-99] b[100-16383]"},
		"a stranger at a member's address is not the member": {
			[]*nodes.Report{view(t, b, a, c), at("a:1", view(t, "x master - 9 0-16383", "y master - 8"))}, "a?[0-99] c? b[100-16383]"},
		"a cluster that is down is not given up for a foreign seed": {
			[]*nodes.Report{view(t, "x master - 9 0-16383")}, "a?[0-99] c? b?[100-16383]"},
		"a cluster made anew at the same addresses replaces it": {
			[]*nodes.Report{at("a:1", view(t, "x master - 1 0-16383")), at("b:1", view(t, "y master - 0")), at("c:1", view(t, "z master - 0"))},
			"x[0-16383] spare y spare z replaces"},
	} {
		found := survey{reports: map[string]*nodes.Report{}}
		for _, report := range test.reports {
			found.reports[report.Addr], found.pointedAt = report, append(found.pointedAt, report.Addr)
		}
		observation := merge(found, published, published)
		var words []string
		for _, shard := range observation.Cluster.Shards {
			for index, node := range shard.Nodes() {
				word := node.ID
				if !node.Up() {
					word += "?"
				}
				if index == 0 {
					word += "[" + shard.Slots.String() + "]"
				}
				words = append(words, word)
			}
		}
		for _, spare := range observation.Cluster.Spares {
			words = append(words, "spare "+spare.ID)
		}
		if observation.Replaces {
			words = append(words, "replaces")
		}
		if got := strings.Join(words, " "); got != test.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, test.want)
		}
	}
}
