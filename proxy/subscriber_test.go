package proxy

import (
	"testing"

	"shoal/internal/topology"
	"shoal/proxy/placement"
)

func TestADemotedSourceGivesNoNotifications(t *testing.T) {
	home, source := &backend{address: "home", master: true}, &backend{address: "source"}
	table := &topology.Table{Shards: []topology.Shard{{Master: topology.Node{Addr: source.address}}}}
	s := &subscriber{source: source, client: &client{worker: &worker{home: home, layout: &placement.Layout{Table: table}}}}
	if !s.notifiedBy(home) || s.notifiedBy(source) {
		t.Error("the home must be heard, and a replica must not")
	}
	if source.master = true; s.notifiedBy(source) {
		t.Error("a source that has lost its slots is heard")
	}
	if table.Shards[0].Slots = (topology.Ranges{{First: 1, Last: 1}}); !s.notifiedBy(source) {
		t.Error("a source that still has slots is not heard")
	}
}
