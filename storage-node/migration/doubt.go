package migration

// From COMMIT until the source knows the outcome, the target may hold a claim to
// the slots that nobody has heard of, and that would undo any write taken since.
// The source keeps the slots paused meanwhile, and so must whoever carries on if
// it dies: its next run, or the replica that is elected in its place. So before it
// pauses, it writes its doubt to a file and announces it to its replicas, in a
// PING as leftovers.go does. Whoever inherits a doubt settles it as the source
// would have.
//
// A doubt that outlives its hand-over costs only a question to the target, so
// its removal is neither synced nor waited for.

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"shoal/internal/durable"
	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

const (
	// doubtPrefix starts the file and the announcement. The doubt follows as JSON, or nothing once it is over.
	doubtPrefix = "shoal-handover-1 "
	// doubtPatience is how long a hand-over waits for a replica to acknowledge the announcement.
	doubtPatience = 250 * time.Millisecond
)

// A doubt is a hand-over whose outcome is not known.
type doubt struct {
	Name   string `json:"name"`
	Slots  string `json:"slots"` // pairs of a first and a last slot
	Source string `json:"source"`
	Target string `json:"target"`
	// Heirs are the target, and the replicas that could replace it.
	Heirs []string `json:"heirs"`
	Epoch uint64   `json:"epoch"`

	slots *slot.Set
}

func (d *doubt) encode() []byte {
	if d == nil {
		return []byte(doubtPrefix)
	}
	text, _ := json.Marshal(d) // which cannot fail on strings and numbers
	return append([]byte(doubtPrefix), text...)
}

func isDoubt(text []byte) bool { return bytes.HasPrefix(text, []byte(doubtPrefix)) }

// parseDoubt is the reverse of encode.
func parseDoubt(text []byte) (d *doubt, err error) {
	text, known := bytes.CutPrefix(text, []byte(doubtPrefix))
	if !known {
		return nil, errors.New("it is damaged, or from a later version")
	} else if len(text) == 0 {
		return nil, nil
	}
	d = new(doubt)
	if err = json.Unmarshal(text, d); err == nil {
		d.slots, err = parseRanges(bytes.Fields([]byte(d.Slots)))
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

// doubts are a node's own doubt, and the one that it has inherited.
type doubts struct {
	service *Service
	path    string

	// These change only while every stripe is held.
	own       *doubt
	announced *doubt // what the replicas were last told
	inherited *doubt
	lift      func() // ends the pause of the inherited doubt's slots
}

// load inherits the doubt of this node's last run.
func (d *doubts) load() error {
	text, err := os.ReadFile(d.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var stored *doubt
	if err == nil {
		stored, err = parseDoubt(text)
	}
	if err != nil {
		return fmt.Errorf("cannot load %s, the record of an unfinished slot hand-over: %w. "+
			"Remove it once every other master is up and CLUSTER NODES there shows who has the slots", d.path, err)
	}
	if !d.service.cluster.View().Myself.IsMaster {
		d.remove()
		return nil
	}
	d.service.engine.Exclusive(func(*engine.Call) { d.inherit(stored) })
	return nil
}

// inherit replaces the inherited doubt, with nil for none. Every stripe is held. A replica's gate is open, so
// the pause begins with the very first command that it would run as a master.
func (d *doubts) inherit(next *doubt) {
	if d.inherited != nil {
		d.lift()
	}
	if d.inherited = next; next != nil {
		d.lift = d.service.gate.add(&hold{slots: next.slots})
	}
}

// hear takes in a master's announcement. Every stripe is held.
func (d *doubts) hear(announcement []byte) {
	if heard, err := parseDoubt(announcement); err == nil {
		d.inherit(heard)
	}
}

// raise makes a doubt outlive this process, and reports whether the replicas were told: while writes
// are paused they cannot be. The caller holds handingOver until it has called drop.
func (d *doubts) raise(ctx context.Context, own *doubt) (announced bool, err error) {
	d.service.engine.Exclusive(func(c *engine.Call) {
		d.own = own
		d.announce(c)
		announced = d.announced == own
	})
	err = durable.Replace(d.path, func(file *os.File) error {
		_, err := file.Write(own.encode())
		return err
	})
	if err != nil {
		return false, fmt.Errorf("cannot record the hand-over on the source: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, doubtPatience)
	defer cancel()
	_ = d.service.replication.AwaitReplicas(ctx) // a replica that is cut off must not keep slots from leaving its master
	return announced, nil
}

// drop ends the doubt, unless it was a shutdown that ended the hand-over.
func (d *doubts) drop() {
	if d.service.life.Err() != nil {
		return
	}
	d.remove()
	d.service.engine.Exclusive(func(c *engine.Call) {
		d.own = nil
		d.announce(c)
	})
}

func (d *doubts) remove() {
	if err := os.Remove(d.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("cannot remove the record of a finished slot hand-over", "error", err)
	}
}

// announce tells the replicas of a master, and reports whether that needs repeating. Every stripe is held.
func (d *doubts) announce(c *engine.Call) (repeat bool) {
	if c.Engine.Replica() {
		d.announced = nil
		return false
	}
	if (d.own != nil || d.announced != nil) && !c.Engine.WritesPaused() {
		c.PropagateCommand([]byte("PING"), d.own.encode())
		d.announced = d.own
	}
	return d.own != nil || d.announced != nil
}

// adopt makes a job of the inherited doubt, once this node is a master.
func (d *doubts) adopt() {
	s := d.service
	var adopted *doubt
	var resume func()
	s.engine.Exclusive(func(*engine.Call) {
		if s.cluster.View().Myself.IsMaster {
			adopted, resume, d.inherited = d.inherited, d.lift, nil
		}
	})
	if adopted == nil {
		return
	}
	j := s.newJob(adopted.Name, exporting, adopted.slots, s.cluster.ID(), adopted.Target)
	j.committed = true
	j.enter(stateHandingOver)
	s.start(j)
	go func() {
		s.handingOver.Lock()
		if _, err := d.raise(s.life, adopted); err != nil {
			slog.Warn("a second failure now could lose writes to the slots of a hand-over", "name", j.name, "error", err)
		}
		err := s.resolve(j, adopted, errors.New("the source stopped during the hand-over"), resume)
		resume()
		d.drop()
		s.handingOver.Unlock()
		j.finish(err)
	}()
}
