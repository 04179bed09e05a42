package proxy

import (
	"maps"
	"slices"
	"strings"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// Every proxy sends PUBLISH to the same master, the home, and gives each of its
// subscribers a connection of its own to that master. So the home's counts are
// the cluster's, and all subscribers see all channels in one order, as on one
// Redis. Shard channels are subscribed to on their slot's owner, and keyspace
// notifications, which no node passes on, on every master.
//
// This file has the commands; subscriber.go keeps the nodes in step with them.

// subscriptionKind is one of the three families of commands.
type subscriptionKind uint8

const (
	channels subscriptionKind = iota
	patterns
	shardChannels
	subscriptionKinds
)

// prefix begins the names of the family's commands and messages.
func (k subscriptionKind) prefix() string { return [...]string{"", "p", "s"}[k] }

func kindOf(spec *command.Spec) subscriptionKind {
	switch spec.Name {
	case "psubscribe", "punsubscribe":
		return patterns
	case "ssubscribe", "sunsubscribe":
		return shardChannels
	}
	return channels
}

func allowedWhileSubscribed(spec *command.Spec) bool {
	return strings.HasSuffix(spec.Name, "subscribe") || spec == pingSpec || spec.Name == "quit" || spec.Name == "reset"
}

// startAtHome starts PUBLISH, and the questions about subscribers. A message
// often announces a write, so it waits for the client's earlier writes.
func (c *client) startAtHome(spec *command.Spec, _ [][]byte, frame []byte) bool {
	if c.writing && c.lastSpec != spec {
		return false
	}
	r, _ := c.prepare(spec, nil, spec.Name == "publish", frame)
	c.dispatch(r)
	return true
}

func (c *client) startSubscribe(spec *command.Spec, args [][]byte, _ []byte) bool {
	s, kind, w := c.subscriber, kindOf(spec), c.writer()
	if s == nil {
		s = newSubscriber(c)
	}
	for _, name := range args[1:] {
		s.want(kind, string(name))
		s.writeConfirmation(w, spec, name)
	}
	s.confirm(w.Buf, false)
	return true
}

func (c *client) startUnsubscribe(spec *command.Spec, args [][]byte, _ []byte) bool {
	s, kind, w := c.subscriber, kindOf(spec), c.writer()
	names := args[1:]
	if len(names) == 0 && s != nil {
		names = nil
		for _, name := range slices.Sorted(maps.Keys(s.wanted[kind])) {
			names = append(names, append([]byte{}, name...))
		}
	}
	if len(names) == 0 {
		s.writeConfirmation(w, spec, nil)
	}
	for _, name := range names {
		if s != nil {
			s.unwant(kind, string(name))
		}
		s.writeConfirmation(w, spec, name)
	}
	if s == nil {
		c.respond(w.Buf)
	} else {
		s.confirm(w.Buf, true)
	}
	return true
}

// writeConfirmation takes a nil subscriber as one with no subscriptions.
func (s *subscriber) writeConfirmation(w *resp.Writer, spec *command.Spec, name []byte) {
	w.Push(3)
	w.BulkString(spec.Name)
	if name == nil {
		w.Null()
	} else {
		w.Bulk(name)
	}
	switch {
	case s == nil:
		w.Int(0)
	case kindOf(spec) == shardChannels:
		w.Int(int64(len(s.wanted[shardChannels])))
	default:
		w.Int(int64(len(s.wanted[channels]) + len(s.wanted[patterns])))
	}
}

// permitted reports whether the client's user may still hold all its subscriptions.
func (s *subscriber) permitted() bool {
	for kind, names := range s.wanted {
		for name := range names {
			if !s.client.user.MayUseChannel([]byte(name), subscriptionKind(kind) == patterns) {
				return false
			}
		}
	}
	return true
}

var notificationPrefixes = []string{"__keyspace@", "__keyevent@"}

// mayBeNotification reports whether a channel is, or a pattern may match, that of a keyspace notification.
func mayBeNotification(kind subscriptionKind, name string) bool {
	wildcard := strings.IndexAny(name, `*?[\`)
	return kind != shardChannels && slices.ContainsFunc(notificationPrefixes, func(prefix string) bool {
		return strings.HasPrefix(name, prefix) || kind == patterns && wildcard >= 0 && strings.HasPrefix(prefix, name[:wildcard])
	})
}

// isProxyChannel reports whether a channel's messages come from the proxy itself.
func isProxyChannel(kind subscriptionKind, name string) bool {
	return kind == channels && (name == invalidationChannel || name == switchChannel)
}

// deliver sends the client a message in RESP3 form.
func (s *subscriber) deliver(frame []byte) {
	c := s.client
	if !c.lane.resp3 {
		c.worker.frame = append(append(c.worker.frame[:0], '*'), frame[1:]...)
		frame = c.worker.frame
	}
	c.push(frame)
}
