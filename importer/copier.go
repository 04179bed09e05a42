package importer

import (
	"slices"
	"time"

	"shoal/internal/rdb"
	"shoal/internal/resp"
	"shoal/internal/slot"
)

// A batch is sent once it has this much.
const (
	batchBytes = 1 << 20
	batchSteps = 4096
)

// copier gathers one source's commands into batches, and sends them through the writer.
//
// A change from a master's stream is right only if its keys are in the target
// as they were in the source. They may not be: the target expires keys by its
// own clock while the stream lags, a key may be another source's, and the target
// may be unable to bring two shards' keys together. In every such case the keys
// that the change writes become dirty, and the follower fetches them afresh. A
// fetched key is ahead of the stream, whose changes skip it until they catch up.
type copier struct {
	writer *writer
	owner  uint16
	origin int
	// databases are those that it has had keys for.
	databases map[int]bool
	dirty     map[keyName]bool
	// ahead has the offset at which each such key was fetched.
	ahead map[keyName]int64
	// loaded has the code of the libraries that it has been given since it was last reset.
	loaded []string

	commander rdb.Commander
	steps     []step
	keys      []touchedKey
	bytes     []byte
}

type stepKind uint8

const (
	// A key is copied by one beginKey and any number of continueKey, or by dropKey if it is gone.
	beginKey stepKind = iota
	continueKey
	dropKey
	// The rest come from a stream. An overwrite does not depend on what its key
	// held, and a refetch cannot be replayed at all.
	change
	overwrite
	refetch
	deleteKey
)

type step struct {
	kind  stepKind
	keys  []touchedKey
	frame []byte
	// offset is the stream's, after this step.
	offset int64
	// request is its place among the writer's requests, or unsent.
	request int
}

const unsent = -1

type touchedKey struct {
	database int
	key      []byte
	written  bool

	ownership fingerprint
	// exists says that the target has such a key that is not this source's.
	exists bool
	// probe is the place of a question about the key among the writer's requests, or unsent.
	probe int
}

func (k *touchedKey) name() keyName { return keyName{k.database, string(k.key)} }

// add copies a step into the batch. Its buffers may move as they grow, which leaves earlier steps valid.
func (c *copier) add(kind stepKind, offset int64, arguments [][]byte, keys ...touchedKey) {
	first := len(c.keys)
	for _, k := range keys {
		c.bytes = append(c.bytes, k.key...)
		k.key = c.bytes[len(c.bytes)-len(k.key):]
		c.keys, c.databases[k.database] = append(c.keys, k), true
	}
	start := len(c.bytes)
	if arguments != nil {
		c.bytes = resp.AppendCommand(c.bytes, arguments...)
	}
	c.steps = append(c.steps, step{kind, c.keys[first:], c.bytes[start:], offset, unsent})
}

func (c *copier) piece(piece *rdb.Piece) error {
	kind := continueKey
	if piece.First {
		kind = beginKey
	}
	c.commander.Commands(piece, func(arguments [][]byte) {
		c.add(kind, 0, arguments, touchedKey{database: piece.DB, key: piece.Name, written: true})
		kind = continueKey
	})
	return c.flushIfFull()
}

func (c *copier) library(code string) error {
	if !slices.Contains(c.loaded, code) {
		c.loaded = append(c.loaded, code)
	}
	return c.writer.loadLibrary(c.origin, code)
}

func (c *copier) flushIfFull() error {
	if len(c.bytes) < batchBytes && len(c.steps) < batchSteps {
		return nil
	}
	return c.flush()
}

func (c *copier) flush() error {
	if len(c.steps) == 0 {
		return nil
	}
	w := c.writer
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if err := c.findExisting(); err != nil {
		return err
	}
	w.begin()
	for index := range c.steps {
		if err := c.plan(&c.steps[index]); err != nil {
			return err
		}
	}
	began := time.Now()
	if err := w.target.run(w.requests); err != nil {
		return err
	}
	c.review(time.Since(began))
	if c.steps, c.keys, c.bytes = c.steps[:0], c.keys[:0], c.bytes[:0]; cap(c.bytes) > 4*batchBytes {
		c.steps, c.keys, c.bytes = nil, nil, nil
	}
	return w.firstRefusal()
}

// findExisting asks the target about the keys that the batch may have to claim.
func (c *copier) findExisting() error {
	w := c.writer
	w.begin()
	for _, s := range c.steps {
		for index := range s.keys {
			k := &s.keys[index]
			k.ownership, k.probe = w.ownership(k.database, k.key), unsent
			if k.written && s.kind != continueKey && !c.owns(k) {
				k.probe = w.ask("EXISTS", k.database, k.key)
			}
		}
	}
	if err := w.run(); err != nil {
		return err
	}
	for _, s := range c.steps {
		for index := range s.keys {
			if k := &s.keys[index]; k.probe != unsent {
				k.exists, k.probe = w.requests[k.probe].reply.Int > 0, unsent
			}
		}
	}
	return nil
}

func (c *copier) owns(k *touchedKey) bool { return c.writer.ledger.get(k.ownership) == c.owner }

// claim reports whether a key that is not this source's has become so.
func (c *copier) claim(k *touchedKey) (bool, error) {
	if w := c.writer; w.ledger.get(w.loss(c.owner, k.database, k.key)) == 0 {
		return w.claim(c.owner, k)
	}
	return false, nil
}

// inStep reports whether a key is neither dirty nor ahead of a step.
func (c *copier) inStep(k *touchedKey, s *step) bool {
	return !c.dirty[keyName{k.database, string(k.key)}] && c.ahead[keyName{k.database, string(k.key)}] < s.offset
}

// plan adds the requests for a step, if any.
func (c *copier) plan(s *step) error {
	w, k := c.writer, &s.keys[0]
	switch s.kind {
	case beginKey:
		if c.owns(k) {
			w.ask("UNLINK", k.database, k.key)
		} else if won, err := c.claim(k); !won || err != nil {
			return err
		} else {
			w.report.keys.Add(1)
		}
		w.add(k.database, k.key, s.frame)
	case continueKey:
		if c.owns(k) {
			w.add(k.database, k.key, s.frame)
		}
	case dropKey, deleteKey:
		if s.kind == deleteKey && !c.inStep(k, s) {
			break
		}
		if w.ledger.remove(w.loss(c.owner, k.database, k.key)); c.owns(k) {
			w.ledger.remove(k.ownership)
			w.ask("UNLINK", k.database, k.key)
		}
	default:
		return c.planChange(s)
	}
	return nil
}

func (c *copier) planChange(s *step) error {
	w, first := c.writer, &s.keys[0]
	replayable := s.kind != refetch
	for index := range s.keys {
		k := &s.keys[index]
		replayable = replayable && c.inStep(k, s) && (k.written || c.owns(k)) &&
			(index == 0 || !w.target.cluster || slot.Of(k.key) == slot.Of(first.key))
	}
	for index := 0; replayable && index < len(s.keys); index++ {
		var err error
		if k := &s.keys[index]; !c.owns(k) {
			if replayable, err = c.claim(k); err != nil {
				return err
			}
		} else if s.kind == change {
			k.probe = w.ask("PTTL", k.database, k.key)
		}
	}
	if replayable {
		s.request = w.add(first.database, first.key, s.frame)
		w.requests[s.request].once = len(s.keys) > 1
	} else if len(s.keys) > 1 || s.kind == refetch {
		c.soil(s)
	}
	return nil
}

// soil makes the keys that a step writes dirty, unless they already have its effect.
func (c *copier) soil(s *step) {
	for index := range s.keys {
		if k := &s.keys[index]; k.written && c.inStep(k, s) {
			c.dirty[k.name()] = true
		}
	}
}

// review finds the changes that may have gone wrong, in a batch that took elapsed
// to run. Their errors no longer matter.
func (c *copier) review(elapsed time.Duration) {
	const persistent = -1
	for index := range c.steps {
		s := &c.steps[index]
		if s.request == unsent {
			continue
		}
		reply := &c.writer.requests[s.request].reply
		sound := reply.Err() == nil || len(s.keys) == 1
		for index := range s.keys {
			k := &s.keys[index]
			if sound = sound && c.inStep(k, s); sound && k.probe != unsent {
				left := c.writer.requests[k.probe].reply.Int
				sound = left == persistent || left > elapsed.Milliseconds()+1
			}
		}
		if !sound {
			c.soil(s)
			*reply = resp.Value{}
		}
	}
}

// distrustFetched makes the keys that are ahead of the stream dirty again.
func (c *copier) distrustFetched() {
	for name := range c.ahead {
		c.dirty[name] = true
	}
	clear(c.ahead)
}

// erase deletes this source's keys from one of the target's databases, or from everyDatabase.
func (c *copier) erase(database int) error {
	if err := c.flush(); err != nil {
		return err
	}
	c.distrustFetched()
	for used := range c.databases {
		if database == everyDatabase || database == used {
			if err := c.writer.erase(c.owner, used); err != nil {
				return err
			}
			delete(c.databases, used)
		}
	}
	return nil
}
