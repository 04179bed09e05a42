package importer

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"shoal/internal/resp"
)

const keepAliveInterval = time.Second

// writer is the one way to the target, and knows whose each key there is.
//
// A key belongs to the source that first wrote it, and only its owner changes or
// deletes it. Before a source writes a key that is not its own, the target is
// asked whether it has one; if so, that is a conflict. The source whose copy
// loses is marked, so that its later changes to that copy are left out too.
type writer struct {
	onConflict string
	report     *report

	// mutex is held for a whole batch, and guards all below.
	mutex     sync.Mutex
	target    *target
	ledger    *ledger
	libraries map[string]*library
	// owners has each owner's name. Owner 0 is nobody.
	owners []string
	// erasures counts how often an owner has emptied a database, which voids its marks there.
	erasures map[ownedDatabase]uint64

	requests []request
	frames   []byte
}

type ownedDatabase struct {
	owner    uint16
	database int
}

// keyName is a key in one of the target's databases.
type keyName struct {
	database int
	key      string
}

func newWriter(t *target, onConflict string, r *report) (w *writer, err error) {
	w = &writer{onConflict: onConflict, report: r, target: t, owners: []string{""}, erasures: map[ownedDatabase]uint64{}}
	if err := w.findLibraries(); err != nil {
		return nil, err
	}
	w.ledger, err = newLedger()
	return w, err
}

func (w *writer) newCopier(name string, origin int) (*copier, error) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if len(w.owners) > math.MaxUint16 {
		return nil, fmt.Errorf("one import takes at most %d servers and files", math.MaxUint16)
	}
	w.owners = append(w.owners, name)
	return &copier{
		writer: w, owner: uint16(len(w.owners) - 1), origin: origin,
		databases: map[int]bool{}, dirty: map[keyName]bool{}, ahead: map[keyName]int64{},
	}, nil
}

// keepAlive keeps the target from closing idle connections, and notices if it goes away.
func (w *writer) keepAlive(ctx context.Context) error {
	ping := func() error {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		for _, link := range w.target.links {
			if _, err := link.call("PING"); err != nil {
				return targetFailure(err)
			}
		}
		return nil
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(keepAliveInterval):
		}
		if err := ping(); err != nil {
			return err
		}
	}
}

// begin empties the list of requests.
func (w *writer) begin() {
	clear(w.requests)
	w.requests, w.frames = w.requests[:0], w.frames[:0]
}

// ask adds a command whose only argument is a key, and returns its place among the requests.
func (w *writer) ask(command string, database int, key []byte) int {
	start := len(w.frames)
	w.frames = resp.AppendBulk(resp.AppendBulkString(resp.AppendArray(w.frames, 2), command), key)
	return w.add(database, key, w.frames[start:])
}

func (w *writer) add(database int, key, frame []byte) int {
	w.requests = append(w.requests, request{database: database, key: key, frame: frame})
	return len(w.requests) - 1
}

// run sends the requests, and fails if any is refused.
func (w *writer) run() error {
	if err := w.target.run(w.requests); err != nil {
		return err
	}
	return w.firstRefusal()
}

func (w *writer) firstRefusal() error {
	for index := range w.requests {
		if r := &w.requests[index]; r.reply.Err() != nil {
			return fmt.Errorf("the target refused key %.200q in database %d: %s", r.key, r.database, r.reply.Text)
		}
	}
	return nil
}

func (w *writer) ownership(database int, key []byte) fingerprint {
	return w.ledger.fingerprint(0, database, key)
}

// loss names the mark that says that an owner's copy of a key is left out.
func (w *writer) loss(owner uint16, database int, key []byte) fingerprint {
	return w.ledger.fingerprint(w.erasures[ownedDatabase{owner, database}]<<16|uint64(owner), database, key)
}

// claim tries to give a key to a new owner.
func (w *writer) claim(owner uint16, k *touchedKey) (won bool, err error) {
	holder := w.ledger.get(k.ownership)
	switch {
	case !k.exists:
	case w.onConflict == ConflictSkip:
		w.report.note(conflictSkipped, k.key)
		return false, w.ledger.set(w.loss(owner, k.database, k.key), 1)
	case w.onConflict == ConflictReplace:
		w.report.note(conflictReplaced, k.key)
		if w.ask("UNLINK", k.database, k.key); holder != 0 {
			if err := w.ledger.set(w.loss(holder, k.database, k.key), 1); err != nil {
				return false, err
			}
		}
	case holder != 0:
		return false, fmt.Errorf("key %.200q in database %d is in both %s and %s; %s", k.key, k.database, w.owners[holder], w.owners[owner], conflictAdvice)
	default:
		return false, fmt.Errorf("key %.200q in database %d already exists in the target; %s", k.key, k.database, conflictAdvice)
	}
	return true, w.ledger.set(k.ownership, owner)
}

const conflictAdvice = "choose with --on-conflict replace or --on-conflict skip"

// erase deletes an owner's keys from a database, and no others.
func (w *writer) erase(owner uint16, database int) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.erasures[ownedDatabase{owner, database}]++
	return w.scanTarget(database, func(keys []string) error {
		w.begin()
		for _, key := range keys {
			if name := w.ownership(database, []byte(key)); w.ledger.get(name) == owner {
				w.ledger.remove(name)
				w.ask("UNLINK", database, []byte(key))
			}
		}
		return w.run()
	})
}

func (w *writer) scanTarget(database int, visit func(keys []string) error) error {
	return w.target.each(database, func(c *connection) error { return c.scan(visit) })
}
