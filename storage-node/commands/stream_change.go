package commands

import (
	"fmt"
	"slices"

	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
)

// A groupChange is a read or a claim at work on a consumer group. What those do
// depends on the clock, so each step goes to the effect stream as a command that
// states its outcome, and that a stock Redis replica understands too.
type groupChange struct {
	stream.GroupEditor
	call      *engine.Call
	stream    *stream.Stream
	key, name []byte
	changed   bool
}

// editGroup opens a group that is known to exist.
func editGroup(c *engine.Call, key, name []byte) groupChange {
	s, _ := engine.Write[*stream.Stream](c, key)
	editor, _ := s.EditGroup(name)
	return groupChange{GroupEditor: editor, call: c, stream: s, key: key, name: name}
}

func noSuchGroup(key, name []byte) string {
	return fmt.Sprintf("NOGROUP No such key '%s' or consumer group '%s'", key, name)
}

// readGroup looks up the key and the group that a command names first, or replies with an error.
func readGroup(c *engine.Call) (group *stream.Group, ok bool) {
	s, ok := engine.Read[*stream.Stream](c, c.Args[1])
	if s != nil {
		group = s.Group(c.Args[2])
	}
	if ok && group == nil {
		c.Error(noSuchGroup(c.Args[1], c.Args[2]))
	}
	return group, group != nil
}

var (
	wordXGroup, wordCreateConsumer = []byte("XGROUP"), []byte("CREATECONSUMER")
	wordSetID, wordEntriesRead     = []byte("SETID"), []byte("ENTRIESREAD")
	wordZero, wordTime             = []byte("0"), []byte("TIME")
	wordRetryCount                 = []byte("RETRYCOUNT")
	wordForce, wordJustID          = []byte("FORCE"), []byte("JUSTID")
)

// consumer returns a consumer, which it creates if need be and marks as seen.
func (g *groupChange) consumer(name []byte) *stream.Consumer {
	consumer, created := g.TouchConsumer(name, g.call.Now)
	if created {
		g.changed = true
		g.call.Notify(g.key, engine.EventStream, "xgroup-createconsumer")
		g.call.PropagateCommand(wordXGroup, wordCreateConsumer, g.key, g.name, name)
	}
	return consumer
}

// assign makes entries pending for a consumer.
func (g *groupChange) assign(consumer *stream.Consumer, deliveryTime, deliveryCount int64, ids ...stream.ID) {
	for _, id := range ids {
		g.Assign(id, consumer, deliveryTime, deliveryCount)
	}
	c := g.call
	if g.changed = true; !c.Propagating() {
		return
	}
	const idsPerEffect = 1000
	for part := range slices.Chunk(ids, idsPerEffect) {
		effect := append(make([][]byte, 0, 16), g.name, []byte(consumer.Name()), wordZero)
		for _, id := range part {
			effect = append(effect, streamIDText(id))
		}
		effect = append(effect, wordTime, c.Number(deliveryTime), wordRetryCount, c.Number(deliveryCount), wordForce, wordJustID)
		c.Propagate("XCLAIM", g.key, effect...)
	}
}

// forget takes an entry that the stream no longer holds off the pending lists.
func (g *groupChange) forget(id stream.ID) {
	if g.Acknowledge(id) {
		g.changed = true
		g.call.Propagate("XACK", g.key, g.name, streamIDText(id))
	}
}

// propagatePosition reports that the group's place in the stream has moved.
func (g *groupChange) propagatePosition() {
	if g.changed = true; g.call.Propagating() {
		g.call.PropagateCommand(wordXGroup, wordSetID, g.key, g.name, streamIDText(g.LastID()), wordEntriesRead, g.call.Number(g.EntriesRead()))
	}
}

func (g *groupChange) finish() {
	if g.changed {
		g.call.Altered(g.key)
		g.call.PropagateNothing()
	}
}
