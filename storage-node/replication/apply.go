package replication

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"math"
	"strconv"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// reportedRefusals is how many commands that fail on a replica are logged for one connection.
const reportedRefusals = 10

// streamLimits let through whatever the master took, under any settings of its own.
var streamLimits = resp.Limits{Bulk: math.MaxInt, Arguments: math.MaxInt32, Inline: resp.DefaultLimits.Inline}

// applier runs a master's commands and adds their bytes to the backlog.
//
// The offset must move in the same instant as the data, or a snapshot taken in
// between would have a command run twice. So the bytes are added by the observer,
// which the engine calls under the command's locks. A transaction's bytes are
// added together at its EXEC: one that is cut short is asked for again, whole.
type applier struct {
	backlog *backlog
	// unrecorded are the bytes of the running command or the open transaction.
	unrecorded  []byte
	transaction []byte
	refusals    int
}

// run applies the stream until the connection fails.
func (a *applier) run(m *masterConn) error {
	r := m.link.replication
	*a = applier{backlog: r.backlog}
	session := r.engine.NewSession(engine.SessionOptions{Conn: m.Conn, Role: engine.RoleMaster})
	defer session.Close()
	m.link.setState(linkUp) // only now is the master in CLIENT LIST
	session.Execute([][]byte{[]byte("SELECT"), strconv.AppendInt(nil, int64(r.backlog.held().db), 10)})

	reader := resp.NewReader(m.input)
	reader.MaxFrame, reader.Parser.Limits = math.MaxInt, &streamLimits
	m.owesAck = true // after a snapshot the master waits for it
	for {
		args, frame, err := reader.ReadCommand()
		// The connection closes only some time after the link is cancelled.
		if err = cmp.Or(err, m.link.ctx.Err()); err != nil {
			return fmt.Errorf("reading the master's stream: %w", err)
		}
		if a.unrecorded = frame; len(a.transaction) > 0 {
			a.transaction = append(a.transaction, frame...)
			a.unrecorded = a.transaction
		}
		if isAckRequest(args) {
			m.owesAck = true
		} else if len(args) > 0 {
			a.check(r, args[0], session.Execute(args))
		}
		if !session.InTransaction() {
			a.record(session.DB())
		} else if len(a.transaction) == 0 {
			a.transaction = append(a.transaction, frame...)
		}
	}
}

// check reports a command of the master's that has failed here.
func (a *applier) check(r *Replication, name, reply []byte) {
	if len(reply) == 0 || reply[0] != '-' {
		return
	}
	r.stats.refusedCommands.Add(1)
	if a.refusals++; a.refusals <= reportedRefusals {
		slog.Error("A command from the master failed here, so this replica may differ from it",
			"command", string(name), "error", string(bytes.TrimSpace(reply[1:])))
	}
}

func (a *applier) record(db int) {
	if len(a.unrecorded) > 0 {
		a.backlog.relay(a.unrecorded, db)
	}
	if a.unrecorded, a.transaction = nil, a.transaction[:0]; cap(a.transaction) > keptScratch {
		a.transaction = nil
	}
}

func isAckRequest(args [][]byte) bool {
	return len(args) == 3 && len(args[0]) == len("replconf") && is(args[0], "replconf") && is(args[1], "getack")
}

// observer hears of each command while its locks are still held.
type observer struct{ replication *Replication }

func (o observer) Executed(c *engine.Call, _ time.Duration) {
	switch r, applied := o.replication, c.Client.Role == engine.RoleMaster; {
	case applied && c.Nested():
		r.link.Load().applier.check(r, c.Args[0], c.Reply())
	case applied && !c.Client.InTransaction():
		r.link.Load().applier.record(c.DB)
	case c.Spec == resetStatSpec:
		r.stats.reset()
	}
}

func (observer) Rejected(*engine.Call) {}
