package migration

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"runtime"
	"slices"
	"sync"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

const (
	// replicaLagBytes is how far the slowest replica may fall behind before the import waits for it.
	replicaLagBytes = 8 << 20
	// gossipPatience is how long the target waits to learn what its source already knows of the cluster.
	gossipPatience = 3 * time.Second
	pollInterval   = 2 * time.Millisecond
)

// A receiver is the target's side of a job.
type receiver struct {
	*Service
	job        *job
	link       *link
	writing    sync.Mutex
	session    *engine.Session
	positions  []int
	safeAt     time.Time // when the last MARK was answered
	measuredAt time.Time // when the system was last asked for its free memory

	deciding sync.Mutex // held while the slots are being taken
	over     bool       // they were taken, or the source was told that they will not be
}

// receive runs a job on its target. earlier are the jobs that were running when it came.
func (s *Service) receive(j *job, conn net.Conn, earlier []*job) error {
	settings := s.engine.Config.Get()
	r := &receiver{Service: s, job: j, link: newLink(conn, silenceLimit(settings))}
	r.link.reader.MaxFrame = math.MaxInt
	r.link.reader.Parser.Limits = &resp.Limits{
		Bulk: max(int(settings.ProtoMaxBulkLen), resp.DefaultLimits.Bulk), Arguments: math.MaxInt32, Inline: resp.DefaultLimits.Inline,
	}
	// An abort is reported at once. The source then closes the link, which ends any read here.
	defer context.AfterFunc(j.ctx, func() { r.refuse(context.Cause(j.ctx)) })()
	alive, quiet := context.WithCancel(s.life)
	defer quiet()
	go func() {
		for sleep(alive, aliveInterval) == nil && r.answer(resp.AppendSimple(nil, answerAlive)) == nil {
		}
	}()

	err := r.admit(earlier)
	if err == nil {
		err = r.fill(earlier)
	}
	if err != nil {
		j.abort(err)
		j.decide()
		r.refuse(context.Cause(j.ctx))
		// Closing with input unread would reset the connection, and the source could miss why.
		_, _ = io.Copy(io.Discard, conn)
	}
	return err
}

// fill hides the slots, and follows the source into them if there is room.
func (r *receiver) fill(earlier []*job) error {
	// This deletes what an earlier attempt left, which would count against maxmemory.
	if err := r.cluster.BeginImport(r.job.ctx, r.job.slots); err != nil {
		return err
	}
	defer r.cluster.EndImport(r.job.slots)
	needed := r.job.bytesTotal.Load()
	for _, other := range earlier {
		if other.operation == importing && !other.ended() {
			needed += max(other.bytesTotal.Load()-other.bytesDone.Load(), 0)
		}
	}
	if err := r.checkMemory(needed); err != nil {
		return err
	}
	r.leftovers.announce()
	r.leftovers.nudge()
	return r.follow()
}

func (r *receiver) answer(frame []byte) error {
	r.writing.Lock()
	defer r.writing.Unlock()
	_, err := r.link.Write(frame)
	return err
}

// refuse tells the source why the import ends, and gives it a moment to close the link.
func (r *receiver) refuse(err error) {
	r.deciding.Lock()
	defer r.deciding.Unlock()
	if r.over {
		return
	}
	r.over = true
	message := "ERR on the target: " + err.Error()
	if errors.As(err, new(resp.Error)) {
		message = err.Error()
	}
	time.AfterFunc(aliveInterval, func() { r.link.conn.Close() })
	_ = r.answer(resp.AppendError(nil, message)) // the source may be gone
}

// admit decides whether the import may begin.
func (r *receiver) admit(earlier []*job) error {
	j := r.job
	for _, other := range earlier {
		if !other.slots.Overlaps(j.slots) {
			continue
		}
		// A source runs one job for a slot, so it has given up an import. An export
		// is ending: the slots are coming straight back.
		if other.operation == importing {
			other.abort(errors.New("another migration of its slots has begun"))
		}
		select {
		case <-other.done:
		case <-time.After(gossipPatience):
			return fmt.Errorf("the slots are still part of migration %s", other.name)
		}
	}
	if err := r.poll(gossipPatience, func() error { return j.checkAgainst(r.cluster.View()) }); err != nil {
		return err
	}
	j.enter(stateReceiving)
	return errors.Join(j.checkAgainst(r.cluster.View()), r.checkEmpty())
}

// poll waits until check passes, and otherwise returns its last error.
func (r *receiver) poll(patience time.Duration, check func() error) error {
	for deadline := time.Now().Add(patience); ; {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
		if err := sleep(r.job.ctx, pollInterval); err != nil {
			return err
		}
	}
}

// checkEmpty protects keys that an unfinished classic migration left here: they may be the only copy.
func (r *receiver) checkEmpty() (err error) {
	r.engine.Exclusive(func(c *engine.Call) {
		for number := range r.job.slots.Without(c.Keyspace().Hidden()).All() {
			for db := range c.Keyspace().Databases() {
				if c.Keyspace().SlotUsage(db, number).Keys > 0 {
					err = fmt.Errorf("it already has keys in slot %d; settle them with redis-cli --cluster fix", number)
					return
				}
			}
		}
	})
	return err
}

// follow applies the source's stream. It returns nil once the slots have been taken.
func (r *receiver) follow() error {
	r.session = r.engine.NewSession(engine.SessionOptions{Quiet: true})
	defer r.session.Close()
	if err := r.answer(resp.AppendSimple(nil, "OK")); err != nil {
		return err
	}
	for unpaced, taken := 0, false; !taken; {
		arguments, frame, err := r.link.reader.ReadCommand()
		if err != nil {
			return fmt.Errorf("lost the connection to the source: %w", err)
		}
		if err := context.Cause(r.job.ctx); err != nil {
			return err
		}
		if taken, err = r.handle(arguments); err != nil {
			return err
		}
		if unpaced += len(frame); unpaced >= batchBytes/4 && !taken {
			unpaced = 0
			if err := r.pace(); err != nil {
				return err
			}
		}
	}
	return nil
}

// pace gives way to the event loops, and holds the stream back for the replicas.
func (r *receiver) pace() error {
	runtime.Gosched()
	r.job.heard()
	for r.replication.Unsent() > replicaLagBytes { // a replica that stays behind is dropped in the end
		if err := sleep(r.job.ctx, pollInterval); err != nil {
			return err
		}
	}
	return r.checkMemory(0)
}

func (r *receiver) handle(arguments [][]byte) (taken bool, err error) {
	if len(arguments) == 0 {
		return false, nil
	}
	switch word, count := string(arguments[0]), len(arguments); {
	case word == messageProgress && count == 3:
		keys, _ := resp.ParseInt(arguments[1])
		bytes, _ := resp.ParseInt(arguments[2])
		r.job.keysDone.Store(keys)
		r.job.bytesDone.Store(bytes)
		return false, nil
	case word == messageFunctions && count == 3:
		return false, r.loadLibrary(arguments[2], isWord(arguments[1], "REPLACE"))
	case word == messageMark && count == 2:
		if isWord(arguments[1], markPrepare) {
			r.rehearse()
		}
		return false, r.mark(isWord(arguments[1], markSync))
	case word == messageCommit && count == 3:
		epoch, _ := resp.ParseInt(arguments[1])
		lease, _ := resp.ParseInt(arguments[2])
		return r.commit(uint64(max(epoch, 0)), time.Duration(lease)*time.Microsecond)
	}
	return false, r.apply(arguments)
}

// apply runs a command, if it is a write to the moving slots alone.
func (r *receiver) apply(arguments [][]byte) error {
	spec, refusal := command.Resolve(arguments)
	switch {
	case refusal != "":
		return errors.New(refusal)
	case spec.Is(command.ShardChannels): // the source has told the subscribers
		return nil
	case spec.Name == "select":
		return r.run(arguments)
	}
	r.positions = spec.Keys(arguments, r.positions[:0])
	if !spec.Is(command.Write) || spec.Name == "migrate" || len(r.positions) == 0 ||
		slices.ContainsFunc(r.positions, func(position int) bool { return !r.job.slots.Has(slot.Of(arguments[position])) }) {
		return fmt.Errorf("%s is not a write to the moving slots", spec.Name)
	}
	return r.run(arguments)
}

func (r *receiver) run(arguments [][]byte) error {
	if reply := r.session.Execute(arguments); len(reply) > 0 && reply[0] == '-' {
		return fmt.Errorf("%s %.64q failed: %s", arguments[0], arguments[1], reply[1:len(reply)-2])
	}
	return nil
}

// loadLibrary fails on a different library of the same name, unless the source
// has changed its own since the job began.
func (r *receiver) loadLibrary(code []byte, replace bool) error {
	var known bool
	if r.engine.Exclusive(func(*engine.Call) { known = slices.Contains(r.storage.Functions(), string(code)) }); known {
		return nil
	}
	if replace {
		return r.run([][]byte{[]byte("FUNCTION"), []byte("LOAD"), []byte("REPLACE"), code})
	}
	if err := r.run([][]byte{[]byte("FUNCTION"), []byte("LOAD"), code}); err != nil {
		return fmt.Errorf("%w; give both nodes the same function libraries", err)
	}
	return nil
}
