// Package txn runs transactions, scripts and multi-key commands whose keys lie
// on several nodes, isolated as on one Redis.
//
// The node that has the client coordinates. It locks the keys at their owners in
// the order of the owners' IDs, so that coordinators cannot deadlock; runs each
// step where its key lives; and unlocks. Every node is also a participant in the
// transactions of others. The key locks themselves are the engine's.
//
// The commonest request, a plain MULTI on two nodes, first tries a shorter way:
// see express.go.
//
// Until a transaction has changed something, any setback releases all its locks
// and starts it again. Afterwards nothing is undone: the loss of a participant
// leaves the outcome unknown, and the client is told so.
//
// The package reads the cluster's view, and reaches data only through an
// engine.Holder or an engine.Scratch. It stores nothing.
package txn

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/internal/slot"
	"shoal/storage-node/cluster"
	"shoal/storage-node/engine"
)

var (
	execSpec      = command.MustByName("exec")
	watchSpec     = command.MustByName("watch")
	streamEndSpec = command.MustByName("xrevrange")
	unwatchSpec   = command.MustByName("unwatch")
)

// Service is a node's coordinator and participant.
type Service struct {
	engine  *engine.Engine
	cluster *cluster.Cluster
	members pool
	// expressLinks has each loop's links, by node ID. Only that loop uses them.
	expressLinks []map[string]*expressLink
	// epoch is the start of the clock that the pulses carry.
	epoch time.Time

	// writing counts the transactions that are coordinated here and may be half applied.
	writing atomic.Int64

	coordinated, expressed, blocked, restarts, unknownOutcomes, expiredLeases, sentBytes atomic.Int64
}

// New adds cross-shard execution to a node of a cluster.
func New(e *engine.Engine, membership *cluster.Cluster) *Service {
	s := &Service{engine: e, cluster: membership, expressLinks: make([]map[string]*expressLink, e.Workers()), epoch: time.Now()}
	e.SetCoordinator(s)
	register(e, func(c *engine.Call, use engine.Use) { c.Client.Use, c.Client.MultiSlot = use, true }, s.participate)
	e.AddInfo("stats", func(_ *engine.Call, info *engine.Info) {
		info.Field("cross_shard_requests", s.coordinated.Load())
		info.Field("cross_shard_express_requests", s.expressed.Load())
		info.Field("cross_shard_blocked_clients", s.blocked.Load())
		info.Field("cross_shard_restarts", s.restarts.Load())
		info.Field("cross_shard_unknown_outcomes", s.unknownOutcomes.Load())
		info.Field("cross_shard_expired_leases", s.expiredLeases.Load())
		info.Field("cross_shard_output_bytes", s.sentBytes.Load())
	})
	return s
}

// Disable gives the package's commands to a standalone node, which has every key already.
func Disable(e *engine.Engine) {
	register(e, func(*engine.Call, engine.Use) {}, func(c *engine.Call) { c.Error("ERR This instance has cluster support disabled") })
}

func register(e *engine.Engine, declare func(*engine.Call, engine.Use), participate engine.Handler) {
	e.Offer("coordinate")
	e.Handle("shoal|participate", participate)
	e.Handle("shoal|coordinate", func(c *engine.Call) {
		use, known := map[string]engine.Use{"private": engine.Private, "shared": engine.Shared}[strings.ToLower(string(c.Args[2]))]
		if !known {
			c.Error("ERR syntax error")
			return
		}
		declare(c, use)
		c.OK()
	})
	e.Handle("shoal|acknowledge", func(c *engine.Call) {
		number, err := strconv.ParseUint(string(c.Args[2]), 10, 64)
		if err != nil {
			c.Error("ERR value is not an integer or out of range")
			return
		}
		c.Client.AcknowledgeRefusals(number)
		c.OK()
	})
}

// Spans implements engine.Coordinator. A request that has nothing to do with
// this node does not span: it is redirected, which keeps the proxies' routes fresh.
func (s *Service) Spans(c *engine.Call) bool {
	client, view := c.Client, s.cluster.View()
	switch {
	case client.Asking, c.Spec.Is(command.ShardChannels):
		return false
	case c.Spec == execSpec:
		return client.InTransaction() && (client.ForeignWatch() != nil || spansKeys(c, view, c.WatchedKeys()))
	case c.Spec == watchSpec:
		return !client.InTransaction() && spansKeys(c, view, c.WatchedKeys())
	case c.Slot >= 0 && !c.Spec.UsesPatterns(c.Args):
		// Ahead of an XREAD, a proxy asks where each stream ends, whichever node has it.
		return (c.InScript() || c.Spec == streamEndSpec) && !serves(client, view, c.Slot)
	}
	return spansKeys(c, view, nil)
}

func spansKeys(c *engine.Call, view *cluster.View, watched [][]byte) bool {
	for spec, args := range c.Commands() {
		if spec.UsesPatterns(args) || spec.OnWholeKeyspace() && view.Slots.Len() < slot.Count {
			return true
		}
	}
	anchored, foreign := c.InScript() || len(watched) > 0 || c.Client.ForeignWatch() != nil, false
	note := func(key []byte) {
		local := serves(c.Client, view, slot.Of(key))
		anchored, foreign = anchored || local, foreign || !local
	}
	for key := range c.AllKeys() {
		note(key)
	}
	for _, key := range watched {
		note(key)
	}
	return anchored && foreign
}

func serves(client *engine.Client, view *cluster.View, number int) bool {
	if view.Slots.Has(number) {
		return true
	}
	owner := view.Owner(number)
	return client.ReadOnly && owner != nil && owner.ID == view.Myself.Master
}

// Maintain closes the links that have gone unused, until ctx ends.
func (s *Service) Maintain(ctx context.Context) {
	defer s.members.closeIdle(0)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(idleTime / 4):
			s.members.closeIdle(idleTime)
		}
	}
}

// Drain waits, for one lease at most, until no transaction that this node takes
// part in is half applied. Writes must be paused, which keeps new ones from starting.
func (s *Service) Drain(ctx context.Context) {
	for started := time.Now(); s.writing.Load() > 0 || s.engine.HasLocks(engine.AnySlot); time.Sleep(time.Millisecond) {
		if ctx.Err() != nil || time.Since(started) > lease {
			slog.Warn("not waiting any longer for cross-shard transactions, which may be left partly applied")
			return
		}
	}
}
