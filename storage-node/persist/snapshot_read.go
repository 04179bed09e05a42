package persist

import (
	"fmt"
	"io"
	"runtime"
	"time"

	"shoal/internal/rdb"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

// Loaded is the contents of a snapshot.
type Loaded struct {
	Keyspace  *store.Keyspace
	Functions []string
	Aux       map[string]string
	// Size is the length of the snapshot in bytes.
	Size int64
	// Keys were loaded, and Expired were dropped.
	Keys, Expired int
}

// maxAuxFields bounds the aux fields kept. Old servers saved each script as one.
const maxAuxFields = 64

// LoadRDB reads a snapshot into a new keyspace, so a failure leaves nothing half
// loaded. From a *bufio.Reader it takes nothing past the snapshot's end.
//
// Keys that have expired are kept, because the commands that follow in a log or
// a master's stream were run with them there.
func LoadRDB(source io.Reader, settings *config.Settings) (*Loaded, error) {
	return loadRDB(source, settings, 0)
}

// loadRDB drops the keys that expired before a Unix time in milliseconds.
func loadRDB(source io.Reader, settings *config.Settings, expireBefore int64) (*Loaded, error) {
	loaded := &Loaded{Keyspace: store.New(settings.Databases), Aux: map[string]string{}}
	built := builder{limits: &settings.Limits}
	now := time.Now().UnixMilli()
	var pace pacer
	var err error
	loaded.Size, err = rdb.Read(source, rdb.Visitor{
		Aux: func(name, value string) error {
			if len(loaded.Aux) < maxAuxFields {
				loaded.Aux[name] = value
			}
			return nil
		},
		Function: func(code string) error {
			loaded.Functions = append(loaded.Functions, code)
			return nil
		},
		Piece: func(piece *rdb.Piece) error {
			pace.step(piece)
			if piece.DB >= settings.Databases {
				return fmt.Errorf("there are only %d databases; raise the databases directive", settings.Databases)
			}
			if err := built.add(piece); err != nil || !piece.Last {
				return err
			}
			if piece.ExpireAt != store.NoExpiry && piece.ExpireAt < expireBefore {
				loaded.Expired++
				return nil
			}
			key := store.KeyOf(piece.Name)
			if loaded.Keyspace.Get(piece.DB, key) != nil {
				return fmt.Errorf("%w: the key is there twice", rdb.ErrCorrupt)
			}
			frequency := int64(-1)
			if piece.HasFrequency {
				frequency = int64(piece.Frequency)
			}
			engine.SetUse(built.put(loaded.Keyspace, piece.DB, key, piece.ExpireAt), settings, now, piece.IdleSeconds, frequency)
			loaded.Keys++
			return nil
		},
	})
	if err != nil {
		return nil, err
	}
	return loaded, nil
}

// pacer makes a goroutine that loads pieces give way to the event loops.
type pacer struct{ work int }

// step accounts for a piece, and yields after a fraction of a millisecond's work.
func (p *pacer) step(piece *rdb.Piece) {
	const itemsPerTurn = 512
	if p.work += 1 + len(piece.Elements) + len(piece.Entries) + len(piece.Pending); p.work >= itemsPerTurn {
		p.work = 0
		runtime.Gosched()
	}
}
