// Package persist makes the keyspace durable. It owns the translation between
// the store and the RDB format, which replication and migration use too, and the
// service that saves snapshots, keeps the append-only log and loads both at start.
package persist

import (
	"bufio"
	"context"
	"io"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"time"

	"shoal/internal/connection"
	"shoal/internal/rdb"
	"shoal/internal/resp"
	"shoal/internal/version"
	"shoal/storage-node/config"
	"shoal/storage-node/store"
)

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
	w.Aux("redis-ver", connection.RedisVersion)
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

func rdbOptions(settings *config.Settings) rdb.Options {
	return rdb.Options{Compress: settings.RDBCompression, SkipChecksum: !settings.RDBChecksum}
}

// syncEvery keeps a large file from piling up in the page cache, where its one
// final fsync would stall the log's.
const syncEvery = 32 << 20

// fileWriter writes a snapshot's file until ctx ends.
type fileWriter struct {
	ctx      context.Context
	file     *os.File
	unsynced int
}

func (w *fileWriter) Write(data []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	if w.unsynced += len(data); w.unsynced > syncEvery {
		w.unsynced = 0
		if err := w.file.Sync(); err != nil {
			return 0, err
		}
	}
	return w.file.Write(data)
}
