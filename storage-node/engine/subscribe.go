package engine

import (
	"maps"
	"slices"

	"shoal/internal/resp"
	"shoal/storage-node/pubsub"
)

func (a *Attributes) subscribed() bool { return a.Subscriptions != [pubsub.Kinds]int{} }

// Subscribed reports whether the client has any subscription.
func (c *Call) Subscribed() bool { return c.Client.subscribed() }

// Subscribe adds a subscription, unless the client has it.
func (c *Call) Subscribe(kind pubsub.Kind, name string) {
	client := c.Client
	if !client.subscribed() {
		c.PublishStatus() // Push encodes by the published protocol.
	}
	if client.subscriptions[kind] == nil {
		client.subscriptions[kind] = map[string]struct{}{}
	}
	client.subscriptions[kind][name] = struct{}{}
	client.Subscriptions[kind] = len(client.subscriptions[kind])
	c.Engine.PubSub.Subscribe(kind, name, client)
}

// Unsubscribe ends a subscription. Messages already on their way are written
// first, so that none follows the confirmation.
func (c *Call) Unsubscribe(kind pubsub.Kind, name string) {
	c.Client.unsubscribe(kind, name)
	if !c.Nested() {
		c.Buf = c.Client.takeMail(c.Buf)
	}
}

// SubscriptionNames returns the client's subscriptions of one kind, sorted.
func (c *Client) SubscriptionNames(kind pubsub.Kind) []string {
	return slices.Sorted(maps.Keys(c.subscriptions[kind]))
}

func (c *Client) unsubscribe(kind pubsub.Kind, name string) {
	delete(c.subscriptions[kind], name)
	c.Subscriptions[kind] = len(c.subscriptions[kind])
	c.engine.PubSub.Unsubscribe(kind, name, c)
}

func (c *Client) unsubscribeAll() {
	for kind, names := range c.subscriptions {
		for name := range names {
			c.unsubscribe(pubsub.Kind(kind), name)
		}
	}
}

// Visit runs visit on the client's loop, between two of its commands, where its
// Attributes and subscriptions may be used. It does nothing for a session, or if
// the client is gone by then. Any goroutine may call it.
func (c *Client) Visit(visit func()) {
	l := c.link
	if l == nil {
		return
	}
	l.post(func() {
		if busy := c.engine.busy.Load(); busy != nil && l.wait != nil {
			go func() { <-busy.done; c.Visit(visit) }() // the script may be this client's
		} else if !l.conn.Closed() {
			visit()
		}
	})
}

// DropShardChannels unsubscribes every client from the shard channels for which
// lost is true, and tells them so, as when a slot moves away.
func (e *Engine) DropShardChannels(lost func(channel string) bool) {
	for _, name := range e.PubSub.Names(pubsub.Shard) {
		if !lost(name) {
			continue
		}
		for _, subscriber := range e.PubSub.Subscribers(pubsub.Shard, name) {
			client := subscriber.(*Client)
			client.Visit(func() {
				client.unsubscribe(pubsub.Shard, name)
				client.Push(func(w *resp.Writer) {
					pubsub.Confirm(w, "sunsubscribe", []byte(name), client.Subscriptions[pubsub.Shard])
				})
			})
		}
	}
}
