package commands

import (
	"slices"
	"strings"

	"shoal/internal/command"
	"shoal/internal/glob"
	"shoal/storage-node/engine"
	"shoal/storage-node/pubsub"
)

var _ = define(handlers{
	"subscribe":            subscriptions(pubsub.Channel).add,
	"psubscribe":           subscriptions(pubsub.Pattern).add,
	"ssubscribe":           subscriptions(pubsub.Shard).add,
	"unsubscribe":          subscriptions(pubsub.Channel).remove,
	"punsubscribe":         subscriptions(pubsub.Pattern).remove,
	"sunsubscribe":         subscriptions(pubsub.Shard).remove,
	"publish":              Publish,
	"spublish":             Publish,
	"pubsub|channels":      subscriptions(pubsub.Channel).list,
	"pubsub|shardchannels": subscriptions(pubsub.Shard).list,
	"pubsub|numsub":        subscriptions(pubsub.Channel).count,
	"pubsub|shardnumsub":   subscriptions(pubsub.Shard).count,
	"pubsub|numpat":        func(c *engine.Call) { c.Int(int64(c.Engine.PubSub.Len(pubsub.Pattern))) },
})

// subscriptions has the handlers for one kind of subscription.
type subscriptions pubsub.Kind

// confirm counts shard channels apart from channels and patterns.
func (s subscriptions) confirm(c *engine.Call, name []byte) {
	counts := c.Client.Subscriptions
	remaining := counts[pubsub.Channel] + counts[pubsub.Pattern]
	if pubsub.Kind(s) == pubsub.Shard {
		remaining = counts[pubsub.Shard]
	}
	pubsub.Confirm(&c.Writer, c.Spec.Name, name, remaining)
}

func (s subscriptions) add(c *engine.Call) {
	if c.Nested() && pubsub.Kind(s) == pubsub.Shard {
		c.Error("ERR " + strings.ToUpper(c.Spec.Name) + " isn't allowed for a DENY BLOCKING client")
		return
	}
	for _, name := range c.Args[1:] {
		c.Subscribe(pubsub.Kind(s), string(name))
		s.confirm(c, name)
	}
}

func (s subscriptions) remove(c *engine.Call) {
	names := c.Args[1:]
	if len(names) == 0 {
		names = nil
		for _, name := range c.Client.SubscriptionNames(pubsub.Kind(s)) {
			names = append(names, []byte(name))
		}
	}
	if len(names) == 0 {
		s.confirm(c, nil)
	}
	for _, name := range names {
		c.Unsubscribe(pubsub.Kind(s), string(name))
		s.confirm(c, name)
	}
}

func (s subscriptions) list(c *engine.Call) {
	if len(c.Args) > 3 {
		c.Error(command.SyntaxError(c.Args))
		return
	}
	names := c.Engine.PubSub.Names(pubsub.Kind(s))
	if len(c.Args) == 3 {
		names = slices.DeleteFunc(names, func(name string) bool { return !glob.Match(c.Args[2], name) })
	}
	c.Array(len(names))
	for _, name := range names {
		c.BulkString(name)
	}
}

func (s subscriptions) count(c *engine.Call) {
	c.Array(2 * len(c.Args[2:]))
	for _, name := range c.Args[2:] {
		c.Bulk(name)
		c.Int(int64(c.Engine.PubSub.Count(pubsub.Kind(s), string(name))))
	}
}

// Publish answers PUBLISH and SPUBLISH for this node's subscribers. Outside a
// cluster, whose bus carries messages, it passes them on to the replicas.
func Publish(c *engine.Call) {
	publish := c.Engine.PubSub.Publish
	if c.Spec.Is(command.ShardChannels) {
		publish = c.Engine.PubSub.PublishShard
	}
	c.Int(int64(publish(c.Args[1], c.Args[2])))
	if !c.Settings.ClusterEnabled {
		c.PropagateCommand(c.Args...)
	}
}
