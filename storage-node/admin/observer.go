package admin

import (
	"slices"
	"strings"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/stats"
)

// observer is the Server as the engine sees it. It runs after every command.
type observer Server

func (o *observer) Executed(c *engine.Call, took time.Duration) {
	if c.Client.Replays() && o.engine.Loading() {
		return
	}
	o.commands.Ran(c.Worker, c.Spec, took)
	if reply := c.Reply(); len(reply) > 0 && reply[0] == '-' {
		o.commands.Failed(c.Worker, c.Spec)
		o.errors.Add(reply)
	}
	if threshold := c.Settings.SlowlogLogSlowerThan; took >= threshold && threshold >= 0 && !c.Spec.Is(command.SkipSlowlog) {
		o.slowlog.Add(stats.SlowCommand{
			At: time.Now(), Took: took, Args: stats.Abbreviate(redacted(c)),
			ClientAddress: c.Client.Address(), ClientName: c.Client.Name,
		}, c.Settings.SlowlogMaxLen)
	}
	if threshold := c.Settings.LatencyMonitorThreshold; threshold > 0 && took >= threshold {
		event := "command"
		if c.Spec.Is(command.Fast) {
			event = "fast-command"
		}
		o.latency.Add(event, time.Now(), took)
	}
	if o.monitors.active.Load() {
		o.monitors.feed(c, took)
	}
}

func (o *observer) Rejected(c *engine.Call) {
	if c.Spec != nil {
		o.commands.Rejected(c.Worker, c.Spec)
	}
	if reply := c.Reply(); len(reply) > 0 {
		o.errors.Add(reply)
	}
}

var redaction = []byte("(redacted)")

// redacted returns the command's arguments without its passwords.
func redacted(c *engine.Call) [][]byte {
	args := c.Args
	hide := func(from, count int) {
		if &args[0] == &c.Args[0] {
			args = slices.Clone(args)
		}
		for i := from; i < min(from+count, len(args)); i++ {
			args[i] = redaction
		}
	}
	hideAfter := func(keyword string, start, count int) {
		for i := start; i < len(args); i++ {
			if strings.EqualFold(string(args[i]), keyword) {
				hide(i+1, count)
			}
		}
	}
	switch c.Spec.Name {
	case "auth":
		hide(1, len(args))
	case "acl|setuser":
		hide(2, len(args))
	case "hello":
		hideAfter("auth", 1, 2)
	case "migrate":
		hideAfter("auth", 6, 1)
		hideAfter("auth2", 6, 2)
	case "config|set":
		for i := 2; i < len(args); i += 2 {
			if config.IsSecret(string(args[i])) {
				hide(i+1, 1)
			}
		}
	}
	return args
}
