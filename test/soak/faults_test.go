package soak_test

import (
	"time"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

// fault breaks something, and returns with every process running again.
type fault struct {
	name   string
	strike func(*deployment)
}

var faults = []fault{
	{"kill a master", func(d *deployment) {
		node := d.anyShard().mortal
		d.promote(node)
		d.crash(node.Process)
	}},
	{"kill a replica", func(d *deployment) { d.crash(d.anyShard().mortal.Process) }},
	{"freeze a master", func(d *deployment) { d.freeze(d.anyShard().lasting.Process) }},
	{"freeze a replica", func(d *deployment) { d.freeze(d.anyShard().mortal.Process) }},
	{"kill a proxy", func(d *deployment) { d.crash(d.proxies.mortal.Process) }},
	{"drain a proxy", func(d *deployment) {
		d.proxies.mortal.Stop()
		d.proxies.mortal.Process.Start()
	}},
	{"freeze a proxy", func(d *deployment) { d.freeze(d.proxies.lasting.Process) }},
	{"freeze a dashboard", func(d *deployment) { d.freeze(d.dashboards.lasting.Process) }},
	{"freeze etcd", func(d *deployment) { d.freeze(d.etcd) }},
	{"move slots, and kill a dashboard meanwhile", func(d *deployment) {
		d.moveSlotsAndBack(func() { d.dashboards.mortal.Restart() })
	}},
	{"move slots, and freeze a master meanwhile", func(d *deployment) {
		d.moveSlotsAndBack(func() { d.freeze(d.anyShard().lasting.Process) })
	}},
	{"add and remove a replica", func(d *deployment) {
		d.carryOut(api.Request{Operation: api.AddReplica, Nodes: []string{d.spare.Addr}, Shard: d.anyShard().lasting.Addr})
		d.carryOut(api.Request{Operation: api.RemoveReplica, Node: d.spare.Addr})
	}},
}

func (d *deployment) anyShard() pair[*harness.Server] { return d.shards[d.random.IntN(len(d.shards))] }

// outage is sometimes too short for a failover or for a lease to end, and mostly long enough.
func (d *deployment) outage() { time.Sleep(time.Duration(d.random.Int64N(int64(3 * nodeTimeout)))) }

func (d *deployment) crash(process *harness.Process) {
	process.Kill()
	d.outage()
	process.Start()
}

func (d *deployment) freeze(process *harness.Process) {
	process.Freeze()
	d.outage()
	process.Thaw()
}

// moveSlotsAndBack moves slots of the first shard, among them slot 0, whose owner carries pub/sub.
func (d *deployment) moveSlotsAndBack(meanwhile func()) {
	const slots, bytesPerSecond = "0-1999", 50 << 10
	target := d.shards[1+d.random.IntN(len(d.shards)-1)].lasting
	plan := d.submit(api.Request{Operation: api.MoveSlots, Slots: slots, Shard: target.Addr, BytesPerSecond: bytesPerSecond})
	time.Sleep(time.Duration(d.random.Int64N(int64(time.Second))))
	meanwhile()
	d.finish(plan)
	d.awaitHealthy()
	d.carryOut(api.Request{Operation: api.MoveSlots, Slots: slots, Shard: d.shards[0].lasting.Addr})
}
