package migration

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

// A master knows which of its keys are not really its own: those of an unfinished
// import, and those of slots that it has given away. Its replicas hold them too,
// and must hide them, and delete them if they are promoted. They cannot guess: a
// key in a foreign slot may as well be the only copy, left by MIGRATE.
//
// So the master tells them, in the replication stream, where the news keeps its
// order with the keys. It names the slots "whose keys are stale unless we own
// them", as the argument of a PING, which a stock Redis replica and a log ignore.
// It repeats that for replicas that have just synced.
type leftovers struct {
	service *Service
	wake    chan struct{}

	// These change only while every stripe is held.
	announced slot.Set // as a master
	heard     slot.Set // as a replica
	hidden    slot.Set // the part of heard that this replica hides
	promoted  bool     // the other replicas may still believe the old master
}

const (
	announcementPrefix   = "shoal-stale-slots-1"
	announcementInterval = 200 * time.Millisecond
)

func (l *leftovers) init(s *Service) {
	l.service, l.wake = s, make(chan struct{}, 1)
	s.engine.ExtendWholeNode("ping", isAnnouncement, func(ping engine.Handler) engine.Handler {
		return func(c *engine.Call) {
			if c.Client.Replays() && c.Engine.Replica() && !c.Engine.Loading() && isAnnouncement(c.Args) {
				l.hear(c)
			}
			ping(c)
		}
	})
	s.storage.Installed = func(c *engine.Call) {
		l.heard = slot.Set{}
		l.hide(c)
		if c.Engine.Replica() {
			s.doubts.inherit(nil)
		}
		for _, j := range s.running() {
			j.abort(errReplaced)
		}
	}
}

func isAnnouncement(arguments [][]byte) bool {
	return len(arguments) == 2 && (bytes.HasPrefix(arguments[1], []byte(announcementPrefix)) || isDoubt(arguments[1]))
}

func (l *leftovers) hear(c *engine.Call) {
	if isDoubt(c.Args[1]) {
		l.service.doubts.hear(c.Args[1])
		return
	}
	l.heard = slot.Set{}
	if slots, err := parseRanges(bytes.Fields(c.Args[1])[1:]); err == nil {
		l.heard = *slots
	}
	l.hide(c)
}

// hide makes the keyspace hide what was heard of, unless this shard owns it.
func (l *leftovers) hide(c *engine.Call) {
	view, hidden := l.service.cluster.View(), l.heard
	for number := range hidden.All() {
		if owner := view.Owner(number); owner != nil && (owner == view.Myself || owner.ID == view.Myself.Master) {
			hidden.Remove(number)
		}
	}
	c.Keyspace().SetHidden(*c.Keyspace().Hidden().Without(&l.hidden).With(&hidden))
	l.hidden = hidden
}

func (l *leftovers) nudge() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *leftovers) run(ctx context.Context) {
	var repeat <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
		case <-repeat:
		}
		l.service.doubts.adopt()
		l.inherit(ctx)
		if repeat = nil; l.announce() {
			repeat = time.After(announcementInterval)
		}
	}
}

// inherit follows the view on a replica, and on one that was promoted hands the
// stale slots to the cluster for deletion.
func (l *leftovers) inherit(ctx context.Context) {
	s := l.service
	var stale slot.Set
	var promoted bool
	s.engine.Exclusive(func(c *engine.Call) {
		if l.heard != (slot.Set{}) {
			l.hide(c)
			stale, promoted = l.hidden, s.cluster.View().Myself.IsMaster
		}
	})
	if !promoted {
		return
	}
	var err error
	if stale.Len() > 0 {
		if err = s.cluster.Discard(ctx, &stale); err != nil {
			slog.Warn("cannot delete the keys that a slot migration left with the former master", "slots", &stale, "error", err)
		}
	}
	s.engine.Exclusive(func(c *engine.Call) {
		if l.heard, l.promoted = (slot.Set{}), true; err == nil {
			l.hidden = slot.Set{} // the cluster hides them now, and will show them again
		}
		l.hide(c)
	})
}

// announce tells the replicas of a master, and reports whether that needs repeating.
func (l *leftovers) announce() (repeat bool) {
	s := l.service
	var inDoubt bool
	s.engine.Exclusive(func(c *engine.Call) {
		if inDoubt = s.doubts.announce(c); c.Engine.Replica() {
			l.announced, l.promoted = slot.Set{}, false
			return
		}
		stale := *c.Keyspace().Hidden()
		for _, j := range s.running() {
			if j.operation == exporting {
				stale = *stale.With(j.slots)
			}
		}
		if repeat = stale.Len() > 0 || l.announced.Len() > 0 || l.promoted; !repeat || c.Engine.WritesPaused() {
			return
		}
		l.announced, l.promoted = stale, false
		c.PropagateCommand([]byte("PING"), []byte(strings.Join(slices.Insert(formatRanges(&stale), 0, announcementPrefix), " ")))
	})
	return repeat || inDoubt
}
