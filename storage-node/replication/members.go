package replication

import (
	"log/slog"
	"maps"
	"math"
	"slices"
	"time"
)

// lagTimeout is how long a replica may hold up a commit before the master starts to go on without it.
const lagTimeout = time.Second

// membership is which replicas a lossless master waits for. It keeps one rule:
// whoever could be elected has every committed write.
//
// A replica that has nearly caught up is first made to join: commits wait for it,
// but it cannot be elected. Once it has all that was committed before, it is
// proposed as a member. One that falls behind is proposed out, and commits go on
// waiting for it until the electorate has stored that. A master that cannot reach
// a majority therefore commits nothing that its replicas lack.
//
// Without a log the last member is never let go. It holds the only other copy of
// the committed writes, and only as a member can it take over.
type membership struct {
	joining   map[string]bool
	members   map[string]bool
	electable []string
	known     bool
	// needsLog says that commits wait for the log, because no member would take over.
	needsLog bool
	// target is the committed offset of a moment ago, which a replica must reach to join.
	target   int64
	targetAt time.Time
	// proposed is used by the committer's goroutine alone.
	proposed []string
}

func newMembership() membership {
	return membership{joining: map[string]bool{}, members: map[string]bool{}}
}

func (m *membership) isMember(identity string) bool { return m.members[identity] }

// identity is the replica's name as a member, or empty if it cannot be one. In a
// cluster that needs a node id, which a stock Redis does not give.
func (p *replica) identity() string {
	switch {
	case p.legacy || p.snapshotOnly:
		return ""
	case p.replication.cluster.Electorate != nil:
		return p.nodeID
	}
	return p.address
}

// acknowledgedBy returns how much of the stream a replica is known to have: -1 if it is not connected.
func (c *committer) acknowledgedBy(identity string) int64 {
	for _, p := range slices.Backward(c.replication.replicas) {
		if p.identity() == identity && p.ctx.Err() == nil {
			return p.offset
		}
	}
	return -1
}

func (c *committer) acknowledgedByAll() int64 {
	offset := int64(math.MaxInt64)
	for identity := range c.joining {
		offset = min(offset, c.acknowledgedBy(identity))
	}
	for identity := range c.members {
		offset = min(offset, c.acknowledgedBy(identity))
	}
	for _, identity := range c.electable {
		offset = min(offset, c.acknowledgedBy(identity))
	}
	return offset
}

// inStep reports whether a replica has all that is committed, and holds up nothing for long.
func (c *committer) inStep(identity string, now time.Time) bool {
	offset := c.acknowledgedBy(identity)
	lacking := slices.IndexFunc(c.marks, func(m mark) bool { return m.offset > offset })
	return offset >= 0 && (lacking < 0 || now.Sub(c.marks[lacking].made) < lagTimeout)
}

func (c *committer) anyMemberInStep(now time.Time) bool {
	for identity := range c.members {
		if c.inStep(identity, now) {
			return true
		}
	}
	return false
}

func (c *committer) reviewMembers(now time.Time, hasLog bool) {
	for _, p := range c.replication.replicas {
		if identity := p.identity(); identity != "" && !c.members[identity] && p.offset >= c.target && c.inStep(identity, now) {
			c.joining[identity] = true
		}
	}
	for identity := range c.joining {
		switch {
		case !c.inStep(identity, now):
			delete(c.joining, identity)
		case c.acknowledgedBy(identity) >= c.committed.offset:
			slog.Info("A replica has every acknowledged write, and may be elected", "replica", identity)
			delete(c.joining, identity)
			c.members[identity] = true
		}
	}
	if hasLog || c.anyMemberInStep(now) {
		maps.DeleteFunc(c.members, func(identity string, _ bool) bool {
			behind := !c.inStep(identity, now)
			if behind {
				slog.Warn("A replica fell behind, and may not be elected until it catches up", "replica", identity)
			}
			return behind
		})
	}
	if now.Sub(c.targetAt) >= tickInterval {
		c.target, c.targetAt = c.committed.offset, now
	}
}

// mayResume is false for an electable replica that comes back with less than it
// once acknowledged, from an old snapshot. A resumed replica stands for election
// at once, but one that loads a new snapshot only when it has it all.
func (c *committer) mayResume(p *replica, offset int64) bool {
	identity := p.identity()
	return offset >= c.committed.offset || !c.members[identity] && !slices.Contains(c.electable, identity)
}
