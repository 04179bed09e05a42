package proxy

import (
	"context"
	"fmt"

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

// maxLocalSteps bounds them, and so the reply that the proxy builds in one piece.
const maxLocalSteps = 1000

// mixesWithData are the commands for every node that change nothing, or only fill a cache.
var mixesWithData = map[string]bool{
	"info": true, "config|get": true, "lastsave": true, "lolwut": true, "module|list": true,
	"script|load": true, "script|exists": true, "function|list": true, "function|dump": true, "function|stats": true,
	"slowlog|get": true, "slowlog|len": true, "pubsub|shardchannels": true, "pubsub|shardnumsub": true,
}

// queueLocal returns the error for a step that is one too many.
func (t *transaction) queueLocal(spec *command.Spec, args [][]byte, frame []byte) (refusal string) {
	if len(t.local) == maxLocalSteps {
		return fmt.Sprintf("ERR the transaction is too big: it may have %d commands about the server or the connection", maxLocalSteps)
	}
	mirrored := spec.Name == "script|load" || spec.Name == "script|exists" || spec.Name == "script|flush"
	if t.local = append(t.local, localStep{t.commands, spec, cloneArgs(args), mirrored}); mirrored {
		t.queueForNode(frame)
	}
	if handlers[spec.ID].work != nil && !mixesWithData[spec.Name] {
		t.change = spec
	}
	return ""
}

// A lateStep is a local step that must run off the loop.
type lateStep struct {
	job *job
	// at is the offset in EXEC's reply at which its own belongs.
	at int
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
	flushed := false // the catalog still has the scripts, but they are gone for what follows
	for place := range int(count) + 1 {
		length, _ := scanner.Scan(reply[position:])
		element := reply[position : position+length]
		for position += length; len(local) > 0 && local[0].after == place; local = local[1:] {
			step := local[0]
			j := &job{c.worker.proxy, step.spec, upstream.CommandOf(step.args), c.lane.db}
			switch h := handlers[step.spec.ID]; {
			case h.work == nil:
				h.answer(c, w, step.spec, step.args)
			case step.spec.Name != "script|exists":
				late, flushed = append(late, lateStep{j, len(w.Buf)}), flushed || step.spec.Name == "script|flush"
			case flushed:
				w.Raw(element)
			default:
				fromNode, _ := resp.Decode(element) // it has been scanned
				w.Value(j.addCataloged(fromNode))
			}
			if step.mirrored {
				element = nil
			}
		}
		if listener := listeners[place]; listener != nil {
			listener(element)
		}
		w.Raw(element)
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
	reply, err := handlers[s.job.spec.ID].work(ctx, s.job)
	if err != nil {
		return fleet.Failure(err)
	}
	return reply
}
