package migration

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist"
	"shoal/storage-node/store"
)

// The classic MIGRATE is atomic because Redis stops for it. Here only writes to
// the keys on their way wait, at the gate; inside a transaction or script, which
// cannot be suspended, their stripes stay locked.

// A transfer is one MIGRATE.
type transfer struct {
	address       string
	db            int64 // on the target
	timeout       time.Duration
	copy, replace bool
	login         []string
	settings      *config.Settings
	values        []persist.Value
}

const defaultMigrateTimeout = time.Second

func parseMigrate(arguments [][]byte) (t *transfer, keys [][]byte, refusal string) {
	t, keys = &transfer{address: net.JoinHostPort(string(arguments[1]), string(arguments[2]))}, arguments[3:4]
	for rest := arguments[6:]; len(rest) > 0; rest = rest[1:] {
		switch {
		case isWord(rest[0], "COPY"):
			t.copy = true
		case isWord(rest[0], "REPLACE"):
			t.replace = true
		case isWord(rest[0], "AUTH") && len(rest) > 1:
			t.login, rest = []string{"AUTH", string(rest[1])}, rest[1:]
		case isWord(rest[0], "AUTH2") && len(rest) > 2:
			t.login, rest = []string{"AUTH", string(rest[1]), string(rest[2])}, rest[2:]
		case !isWord(rest[0], "KEYS"):
			return nil, nil, "ERR syntax error"
		case len(arguments[3]) > 0:
			return nil, nil, "ERR When using MIGRATE KEYS option, the key argument must be set to the empty string"
		default:
			keys, rest = rest[1:], rest[:1]
		}
	}
	milliseconds, timeoutOK := resp.ParseInt(arguments[5])
	db, dbOK := resp.ParseInt(arguments[4])
	if !timeoutOK || !dbOK {
		return nil, nil, "ERR value is not an integer or out of range"
	}
	if t.db, t.timeout = db, defaultMigrateTimeout; milliseconds > 0 {
		t.timeout = time.Duration(min(milliseconds, 1<<40)) * time.Millisecond
	}
	return t, keys, ""
}

func (s *Service) migrateCommand(c *engine.Call) {
	t, keys, refusal := parseMigrate(c.Args)
	if refusal != "" {
		c.Error(refusal)
		return
	}
	held := map[string]struct{}{}
	var locks store.LockSet
	for _, key := range keys {
		if entry := c.Lookup(key); entry != nil {
			t.values = append(t.values, persist.ValueOf(c.DB, entry).Detach())
			held[string(key)] = struct{}{}
			locks |= store.LockOf(slot.Of(key))
		}
	}
	if t.settings = c.Settings; len(t.values) == 0 {
		c.Simple("NOKEY")
		return
	}
	if !c.CanWait() {
		arrived := s.carryOut(t, &c.Writer)
		t.deleteHere(c, arrived)
		return
	}
	lift := s.gate.add(&hold{keys: held})
	c.Go(func(_ context.Context, reply *resp.Writer) {
		defer lift()
		arrived := s.carryOut(t, reply)
		// During a pause the effect stream must stand still, for a failover relies on its end.
		for deleted := false; !deleted; {
			s.engine.Do(locks, func(c *engine.Call) {
				if deleted = !s.engine.WritesPaused(); deleted {
					t.deleteHere(c, arrived)
				}
			})
			if !deleted && sleep(s.life, settleTick) != nil {
				return
			}
		}
	})
}

func (t *transfer) deleteHere(c *engine.Call, arrived []persist.Value) {
	if t.copy || c.Engine.Replica() && c.Settings.ReplicaReadOnly {
		return
	}
	effect := [][]byte{[]byte("DEL")}
	for _, value := range arrived {
		if c.DB = value.DB; c.Delete(value.Name) {
			c.Changed(value.Name, engine.EventGeneric, "del")
			effect = append(effect, value.Name)
		}
	}
	if len(effect) > 1 {
		c.PropagateCommand(effect...)
	}
}

// carryOut sends the keys, writes MIGRATE's reply, and returns those that the target has accepted.
func (s *Service) carryOut(t *transfer, reply *resp.Writer) (arrived []persist.Value) {
	target, reused := s.targets.take(t.address)
	for ; ; reused = false {
		if !reused {
			l, err := dial(s.life, t.settings, t.address, t.timeout)
			if err != nil {
				reply.Error("IOERR error or timeout connecting to the client")
				return nil
			}
			target = &pooledTarget{link: l, address: t.address}
		}
		result := t.exchange(target)
		if result.err == nil {
			s.targets.put(target)
		} else if target.conn.Close(); reused && !result.answered && !errors.Is(result.err, os.ErrDeadlineExceeded) {
			continue // the target had closed the connection while it was idle
		}
		switch {
		case result.refusal != "":
			reply.Error("ERR Target instance replied with error: " + result.refusal)
		case result.err != nil:
			reply.Error("IOERR error or timeout " + result.stage + " to target instance")
		default:
			reply.OK()
		}
		return result.arrived
	}
}

// An exchanged is how far an exchange got.
type exchanged struct {
	arrived  []persist.Value
	answered bool
	refusal  string // the target's first error
	stage    string
	err      error
}

func (t *transfer) exchange(target *pooledTarget) (result exchanged) {
	target.patience = t.timeout
	var preamble [][]string
	if t.login != nil {
		preamble = append(preamble, t.login)
	}
	if !target.selected || target.db != t.db {
		preamble = append(preamble, []string{"SELECT", strconv.FormatInt(t.db, 10)})
	}
	// The keys wait for these answers: after a refused SELECT they would land in another database.
	for _, words := range preamble {
		if result.stage, result.err = "writing", target.send(words...); result.err != nil || !result.read(target) {
			target.selected = false
			return result
		}
	}
	target.selected, target.db = true, t.db
	// Answers are read after each batch, so that neither side's buffers can fill up.
	for batch := range slices.Chunk(t.values, 1000) {
		if result.stage, result.err = "writing", t.sendValues(target, batch); result.err != nil {
			return result
		}
		for _, value := range batch {
			if result.read(target) {
				result.arrived = append(result.arrived, value)
			} else if result.err != nil {
				return result
			}
		}
	}
	return result
}

// read takes one answer, and reports whether it was a success.
func (e *exchanged) read(target *pooledTarget) bool {
	var answer resp.Value
	e.stage = "reading"
	if answer, e.err = target.reader.ReadValue(); e.err != nil {
		return false
	}
	if e.answered = true; answer.Err() != nil && e.refusal == "" {
		e.refusal = answer.Text
	}
	return answer.Err() == nil
}

func (t *transfer) sendValues(target *pooledTarget, values []persist.Value) error {
	verb := "RESTORE"
	if t.settings.ClusterEnabled {
		verb = "RESTORE-ASKING"
	}
	var buffer, payload []byte
	for i, value := range values {
		var lifetime int64
		if value.ExpireAt != store.NoExpiry {
			lifetime = max(value.ExpireAt-time.Now().UnixMilli(), 1)
		}
		payload = value.AppendDump(payload[:0], t.settings.RDBCompression)
		arguments := [][]byte{[]byte(verb), value.Name, strconv.AppendInt(nil, lifetime, 10), payload}
		if t.replace {
			arguments = append(arguments, []byte("REPLACE"))
		}
		if buffer = resp.AppendCommand(buffer, arguments...); len(buffer) >= batchBytes || i == len(values)-1 {
			if _, err := target.Write(buffer); err != nil {
				return err
			}
			buffer = buffer[:0]
		}
	}
	return nil
}
