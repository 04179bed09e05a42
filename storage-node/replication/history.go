package replication

import (
	"crypto/rand"
	"encoding/hex"
	"strconv"
	"strings"
)

// idLength is the length of a replication id, and of the mark that ends a snapshot of unknown size.
const idLength = 40

var noID = strings.Repeat("0", idLength)

// history names the stream that the data came from. Two nodes with the same id
// and offset hold the same data. A promoted replica starts a new id, and keeps
// the old one for the part that they share, so the other replicas can go on.
type history struct {
	id         string
	previousID string
	// forkOffset is where previousID ends, and -1 if there is none.
	forkOffset int64
	// recorded says that the backlog accounts for every write. A master that has
	// had no replica does not pay for that, and its id and offset mean nothing.
	recorded bool
}

func newID() string {
	var random [idLength / 2]byte
	rand.Read(random[:])
	return hex.EncodeToString(random[:])
}

func newHistory(id string, recorded bool) history {
	return history{id: id, previousID: noID, forkOffset: -1, recorded: recorded}
}

// fork goes on under a new id from offset.
func (h *history) fork(id string, offset int64) {
	h.id, h.previousID, h.forkOffset = id, h.id, offset
}

// includes reports whether the stream named id, up to offset, is a beginning of this one.
func (h *history) includes(id string, offset int64) bool {
	return h.recorded && (strings.EqualFold(id, h.id) || strings.EqualFold(id, h.previousID) && offset <= h.forkOffset)
}

// widestID returns the id for the stream up to offset that most nodes will know:
// the previous one, if nothing has been written under the new.
func (h *history) widestID(offset int64) string {
	if offset == h.forkOffset {
		return h.previousID
	}
	return h.id
}

// The fields of a snapshot that place it in a stream.
const (
	auxID     = "repl-id"
	auxOffset = "repl-offset"
	auxDB     = "repl-stream-db"
)

// savedAux returns the fields that let a saved snapshot resume replication. The caller holds every stripe.
func (r *Replication) savedAux() map[string]string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.aux(r.backlog.held())
}

func (r *Replication) aux(held span) map[string]string {
	if !r.history.recorded {
		return nil
	}
	return map[string]string{auxID: r.history.id, auxOffset: strconv.FormatInt(held.end, 10), auxDB: strconv.Itoa(held.db)}
}

// takeUpHistory goes on from the snapshot that the node started with, if its
// fields say where it stood. The caller holds every stripe and the mutex.
func (r *Replication) takeUpHistory(aux map[string]string) {
	offset, err := strconv.ParseInt(aux[auxOffset], 10, 64)
	if err != nil || offset < 0 || len(aux[auxID]) != idLength {
		return
	}
	// The old stream may have gone on beyond the snapshot, so its id cannot be written under again.
	r.history = newHistory(aux[auxID], true)
	r.history.fork(newID(), offset)
	r.backlog.restart(offset, r.streamDB(aux))
	r.engine.Effects.Attach(r.backlog)
}

func (r *Replication) streamDB(aux map[string]string) int {
	db, err := strconv.Atoi(aux[auxDB])
	if err != nil || db < 0 || db >= r.engine.Databases() {
		return 0
	}
	return db
}

// record makes a master keep its stream from now on. The caller holds every stripe and the mutex.
func (r *Replication) record() {
	if !r.history.recorded {
		r.history = newHistory(newID(), true)
		r.engine.Effects.Attach(r.backlog)
	}
}
