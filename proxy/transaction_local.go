package proxy

import (
	"context"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/fleet"
	"shoal/proxy/upstream"
)

// Some of a transaction's commands are the proxy's to answer: those about the
// connection, and those about every node, such as INFO. They run once the node
// has run the others, and not at all if it aborts the transaction. One that changes
// every node could not be atomic with commands on keys, so the two may not be mixed.

// A localStep is such a command.
type localStep struct {
	// after is how many of the node's commands precede it.
	after int
	spec  *command.Spec
	args  [][]byte
	// mirrored says that the node runs it too, as its next command, so that it is
	// in order with the transaction's scripts.
	mirrored bool
}

// mixesWithData are the commands for every node that change nothing, or only fill a cache.
var mixesWithData = map[string]bool{
	"info": true, "config|get": true, "lastsave": true, "lolwut": true, "module|list": true,
	"script|load": true, "script|exists": true, "function|list": true, "function|dump": true, "function|stats": true,
	"slowlog|get": true, "slowlog|len": true, "pubsub|shardchannels": true, "pubsub|shardnumsub": true,
}

func (t *transaction) queueLocal(spec *command.Spec, args [][]byte, frame []byte) {
	mirrored := spec.Name == "script|load" || spec.Name == "script|exists" || spec.Name == "script|flush"
	if t.local = append(t.local, localStep{t.commands, spec, cloneArgs(args), mirrored}); mirrored {
		t.queueForNode(frame)
	}
	if handlers[spec.ID].work != nil && !mixesWithData[spec.Name] {
		t.change = spec
	}
}

// A lateStep is a local step that must run off the loop.
type lateStep struct {
	job *job
	// at is the offset in EXEC's reply at which its own belongs.
	at int
	// fromNode is the node's reply, if it was mirrored.
	fromNode resp.Value
}

// completeExec gives the listeners their replies, and puts the replies of the
// transaction's local commands among those of the node.
func (c *client) completeExec(r *request, reply []byte, local []localStep, listeners map[int]func([]byte)) []byte {
	kind, count, position := resp.Header(reply)
	if kind != resp.KindArray || count < 0 {
		return reply
	}
	total := int(count)
	for _, step := range local {
		if !step.mirrored {
			total++
		}
	}
	w := &resp.Writer{Protocol: c.lane.protocol()}
	w.Array(total)
	var scanner resp.Scanner
	var late []lateStep
	for place := range int(count) + 1 {
		mirrored := false
		for ; len(local) > 0 && local[0].after == place; local = local[1:] {
			step := local[0]
			if mirrored = step.mirrored; handlers[step.spec.ID].work == nil {
				handlers[step.spec.ID].answer(c, w, step.spec, step.args)
			} else {
				late = append(late, lateStep{job: &job{c.worker.proxy, step.spec, upstream.CommandOf(step.args), c.lane.db}, at: len(w.Buf)})
			}
		}
		length, _ := scanner.Scan(reply[position:])
		element := reply[position : position+length]
		if listener := listeners[place]; listener != nil {
			listener(element)
		}
		if position += length; mirrored {
			late[len(late)-1].fromNode, _ = resp.Decode(element)
		} else {
			w.Raw(element)
		}
	}
	if late != nil {
		c.finishExecLater(r, w.Buf, late)
	}
	return w.Buf
}

// finishExecLater silences an EXEC, and has a goroutine give its reply with the late steps' put in.
func (c *client) finishExecLater(exec *request, partial []byte, steps []lateStep) {
	r, w := c.insertAfter(exec), &resp.Writer{Protocol: c.lane.protocol()}
	r.silent, exec.silent = exec.silent, true
	go func() {
		copied := 0
		for _, step := range steps { // all of them, even if the client leaves
			w.Raw(partial[copied:step.at])
			w.Value(step.run(c.worker.proxy.context))
			copied = step.at
		}
		w.Raw(partial[copied:])
		c.worker.loop.Post(func() {
			if !c.closed {
				c.finish(r, w.Buf)
				c.advance()
			}
		})
	}()
}

func (s lateStep) run(ctx context.Context) resp.Value {
	if s.job.spec.Name == "script|exists" { // by now the node has run the commands that follow it
		return s.job.addCataloged(s.fromNode)
	}
	reply, err := handlers[s.job.spec.ID].work(ctx, s.job)
	if err != nil {
		return fleet.Failure(err)
	}
	return reply
}
