package proxy

import (
	"bytes"
	"context"
	"fmt"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/fleet"
	"shoal/proxy/upstream"
)

// handler runs a command that is not simply forwarded to the owner of its keys.
// One of answer, start and work is set.
type handler struct {
	// answer writes the reply at once.
	answer func(c *client, w *resp.Writer, spec *command.Spec, args [][]byte)
	// start deals with the command in a way of its own, and reports false if it must wait.
	start func(c *client, spec *command.Spec, args [][]byte, frame []byte) bool
	// work runs on a goroutine while the client waits.
	work func(ctx context.Context, j *job) (resp.Value, error)
	// alone makes the command wait for the client's earlier ones. work implies it.
	alone bool
	// queueable says that inside MULTI the command can be left to the transaction's node.
	queueable bool
}

// job is a command that runs off the loop.
type job struct {
	*Proxy
	spec    *command.Spec
	command upstream.Command
	db      int
}

// handlers has a handler, or nil, for each command by its id.
var handlers []*handler

var refusing = &handler{answer: answerRefused}

func init() {
	named := map[string]*handler{
		"ping":   {start: (*client).startPing, queueable: true},
		"echo":   {answer: answerEcho, queueable: true},
		"time":   {answer: answerTime, queueable: true},
		"role":   {answer: answerRole},
		"quit":   {start: (*client).startQuit},
		"reset":  {start: (*client).startReset, alone: true},
		"select": {start: (*client).startSelect, alone: true, queueable: true},
		"auth":   {answer: answerAuth, alone: true},
		"hello":  {answer: answerHello, alone: true},

		"client|id":           {answer: answerClientID},
		"client|getname":      {answer: answerGetName},
		"client|setname":      {answer: answerSetName},
		"client|setinfo":      {answer: answerSetInfo},
		"client|no-evict":     {answer: answerNoEvict},
		"client|info":         {answer: answerClientInfo},
		"client|reply":        {start: (*client).startReply},
		"client|list":         {start: (*client).startList, alone: true},
		"client|kill":         {start: (*client).startKill, alone: true},
		"client|unblock":      {start: (*client).startUnblock, alone: true},
		"client|tracking":     {start: (*client).startTracking, alone: true},
		"client|caching":      {answer: answerCaching},
		"client|getredir":     {answer: answerGetRedirect},
		"client|trackinginfo": {start: (*client).startTrackingInfo, alone: true},

		"acl|setuser": {work: changeUsers},
		"acl|deluser": {work: changeUsers},

		"multi":   {answer: answerMulti},
		"discard": {answer: answerDiscard},
		"exec":    {start: (*client).startExec},
		"watch":   {start: (*client).startWatch, alone: true},
		"unwatch": {answer: answerUnwatch, queueable: true},

		"subscribe":            {start: (*client).startSubscribe, alone: true},
		"psubscribe":           {start: (*client).startSubscribe, alone: true},
		"ssubscribe":           {start: (*client).startSubscribe, alone: true},
		"unsubscribe":          {start: (*client).startUnsubscribe, alone: true},
		"punsubscribe":         {start: (*client).startUnsubscribe, alone: true},
		"sunsubscribe":         {start: (*client).startUnsubscribe, alone: true},
		"publish":              {start: (*client).startAtHome, queueable: true},
		"pubsub|channels":      {start: (*client).startAtHome},
		"pubsub|numpat":        {start: (*client).startAtHome},
		"pubsub|numsub":        {start: (*client).startAtHome},
		"pubsub|shardchannels": {work: listShardChannels},
		"pubsub|shardnumsub":   {work: countShardSubscribers},
		"monitor":              {start: (*client).startMonitor, alone: true},

		"eval":          {start: (*client).startEval, queueable: true},
		"eval_ro":       {start: (*client).startEval, queueable: true},
		"evalsha":       {start: (*client).startEvalSHA, queueable: true},
		"evalsha_ro":    {start: (*client).startEvalSHA, queueable: true},
		"script|load":   {work: loadScript},
		"script|exists": {work: findScripts},
		"script|flush":  {work: flushScripts},

		"info":        {work: reportInfo},
		"scan":        {work: scanKeys},
		"randomkey":   {work: pickRandomKey},
		"slowlog|get": {work: readSlowLog},
		"config|get":  {work: getConfig},
		"config|set":  {work: setConfig},
		"wait":        {start: (*client).startWait, alone: true},
	}
	handlers = make([]*handler, command.Count())
	for _, spec := range command.All() {
		if handlers[spec.ID] = named[spec.Name]; handlers[spec.ID] == nil {
			handlers[spec.ID] = handlerByRoute(spec)
		}
	}
}

// handlerByRoute returns the handler that follows from a command's row in the table.
func handlerByRoute(spec *command.Spec) *handler {
	switch {
	case spec.Route == command.Refused:
		return refusing
	case spec.SelfDescribing():
		return &handler{answer: answerFromTable}
	case spec.Root().Name == "acl":
		return &handler{answer: answerACL}
	case spec.Root().Name == "sentinel":
		return &handler{answer: answerSentinel}
	case spec.Route == command.SplitByKey:
		return &handler{start: (*client).startSplit, queueable: true}
	case spec.Route == command.ToKeyOwner && spec.Is(command.Blocking):
		return &handler{start: (*client).startBlocking, queueable: true}
	case spec.Route == command.ToKeyOwner:
		return nil
	case spec.Route == command.InProxy:
		return refusing // Only a container gets here, and it never runs.
	}
	return &handler{work: broadcast}
}

func (h *handler) run(c *client, spec *command.Spec, args [][]byte, frame []byte) bool {
	switch {
	case (h.alone || h.work != nil) && c.head != nil:
		return false
	case h.start != nil:
		return h.start(c, spec, args, frame)
	case h.answer != nil:
		w := c.writer()
		h.answer(c, w, spec, args)
		c.respond(w.Buf)
	case c.startsAtomically(spec):
		return c.startOnEveryShard(spec, frame)
	default:
		if spec.Is(command.Write) {
			for _, b := range c.worker.masters() {
				c.noteWritten(b)
			}
		}
		j := &job{c.worker.proxy, spec, upstream.CommandOf(args), c.lane.db}
		c.offLoop(func(ctx context.Context, w *resp.Writer) {
			reply, err := h.work(ctx, j)
			if err != nil {
				reply = fleet.Failure(err)
			}
			w.Value(reply)
		}, nil)
	}
	return true
}

// offLoop has a goroutine write the reply, while the client's further input
// waits. then, unless nil, runs on the loop just before the reply is sent.
func (c *client) offLoop(work func(context.Context, *resp.Writer), then func(*resp.Writer)) {
	r := c.newRequest(nil)
	r.with().yields = true
	w := &resp.Writer{Protocol: c.lane.protocol()}
	ctx, cancel := context.WithCancel(c.worker.proxy.context)
	c.exclusive, c.cancel = true, cancel
	go func() {
		defer cancel()
		work(ctx, w)
		c.worker.loop.Post(func() {
			if c.cancel = nil; c.closed {
				return
			}
			if then != nil {
				then(w)
			}
			c.finish(r, w.Buf)
			c.advance()
		})
	}()
}

func answerFromTable(_ *client, w *resp.Writer, spec *command.Spec, args [][]byte) {
	command.Proxy.Describe(w, spec, args)
}

func answerRefused(_ *client, w *resp.Writer, spec *command.Spec, _ [][]byte) {
	w.Error(refusedError(spec))
}

func refusedError(spec *command.Spec) string {
	if spec.Root().Group == "cluster" {
		return "ERR This instance has cluster support disabled"
	}
	return fmt.Sprintf("ERR '%s' is not allowed through the proxy; use shoal ctl, or send it to a node", spec.Name)
}

// cloneArgs copies arguments that must outlive the input.
func cloneArgs(args [][]byte) [][]byte {
	clone := make([][]byte, len(args))
	for index, arg := range args {
		clone[index] = bytes.Clone(arg)
	}
	return clone
}

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
)
