// Package persist makes the keyspace durable. It owns the translation between
// the store and the RDB format, which replication and migration use too, and the
// service that saves snapshots, keeps the append-only log and loads both at start.
package persist

import (
	"bufio"
	"fmt"
	"io"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"time"

	"shoal/internal/rdb"
	"shoal/internal/resp"
	"shoal/internal/version"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

// compatibleVersion is the Redis that tools should take a snapshot to be from.
const compatibleVersion = "7.0.15"

// Image is a node's data at one instant.
type Image struct {
	Keys *store.Snapshot
	// Functions holds the source code of each function library.
	Functions []string
	// Aux holds fields for the header, such as repl-id, beyond the usual ones.
	Aux map[string]string
}

// WriteRDB writes the image, and closes its snapshot. It takes no lock, and lets
// other goroutines run after each 64 KiB, so that it holds up no request even on
// one core. To cancel it, make the destination fail.
func (i Image) WriteRDB(destination io.Writer, options rdb.Options) error {
	defer i.Keys.Close()
	w := rdb.NewWriter(yieldingWriter{destination}, options)
	bytes := 0
	for db := range i.Keys.Databases() {
		bytes += i.Keys.Usage(db).Bytes
	}
	w.Aux("redis-ver", compatibleVersion)
	w.Aux("shoal-ver", version.String())
	w.Aux("redis-bits", strconv.Itoa(strconv.IntSize))
	w.Aux("ctime", strconv.FormatInt(time.Now().Unix(), 10))
	w.Aux("used-mem", strconv.Itoa(bytes))
	for _, name := range slices.Sorted(maps.Keys(i.Aux)) {
		w.Aux(name, i.Aux[name])
	}
	for _, code := range i.Functions {
		w.Function(code)
	}
	for db := range i.Keys.Databases() {
		if usage := i.Keys.Usage(db); usage.Keys > 0 {
			w.Database(db, usage.Keys, usage.Volatile)
		}
		for _, entry := range i.Keys.Drain(db) {
			value := ValueOf(db, entry)
			w.Key(&value.Key)
			if value.encode(&w.Encoder); w.Err() != nil {
				return w.Err()
			}
		}
	}
	return w.Close()
}

// writeCommands is WriteRDB in plain commands, for aof-use-rdb-preamble no.
func (i Image) writeCommands(destination io.Writer) error {
	defer i.Keys.Close()
	out := bufio.NewWriterSize(yieldingWriter{destination}, 64<<10)
	rebuilder := Rebuilder{Emit: func(arguments [][]byte) error {
		_, err := out.Write(resp.AppendCommand(out.AvailableBuffer(), arguments...))
		return err
	}}
	// A bufio.Writer repeats its first error, so not every write needs a check.
	for _, code := range i.Functions {
		_, _ = out.Write(resp.AppendCommandStrings(nil, "FUNCTION", "LOAD", code))
	}
	for db := range i.Keys.Databases() {
		if i.Keys.Usage(db).Keys > 0 {
			_, _ = out.Write(resp.AppendCommandStrings(nil, "SELECT", strconv.Itoa(db)))
		}
		for _, entry := range i.Keys.Drain(db) {
			if err := rebuilder.Rebuild(ValueOf(db, entry)); err != nil {
				return err
			}
		}
	}
	return out.Flush()
}

// yieldingWriter gives way at each write. Go would let a busy goroutine keep its
// core for 10 ms while an event loop waits for one.
type yieldingWriter struct{ io.Writer }

func (w yieldingWriter) Write(data []byte) (int, error) {
	runtime.Gosched()
	return w.Writer.Write(data)
}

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
