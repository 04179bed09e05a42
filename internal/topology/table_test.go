package topology

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const clusterNodes = `a :7000@17000 myself,master - 0 0 1 connected 0-99 200 [5->-b] [300-<-b]
b ::1:7001@17001,b.example,shard-id=1 master,fail? - 0 0 2 connected 90-199 201-16383
c 127.0.0.1:7002@17002 slave,fail a 0 0 1 disconnected
d 127.0.0.1:7003@17003 handshake - 0 0 0 connected
e :0@0 master,noaddr - 0 0 0 disconnected
`

func TestFromClusterNodes(t *testing.T) {
	table, err := FromClusterNodes(clusterNodes, "localhost:7000")
	if err != nil {
		t.Fatal(err)
	}
	want := &Table{Shards: []Shard{
		{Master: Node{ID: "a", Addr: "localhost:7000"}, Replicas: []Node{{ID: "c", Addr: "127.0.0.1:7002", Failed: true}}, Slots: Ranges{{First: 0, Last: 89}, {First: 200, Last: 200}}, Epoch: 1},
		{Master: Node{ID: "b", Addr: "[::1]:7001", Hostname: "b.example"}, Slots: Ranges{{First: 90, Last: 199}, {First: 201, Last: 16383}}, Epoch: 2},
		{Master: Node{ID: "e"}},
	}}
	if difference := cmp.Diff(want, table); difference != "" {
		t.Error(difference)
	}
	members, _ := ParseMembers(clusterNodes, "")
	if members[0].Migrating[5] != "b" || members[0].Importing[300] != "b" || !members[1].Connected {
		t.Errorf("marks or flags are missing: %+v", members[:2])
	}
}

func FuzzFromClusterNodes(f *testing.F) {
	f.Add(clusterNodes)
	for _, damage := range [][2]string{{"16383", "16384"}, {"0-99", "99-0"}, {":7000@17000", "7000"}, {"[5->-b]", "[->-]"}, {" connected", ""}} {
		f.Add(strings.Replace(clusterNodes, damage[0], damage[1], 1))
	}
	f.Fuzz(func(t *testing.T, text string) {
		if table, err := FromClusterNodes(text, "localhost:1"); err == nil {
			if err := table.Validate(); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestParseRanges(t *testing.T) {
	for text, want := range map[string]string{"7": "7", "10-19, 0-9,15,30": "0-19,30", "0-16383": "0-16383"} {
		if ranges, err := ParseRanges(text); err != nil || ranges.String() != want {
			t.Errorf("%q gave %v, %v", text, ranges, err)
		}
	}
	for _, text := range []string{"", "16384", "-1", "5-4", "1,,2", "a", "1-2-3"} {
		if ranges, err := ParseRanges(text); err == nil {
			t.Errorf("%q gave %v", text, ranges)
		}
	}
}
