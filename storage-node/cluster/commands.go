package cluster

import (
	"context"
	"strings"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/commands"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errDisabled   = "ERR This instance has cluster support disabled"
)

// A handler serves a command that exists only in cluster mode.
type handler struct {
	run       func(*Cluster, *engine.Call)
	wholeNode bool // it looks at keys, so it needs every stripe
}

var handlers = map[string]handler{
	"asking":    {run: func(_ *Cluster, call *engine.Call) { call.Client.Asking = true; call.OK() }},
	"readonly":  {run: func(_ *Cluster, call *engine.Call) { call.Client.ReadOnly = true; call.OK() }},
	"readwrite": {run: func(_ *Cluster, call *engine.Call) { call.Client.ReadOnly = false; call.OK() }},

	"cluster|count-failure-reports": {run: (*Cluster).countFailureReports},
	"cluster|countkeysinslot":       {run: (*Cluster).countKeysInSlot, wholeNode: true},
	"cluster|getkeysinslot":         {run: (*Cluster).getKeysInSlot, wholeNode: true},
	"cluster|info":                  {run: inEffect((*Cluster).info)},
	"cluster|keyslot":               {run: func(_ *Cluster, call *engine.Call) { call.Int(int64(slot.Of(call.Args[2]))) }},
	"cluster|links":                 {run: (*Cluster).listLinks},
	"cluster|myid":                  {run: func(c *Cluster, call *engine.Call) { call.BulkString(c.ID()) }},
	"cluster|nodes":                 {run: inEffect((*Cluster).listNodes)},
	"cluster|replicas":              {run: inEffect((*Cluster).listReplicas)},
	"cluster|shards":                {run: inEffect((*Cluster).listShards)},
	"cluster|slaves":                {run: inEffect((*Cluster).listReplicas)},
	"cluster|slots":                 {run: inEffect((*Cluster).listSlots)},

	"cluster|addslots":      {run: (*Cluster).addSlots},
	"cluster|addslotsrange": {run: (*Cluster).addSlots},
	"cluster|delslots":      {run: (*Cluster).deleteSlots},
	"cluster|delslotsrange": {run: (*Cluster).deleteSlots},
	"cluster|flushslots":    {run: (*Cluster).flushSlots, wholeNode: true},
	"cluster|setslot":       {run: (*Cluster).setSlot, wholeNode: true},

	"cluster|bumpepoch":        {run: (*Cluster).bumpEpoch},
	"cluster|failover":         {run: (*Cluster).failover},
	"cluster|forget":           {run: (*Cluster).forget},
	"cluster|meet":             {run: (*Cluster).meet},
	"cluster|replicate":        {run: (*Cluster).replicate, wholeNode: true},
	"cluster|reset":            {run: (*Cluster).reset, wholeNode: true},
	"cluster|saveconfig":       {run: (*Cluster).saveConfig},
	"cluster|set-config-epoch": {run: (*Cluster).setConfigEpoch},
}

// Disable registers what a node that is not in a cluster answers.
func Disable(e *engine.Engine) {
	for name := range handlers {
		e.Handle(name, func(call *engine.Call) { call.Error(errDisabled) })
	}
	registerMultiSlot(e)
}

func registerMultiSlot(e *engine.Engine) {
	e.Offer("multislot")
	e.Handle("shoal|multislot", func(call *engine.Call) { call.Client.MultiSlot = true; call.OK() })
}

func (c *Cluster) register() {
	e := c.engine
	for name, h := range handlers {
		e.HandleCommand(name, engine.Command{Run: func(call *engine.Call) { h.run(c, call) }, WholeNode: h.wholeNode})
	}
	e.Handle("publish", c.publish)
	e.Handle("spublish", c.publish)
	e.HandleCommand("shoal|scan", engine.Command{Run: c.scan, WholeNode: true})
	registerMultiSlot(e)
}

// publish delivers a message here and sends it over the bus, which reaches the replicas too.
func (c *Cluster) publish(call *engine.Call) {
	commands.Publish(call)
	channel, payload, sharded := call.Args[1], call.Args[2], call.Spec.Is(command.ShardChannels)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.publishTo, c.publication = c.machine.AppendPublication(c.publishTo[:0], c.publication[:0], channel, payload, sharded)
	for _, id := range c.publishTo {
		c.send(id, c.publication)
	}
	if cap(c.publication) > keptBufferSize {
		c.publication = nil
	}
}

// scan is SHOAL SCAN. It is routed by its cursor's slot, and stops at the first slot that is served elsewhere.
func (c *Cluster) scan(call *engine.Call) {
	if cursor, ok := resp.ParseInt(call.Args[2]); ok && cursor >= 0 && store.Cursor(cursor).Slot() < slot.Count {
		verdict := c.routeSlot(call, store.Cursor(cursor).Slot())
		if verdict == engine.Proceed && c.checkValidity(call) != engine.Proceed {
			verdict = errDown
		}
		if verdict != engine.Proceed {
			call.Error(string(verdict))
			return
		}
	}
	commands.Scan(call, call.Args[2:], c.View().shardSlots.Has)
}

// update makes a change, and answers OK once that is durable and in effect.
func (c *Cluster) update(call *engine.Call, input func(*bus.Machine) error) {
	round, err := c.change(input)
	c.answer(call, round, err, "OK")
}

// answer replies for a change. Inside a transaction or script it cannot wait, so whatever follows that does.
func (c *Cluster) answer(call *engine.Call, round uint64, err error, status string) {
	switch {
	case err != nil:
		call.Error("ERR " + err.Error())
	case !call.CanWait():
		c.holdClients(round)
		call.Simple(status)
	default:
		call.Go(func(ctx context.Context, reply *resp.Writer) {
			_ = c.await(context.WithoutCancel(ctx), round) // a client that has stopped sending still gets its answer
			reply.Simple(status)
		})
	}
}

func is(arg []byte, word string) bool { return strings.EqualFold(string(arg), word) }
