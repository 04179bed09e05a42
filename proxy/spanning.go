package proxy

import (
	"bytes"
	"errors"
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/upstream"
)

// A request whose keys span shards goes whole to the owner of its first key,
// which coordinates it. It may wait for locks there, so it takes the client's
// private link. The proxy keeps no state of it, and so its death splits nothing.
//
// A shared link must never wait for a lock. The node refuses the request with
// LOCKED, and it is sent again on the private link. The node goes on refusing
// those keys on the shared link until the refusal is acknowledged. By then its
// client has stopped sending, so no later command of the client can overtake it.
//
// A script may find out only half way that it needs a locked or foreign key. It then
// steps aside: a push frame gives up its place on the link, and a later one brings
// its reply. Meanwhile the node refuses the link's other scripts with LOCKED.

const crossSlotError = "CROSSSLOT Keys in request don't hash to the same slot; " +
	"give keys that are used together the same hash tag, as in {user1}:a and {user1}:b"

func coordinateCommand(private bool) upstream.Command {
	if private {
		return upstream.Command{"SHOAL", "COORDINATE", "PRIVATE"}
	}
	return upstream.Command{"SHOAL", "COORDINATE", "SHARED"}
}

// spanShards readies a request that no one node can take alone, and which is not
// to be split. If a stock node has a part in it, it refuses it and reports false.
func (c *client) spanShards(r *request, keys [][]byte) bool {
	w := c.worker
	owners := []*backend{w.owner(r.slot)}
	if r.options != nil && r.options.everyShard {
		owners = w.masters()
	}
	for _, key := range keys {
		if owner := w.owner(w.slotOf(key)); !slices.Contains(owners, owner) {
			owners = append(owners, owner)
		}
	}
	owners = slices.DeleteFunc(owners, func(b *backend) bool { return b == nil })
	if w.proxy.nodes.Standalone || c.watch != nil && c.watch.link.backend.singleSlot ||
		slices.ContainsFunc(owners, func(b *backend) bool { return b.singleSlot }) {
		c.finish(r, []byte("-"+crossSlotError+"\r\n"))
		return false
	}
	if r.isolate(); r.write {
		for _, owner := range owners {
			c.noteWritten(owner)
		}
	}
	return true
}

// startsAtomically reports whether a command on the whole keyspace is to be
// coordinated, and not sent to each shard. SCAN promises too little to gain by that.
func (c *client) startsAtomically(spec *command.Spec) bool {
	w := c.worker
	return w.proxy.config.AtomicFanOut && spec.OnWholeKeyspace() && spec.Name != "scan" && !w.proxy.nodes.Standalone &&
		!slices.ContainsFunc(w.masters(), func(b *backend) bool { return b.singleSlot })
}

func (c *client) startOnEveryShard(spec *command.Spec, frame []byte) bool {
	r, ok := c.prepare(spec, nil, !spec.Is(command.ReadOnly), frame)
	if r == nil {
		return ok
	}
	if r.with().everyShard = true; c.spanShards(r, nil) {
		c.dispatch(r)
	} else {
		c.advance()
	}
	return true
}

// isolate keeps a request in order with the client's others, on whichever nodes they meet.
func (r *request) isolate() { r.with().private, r.options.isolated = true, true }

// noteReach looks at a command with so many keys, and reports whether it is
// likely to use others that it does not name.
func (c *client) noteReach(spec *command.Spec, args [][]byte, keys int) bool {
	if spec.Categories&command.CategoryScripting == 0 {
		return spec.UsesPatterns(args)
	}
	c.scripted = c.scripted || !spec.Is(command.ReadOnly)
	return keys == 0
}

var (
	errLocked = errors.New("its key may be locked")

	notRunPrefix = []byte("-CLUSTERDOWN The command was not run: ")
	lockedPrefix = []byte("-LOCKED ")
	lockedSuffix = []byte(" A transaction has the key; send the command again on a connection that can wait\r\n")

	asideFrame       = []byte(">1\r\n$5\r\naside\r\n")
	asideReplyPrefix = []byte(">2\r\n$5\r\naside\r\n")
)

// lockRefusals is what a shared link knows of its node's LOCKED errors.
type lockRefusals struct {
	// unacknowledged is the command that must precede the next request.
	unacknowledged []byte
	// avoided are their slots. Requests for those keep off the link until the ones
	// up to the offset avoidUntil are answered; if each drew a new refusal, a
	// busy key would never return to it.
	avoided    map[int]struct{}
	avoidUntil uint64
	// aside is the script that has given up its place, and is still owed its reply.
	aside *request
}

// noteAside takes a push frame on a shared link.
func (l *link) noteAside(frame []byte) {
	if r := l.head; r != nil && l.aside == nil && bytes.Equal(frame, asideFrame) {
		if l.aside, l.head, r.nextOnLink = r, r.nextOnLink, nil; l.head == nil {
			l.tail = nil
		}
	} else if reply, found := bytes.CutPrefix(frame, asideReplyPrefix); found && l.aside != nil {
		r, l.aside = l.aside, nil
		r.client.receive(r, reply)
	}
}

// requeueAside lets the script that is aside share the fate of a lost link's other requests.
func (l *link) requeueAside() {
	if r := l.aside; r != nil {
		l.aside, l.head, r.nextOnLink = nil, r, l.head
	}
}

// noteLocked looks at an error reply on a shared link.
func (l *link) noteLocked(r *request, reply []byte) {
	rest, locked := bytes.CutPrefix(reply, lockedPrefix)
	number, exact := bytes.CutSuffix(rest, lockedSuffix)
	if !locked || !exact {
		return
	}
	if l.avoided == nil {
		l.avoided = map[int]struct{}{}
	}
	l.avoided[r.slot], l.avoidUntil = struct{}{}, l.conn.Committed()
	l.unacknowledged = resp.AppendCommandStrings(nil, "SHOAL", "ACKNOWLEDGE", string(number))
	if !r.client.closed {
		r.with().locked = true
	}
}

func (l *link) avoids(r *request) bool {
	if l.head == nil || l.head.end > l.avoidUntil {
		l.avoided = nil
		return false
	}
	_, avoided := l.avoided[r.slot]
	return r.slot != homeSlot && (avoided || r.severalSlots)
}
