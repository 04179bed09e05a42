package proxy

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"strings"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/catalog"
	"shoal/proxy/fleet"
)

// A script that any proxy has seen is in the catalog. A link loads it just ahead
// of the first EVALSHA that needs it, so it runs on every node, present or
// future, and a pipeline keeps its order.

// scriptOf returns the script that a command runs by its digest, if the catalog has it.
func (c *client) scriptOf(spec *command.Spec, args [][]byte) *catalog.Script {
	if spec.Name != "evalsha" && spec.Name != "evalsha_ro" {
		return nil
	}
	scripts := c.worker.proxy.scripts
	if script := scripts.BySHA(args[1]); script != nil || len(args[1]) != 40 {
		return script
	}
	return scripts.BySHA(bytes.ToLower(args[1]))
}

func (c *client) startEvalSHA(spec *command.Spec, args [][]byte, frame []byte) bool {
	r, ok := c.prepareFor(spec, args, frame)
	if r != nil {
		if script := c.scriptOf(spec, args); script != nil {
			r.with().scripts = append(r.with().scripts, script)
		}
		c.dispatch(r)
	}
	return ok
}

func (c *client) startEval(spec *command.Spec, args [][]byte, frame []byte) bool {
	r, ok := c.prepareFor(spec, args, frame)
	if r == nil {
		return ok
	}
	if learn := c.learner(spec, args); learn != nil {
		c.exclusive = true // An EVALSHA may be next.
		r.with().then = func(reply []byte) []byte {
			learn(reply)
			return reply
		}
	}
	c.dispatch(r)
	return true
}

// notCompiled are how the errors begin that EVAL gives before it has compiled the script.
var notCompiled = []string{
	"-ERR Error compiling", "-ERR Number of keys", "-" + errNotInteger + "\r", "-ERR Unexpected engine", "-ERR Unexpected flag",
	"-ERR Unknown lua shebang", "-ERR Invalid engine", "-ERR Invalid script shebang", "-ERR outcome unknown", "-CLUSTERDOWN ", "-BUSY ",
}

// learner returns nil unless a command is an EVAL of a new script. The function
// takes its reply, and learns the script if a node has compiled it, as Redis does.
func (c *client) learner(spec *command.Spec, args [][]byte) func(reply []byte) {
	scripts := c.worker.proxy.scripts
	if spec.Name != "eval" && spec.Name != "eval_ro" || !scripts.WorthLearning(args[1]) {
		return nil
	}
	body := string(args[1])
	return func(reply []byte) {
		if !slices.ContainsFunc(notCompiled, func(start string) bool { return bytes.HasPrefix(reply, []byte(start)) }) {
			scripts.Add(body)
		}
	}
}

func loadScript(ctx context.Context, j *job) (resp.Value, error) {
	replies, err := j.fleet.Reachable(ctx, j.fleet.Masters, j.command)
	if err != nil {
		return resp.Value{}, err
	}
	reply := fleet.Merge(command.MergeAnySuccess, replies)
	if reply.Err() != nil {
		return reply, nil
	}
	if j.scripts.Add(j.command[2]) {
		j.scripts.AwaitStored()
	} else {
		slog.Warn("a script is too big for the catalog, or that is full, so later nodes will not have it; SCRIPT FLUSH makes room",
			"sha", reply.Text)
	}
	return reply, nil
}

func findScripts(ctx context.Context, j *job) (resp.Value, error) {
	replies, err := j.fleet.Reachable(ctx, j.fleet.Masters, j.command)
	if err != nil {
		return resp.Value{}, err
	}
	return j.addCataloged(fleet.Merge(command.MergeAnd, replies)), nil
}

// addCataloged completes the nodes' reply to SCRIPT EXISTS.
func (j *job) addCataloged(reply resp.Value) resp.Value {
	for index := range min(len(reply.Elements), len(j.command)-2) {
		if j.scripts.BySHA(bytes.ToLower([]byte(j.command[2+index]))) != nil {
			reply.Elements[index].Int = 1
		}
	}
	return reply
}

func flushScripts(ctx context.Context, j *job) (resp.Value, error) {
	if mode := strings.Join(j.command[2:], " "); len(j.command) > 2 && !strings.EqualFold(mode, "sync") && !strings.EqualFold(mode, "async") {
		return resp.Value{}, resp.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	j.scripts.Flush()
	j.scripts.AwaitStored()
	replies, err := j.fleet.Reachable(ctx, j.fleet.All, j.command)
	if err != nil {
		return resp.Value{}, err
	}
	return fleet.Merge(command.MergeAnySuccess, replies), nil
}
