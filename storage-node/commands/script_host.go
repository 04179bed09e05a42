package commands

import (
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
	"shoal/storage-node/script"
)

// scriptHost is the script.Host of a script on this node. It decides what the
// script may call, and leaves the rest to the engine.
type scriptHost struct {
	call     *engine.Call
	flags    script.Flags
	name     string
	function bool
	// db is the client's database, which the script's SELECT does not change.
	db int
	// slot is that of the keys so far, in a cluster.
	slot  int
	wrote bool
	// inCommand stays set if a handler panics.
	inCommand bool
	// running is nil until the first Interrupt, which most scripts never reach. It is then also in board.
	running *runningScript
	board   *scriptBoard

	reply resp.Writer
	// standIn is the command that the guards are shown in the script's place.
	standIn command.Spec
}

// runningScript is what other clients can see of a script, and how they kill it.
type runningScript struct {
	name               string
	args               [][]byte
	started            time.Time
	function, replayed bool
	// state leaves scriptClean once: a script is killed or it writes, never both.
	state  atomic.Int32
	warned bool
}

const (
	scriptClean = iota
	scriptWrote
	scriptKilled
)

// settle reports whether the script is, or could be put, in a final state.
func (r *runningScript) settle(state int32) bool {
	return r.state.CompareAndSwap(scriptClean, state) || r.state.Load() == state
}

func (r *runningScript) busyMessage() string {
	if r.function {
		return "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
	}
	return "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
}

var errScriptKilled = errors.New("ERR Script killed by user with SCRIPT KILL...")

// begin prepares for a script, or replies with the reason why it may not run.
func (h *scriptHost) begin(c *engine.Call, board *scriptBoard, flags script.Flags, name string, function bool) bool {
	if refusal := h.admit(c, flags); refusal != "" {
		c.Error(refusal)
		return false
	}
	if c.Spec.Is(command.ReadOnly) {
		flags |= script.NoWrites
	}
	h.call, h.board, h.flags, h.name, h.function = c, board, flags, name, function
	h.db, h.slot, h.wrote = c.DB, c.Slot, false
	return true
}

// admit checks a script as the command that its flags make of it.
func (h *scriptHost) admit(c *engine.Call, flags script.Flags) (refusal string) {
	declared := !flags.Has(script.Undeclared)
	writes := declared && !flags.Has(script.NoWrites)
	if !writes && !c.Engine.Replica() && !flags.Has(script.NoCluster) {
		return ""
	}
	h.standIn = *c.Spec
	if !flags.Has(script.AllowStale) {
		h.standIn.Flags &^= command.Stale
	}
	if writes {
		h.standIn.Flags |= command.Write
	}
	if writes && !flags.Has(script.AllowOOM) && c.OutOfMemory() {
		return engine.OutOfMemoryError
	}
	switch refusal = c.AdmitAs(&h.standIn); {
	case refusal != "":
	case flags.Has(script.NoCluster) && c.Settings.ClusterEnabled:
		return "ERR Can not run script on cluster, 'no-cluster' flag is set."
	case writes && c.Spec.Is(command.ReadOnly):
		return "ERR Can not execute a script with write flag using *_ro command."
	}
	return refusal
}

func (h *scriptHost) end(reply []byte) {
	if h.inCommand {
		// The interpreter caught the panic, but the keyspace may be half changed.
		panic(fmt.Sprintf("a command called by a script panicked: %s", reply))
	}
	h.call.Raw(reply)
	if h.call.DB, h.call = h.db, nil; h.running != nil {
		h.board.remove(h.running)
		h.running = nil
	}
	if cap(h.reply.Buf) > 64<<10 {
		h.reply.Buf = nil
	}
}

// Call implements script.Host.
func (h *scriptHost) Call(args [][]byte, protocol int) []byte {
	h.reply.Buf, h.reply.Protocol = h.reply.Buf[:0], protocol
	spec, refusal := h.resolve(args)
	if refusal == "" {
		refusal = h.screen(spec, args)
	}
	if refusal != "" {
		h.reply.Error(refusal)
		return h.reply.Buf
	}
	h.inCommand = true
	h.call.RunFromScript(spec, args, &h.reply)
	h.inCommand = false
	return h.reply.Buf
}

func (h *scriptHost) resolve(args [][]byte) (spec *command.Spec, refusal string) {
	spec, refusal = h.call.Settings.Renames.Resolve(args)
	switch {
	case refusal == "":
		return spec, ""
	case spec != nil:
		return spec, "ERR Wrong number of args calling Redis command from script"
	}
	return nil, "ERR Unknown Redis command called from script"
}

// screen returns why the script may not call a command, if it may not.
func (h *scriptHost) screen(spec *command.Spec, args [][]byte) (refusal string) {
	c := h.call
	switch {
	case spec.Is(command.NoScript) || c.Client.Use != engine.Direct && onlyForNodes(spec):
		return "ERR This Redis command is not allowed from script"
	case h.flags.Has(script.NoWrites) && spec.Is(command.Write|command.MayReplicate):
		return "ERR Write commands are not allowed from read-only scripts."
	// Once a script has written, stopping it for want of memory would leave it half done.
	case c.OutOfMemory() && spec.Is(command.DenyOOM) && !h.wrote && !h.flags.Has(script.AllowOOM):
		return engine.OutOfMemoryError
	case c.Settings.ClusterEnabled && h.crossesSlots(spec, args):
		return "ERR Script attempted to access keys that do not hash to the same slot"
	case !spec.Is(command.Write):
	case h.running != nil && !h.running.settle(scriptWrote):
		return errScriptKilled.Error()
	default:
		h.wrote = true
	}
	return ""
}

// onlyForNodes reports whether a command is one that proxies refuse, and that would change the cluster or reach keys.
func onlyForNodes(spec *command.Spec) bool {
	return spec.Route == command.Refused && (spec.Is(command.Admin|command.Write|command.ReadOnly) || spec.Name == "cluster|getkeysinslot")
}

// crossesSlots keeps a script with a shebang to one slot, unless it or its client asked for more.
func (h *scriptHost) crossesSlots(spec *command.Spec, args [][]byte) bool {
	if h.flags.Has(script.Undeclared|script.AllowCrossSlotKeys) || h.call.Client.MultiSlot || h.call.Client.Replays() {
		return false
	}
	keys := spec.Keys(args, make([]int, 0, 4))
	if len(keys) == 0 {
		return false
	}
	touched := slot.Of(args[keys[0]])
	if h.slot == effect.NoSlot {
		h.slot = touched
	}
	return h.slot != touched
}

// Permits implements script.Host.
func (h *scriptHost) Permits(args [][]byte) (bool, error) {
	spec, _ := h.resolve(args)
	if spec == nil {
		return false, errors.New("ERR Invalid command passed to redis.acl_check_cmd()")
	}
	return !h.call.Client.User.Check(spec, args).Denied(), nil
}

// onLoopTime is how long a script may keep its event loop before it moves to a goroutine.
const onLoopTime = 2 * time.Millisecond

// Interrupt implements script.Host.
func (h *scriptHost) Interrupt() error {
	c, running := h.call, h.running
	if running == nil {
		running = &runningScript{name: h.name, started: time.Now(), function: h.function, replayed: c.Client.Replays()}
		if h.wrote {
			running.settle(scriptWrote)
		}
		if h.function {
			running.args = engine.CloneArgs(c.Args)
		}
		h.running = running
		h.board.add(running)
	}
	elapsed := time.Since(running.started)
	if elapsed > onLoopTime {
		c.Client.KeepOpen() // until the reply, since the client is waiting and not idle
		c.Yield(running.busyMessage())
	}
	if elapsed > max(onLoopTime, c.Settings.BusyReplyThreshold) && !running.warned {
		running.warned = true
		slog.Warn("a script is holding up the node, or its keys; SCRIPT KILL or FUNCTION KILL ends it unless it has written", "script", h.name, "elapsed", elapsed)
	}
	if running.state.Load() == scriptKilled || c.Abandoned() {
		return errScriptKilled
	}
	return nil
}
