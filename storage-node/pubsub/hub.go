// Package pubsub delivers published messages to the subscribers on one node.
package pubsub

import (
	"maps"
	"slices"
	"sync"

	"shoal/internal/glob"
	"shoal/internal/resp"
)

// Kind is the kind of a subscription.
type Kind int

// The kinds, and how many there are.
const (
	Channel Kind = iota
	Pattern
	Shard
	Kinds
)

// Subscriber receives messages. Push must not block or call the Hub.
type Subscriber interface {
	Push(write func(*resp.Writer))
}

// Hub holds the subscriptions. Any goroutine may use it, with any locks.
type Hub struct {
	// Publishing excludes other publishers too, so that all subscribers see one order.
	mutex  sync.Mutex
	byName [Kinds]map[string]map[Subscriber]struct{}
}

// NewHub returns a hub without subscribers.
func NewHub() *Hub {
	h := &Hub{}
	for kind := range h.byName {
		h.byName[kind] = map[string]map[Subscriber]struct{}{}
	}
	return h
}

// Subscribe adds a subscription, unless it exists.
func (h *Hub) Subscribe(kind Kind, name string, subscriber Subscriber) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if h.byName[kind][name] == nil {
		h.byName[kind][name] = map[Subscriber]struct{}{}
	}
	h.byName[kind][name][subscriber] = struct{}{}
}

// Unsubscribe removes a subscription, if it exists.
func (h *Hub) Unsubscribe(kind Kind, name string, subscriber Subscriber) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	if delete(h.byName[kind][name], subscriber); len(h.byName[kind][name]) == 0 {
		delete(h.byName[kind], name)
	}
}

// Publish delivers a message to a channel's subscribers and to matching
// patterns, and returns the number of deliveries.
func (h *Hub) Publish(channel, message []byte) int {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	count := deliver(h.byName[Channel][string(channel)], "message", channel, message)
	for pattern, subscribers := range h.byName[Pattern] {
		if glob.Match(pattern, channel) {
			count += deliver(subscribers, "pmessage", []byte(pattern), channel, message)
		}
	}
	return count
}

// PublishShard is Publish for a shard channel.
func (h *Hub) PublishShard(channel, message []byte) int {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return deliver(h.byName[Shard][string(channel)], "smessage", channel, message)
}

func deliver(subscribers map[Subscriber]struct{}, label string, parts ...[]byte) int {
	if len(subscribers) == 0 {
		return 0
	}
	write := func(w *resp.Writer) {
		w.Push(1 + len(parts))
		w.BulkString(label)
		for _, part := range parts {
			w.Bulk(part)
		}
	}
	for subscriber := range subscribers {
		subscriber.Push(write)
	}
	return len(subscribers)
}

// Names returns the channels or patterns that have subscribers, sorted.
func (h *Hub) Names(kind Kind) []string {
	h.mutex.Lock()
	names := slices.Collect(maps.Keys(h.byName[kind]))
	h.mutex.Unlock() // Publishers need not wait for the sorting.
	slices.Sort(names)
	return names
}

// Len returns how many Names there are.
func (h *Hub) Len(kind Kind) int {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return len(h.byName[kind])
}

// Count returns how many subscribe to a channel or pattern.
func (h *Hub) Count(kind Kind, name string) int {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return len(h.byName[kind][name])
}

// Subscribers returns those who subscribe to a channel or pattern.
func (h *Hub) Subscribers(kind Kind, name string) []Subscriber {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return slices.Collect(maps.Keys(h.byName[kind][name]))
}

// Confirm writes the frame that confirms a change of subscription. name is nil
// when there was nothing to unsubscribe from.
func Confirm(w *resp.Writer, label string, name []byte, remaining int) {
	w.Push(3)
	w.BulkString(label)
	if name == nil {
		w.Null()
	} else {
		w.Bulk(name)
	}
	w.Int(int64(remaining))
}
