package simulation

// Checkers watch a run from outside. They share no code with the Machine.

import (
	"bytes"
	"fmt"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
)

type checker interface {
	// sent sees each message as it leaves.
	sent(from, to *node, message *bus.Message)
	// applied sees a node's role and config epoch just before they take effect.
	applied(n *node, master string, epoch uint64)
	// served sees a master about to answer for a shard.
	served(n *node, shard int)
}

// blind is embedded by checkers for what they do not watch.
type blind struct{ *world }

func (blind) sent(_, _ *node, _ *bus.Message) {}
func (blind) applied(*node, string, uint64)   {}
func (blind) served(*node, int)               {}

func newCheckers(w *world) []checker {
	return []checker{
		&oneWinner{blind{w}, map[uint64]*node{}, map[*node]uint64{}},
		&oneStoredVote{blind{w}, map[ballot]*node{}},
		&risingEpochs{blind{w}, map[*node]uint64{}, map[*node]uint64{}},
		&nothingLost{blind{w}},
	}
}

// oneWinner checks that no two nodes win one epoch, be they replicas or masters that stand again.
// CLUSTER FAILOVER TAKEOVER wins nothing: it asks nobody, so nobody can refuse it an epoch.
type oneWinner struct {
	blind
	winners map[uint64]*node
	stood   map[*node]uint64 // the epoch of each node's last candidacy
}

func (c *oneWinner) sent(from, _ *node, message *bus.Message) {
	if message.Type == bus.VoteRequest {
		c.stood[from] = message.CurrentEpoch
	}
}

func (c *oneWinner) applied(n *node, master string, epoch uint64) {
	if master != "" || epoch == n.takenEpoch || (n.master == "" && c.stood[n] != epoch) {
		return
	}
	if other := c.winners[epoch]; other != nil && other != n {
		c.failf("%s and %s both won epoch %d", other.name, n.name, epoch)
	}
	c.winners[epoch] = n
}

// oneStoredVote checks that a master votes once an epoch, and only after storing that it has.
type oneStoredVote struct {
	blind
	votes map[ballot]*node
}

type ballot struct {
	voter *node
	epoch uint64
}

func (c *oneStoredVote) sent(from, to *node, message *bus.Message) {
	if message.Type != bus.Vote {
		return
	}
	key := ballot{from, message.CurrentEpoch}
	if other := c.votes[key]; other != nil && other != to {
		c.failf("%s voted for %s and %s in epoch %d", from.name, other.name, to.name, key.epoch)
	}
	c.votes[key] = to
	var stored uint64
	_, rest, _ := bytes.Cut(from.config, []byte("lastVoteEpoch"))
	if _, err := fmt.Sscan(string(rest), &stored); err != nil || stored < key.epoch {
		c.failf("%s voted in epoch %d with %d on its disk", from.name, key.epoch, stored)
	}
}

// risingEpochs checks that the epochs that a node states never fall, restarts included.
type risingEpochs struct {
	blind
	current, config map[*node]uint64
}

func (c *risingEpochs) sent(from, _ *node, message *bus.Message) {
	if message.CurrentEpoch < c.current[from] {
		c.failf("the current epoch of %s fell from %d to %d", from.name, c.current[from], message.CurrentEpoch)
	}
	c.current[from] = message.CurrentEpoch
	if message.Master == "" {
		if message.ConfigEpoch < c.config[from] {
			c.failf("the config epoch of %s fell from %d to %d", from.name, c.config[from], message.ConfigEpoch)
		}
		c.config[from] = message.ConfigEpoch
	}
}

// nothingLost checks that in lossless mode whoever answers has every acknowledged write.
type nothingLost struct{ blind }

func (c *nothingLost) served(n *node, shard int) {
	if c.lossless && !n.data.includes(c.acked[shard]) {
		c.failf("%s serves shard %d at offset %d without acknowledged write %d", n.name, shard, n.data.offset(), c.acked[shard].offset())
	}
}

// converged checks that every slot has one owner, that every node agrees on all
// owners, roles and addresses, and that nobody is thought to be failing.
func (w *world) converged() error {
	var covered slot.Set
	owned := 0
	for _, n := range w.nodes {
		if !n.running() || !n.health.Up || len(n.machine.Nodes()) != len(w.nodes) {
			return fmt.Errorf("%s is not up, or does not know everybody", n.name)
		}
		me := n.machine.Myself()
		if me.Master != nil && me.Master.Master != nil {
			return fmt.Errorf("%s replicates a replica", n.name)
		}
		owned += me.SlotCount
		for i, word := range me.Slots {
			covered[i] |= word
		}
	}
	if owned != slot.Count || covered.Len() != slot.Count {
		return fmt.Errorf("masters claim %d slots, %d of them distinct", owned, covered.Len())
	}
	for _, observer := range w.nodes {
		for _, n := range w.nodes {
			truth, view := n.machine.Myself(), observer.machine.Node(n.id)
			switch {
			case view == nil || view.Is(bus.FlagSuspected|bus.FlagFailed) || (observer != n && view.Address.IP != n.ip):
				return fmt.Errorf("%s is out of touch with %s", observer.name, n.name)
			case masterID(view) != masterID(truth) || (view.Slots != truth.Slots && *view.Slots != *truth.Slots) || !view.Is(bus.FlagMaster|bus.FlagReplica):
				return fmt.Errorf("%s is wrong about the role or slots of %s", observer.name, n.name)
			}
		}
	}
	return nil
}

func masterID(n *bus.Node) string {
	if n.Master == nil {
		return ""
	}
	return n.Master.ID
}
