package migration

import (
	"context"
	"runtime"
	"strconv"
	"time"

	"shoal/internal/rdb"
	"shoal/internal/resp"
	"shoal/storage-node/persist"
	"shoal/storage-node/store"
)

const (
	// batchBytes is how much is written at once, between two turns for other goroutines.
	batchBytes = 32 << 10
	// A collection up to wholeBytes goes as one RESTORE, and a larger one in pieces.
	wholeBytes = 64 << 10
	// Strings without an expiry go up to msetKeys at a time.
	msetKeys = 128
	// throttleSlices is into how many writes a second a throttled stream is cut, at the least.
	throttleSlices = 20
)

// A sender writes keys to the target as commands.
type sender struct {
	job       *job
	link      *link
	buffer    []byte
	payload   []byte
	rebuilder persist.Rebuilder

	strings     []byte // the arguments of the MSET being gathered
	stringCount int

	inSnapshot bool
	// unreported is the part of the present key's size that progress does not count yet.
	unreported int
	dueAt      time.Time // when the throttle lets more go
}

func newSender(j *job, l *link) *sender {
	s := &sender{job: j, link: l}
	s.rebuilder.Emit = s.command
	return s
}

// snapshot sends every key, at the job's throttle.
func (s *sender) snapshot(keys *store.Snapshot) error {
	s.inSnapshot = true
	defer func() { s.inSnapshot = false }()
	for db := range keys.Databases() {
		if keys.Usage(db).Keys == 0 {
			continue
		}
		s.buffer = appendSelect(s.buffer, db)
		current := -1
		for number, entry := range keys.Drain(db) {
			// One command's keys share a slot, so that it takes one stripe.
			if number != current || s.stringCount == msetKeys || len(s.strings) >= batchBytes {
				current = number
				s.endStrings()
			}
			s.unreported = entry.Size()
			if err := s.entry(db, entry); err != nil {
				return err
			}
			s.job.keysDone.Add(1)
			s.report(s.unreported)
		}
		s.endStrings()
	}
	s.job.bytesDone.Store(s.job.bytesTotal.Load()) // which also counts the tables
	return s.flush()
}

func (s *sender) report(bytes int) {
	bytes = min(bytes, s.unreported)
	s.unreported -= bytes
	s.job.bytesDone.Add(int64(bytes))
}

func (s *sender) entry(db int, entry *store.Entry) error {
	if entry.Object() != nil || entry.Expiry() != store.NoExpiry || len(entry.Value()) > batchBytes {
		return s.value(persist.ValueOf(db, entry))
	}
	s.strings = resp.AppendBulk(resp.AppendBulk(s.strings, entry.Key()), entry.Value())
	s.stringCount++
	return s.flushIfFull()
}

func (s *sender) endStrings() {
	if s.stringCount > 0 {
		s.buffer = append(resp.AppendBulkString(resp.AppendArray(s.buffer, 1+2*s.stringCount), "MSET"), s.strings...)
		s.strings, s.stringCount = s.strings[:0], 0
	}
}

// value sends a key that the target does not have.
func (s *sender) value(value persist.Value) error {
	if value.Type == rdb.TypeString || value.Size() > wholeBytes {
		return s.rebuilder.Rebuild(value)
	}
	s.payload = value.AppendDump(s.payload[:0], false)
	var digits [20]byte
	return s.command([][]byte{
		[]byte("RESTORE"), value.Name, strconv.AppendInt(digits[:0], value.ExpireAt, 10), s.payload, []byte("ABSTTL"),
	})
}

func (s *sender) command(arguments [][]byte) error {
	before := len(s.buffer)
	s.buffer = resp.AppendCommand(s.buffer, arguments...)
	s.report(len(s.buffer) - before)
	return s.flushIfFull()
}

// updates sends what a backlog held. It is not throttled, or it might never catch up.
func (s *sender) updates(queue []update) error {
	for i, u := range queue {
		queue[i] = update{}
		s.buffer = append(s.buffer, u.frames...)
		err := s.flushIfFull()
		if err == nil && u.value != nil {
			err = s.value(*u.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// message sends a message of the link, after all that was buffered.
func (s *sender) message(words ...string) error {
	s.buffer = resp.AppendCommandStrings(s.buffer, words...)
	return s.flush()
}

func (s *sender) flushIfFull() error {
	if len(s.buffer) < batchBytes {
		return nil
	}
	runtime.Gosched()
	return s.flush()
}

func (s *sender) flush() error {
	if s.inSnapshot {
		s.buffer = resp.AppendCommandStrings(s.buffer, messageProgress,
			strconv.FormatInt(s.job.keysDone.Load(), 10), strconv.FormatInt(s.job.bytesDone.Load(), 10))
	}
	for rest := s.buffer; len(rest) > 0; {
		size, err := s.allowance(len(rest))
		if err == nil {
			_, err = s.link.Write(rest[:size])
		}
		if err != nil {
			return err
		}
		rest = rest[size:]
	}
	s.buffer = s.buffer[:0]
	return nil
}

// allowance waits until the throttle lets some of wanted bytes go, and returns
// how many. Slices are short, so a new rate applies soon and the link never idles.
func (s *sender) allowance(wanted int) (int, error) {
	rate := s.job.throttle.Load()
	if rate == 0 || !s.inSnapshot {
		return wanted, context.Cause(s.job.ctx)
	}
	size := min(int64(wanted), max(rate/throttleSlices, 1))
	if earliest := time.Now().Add(-time.Second / throttleSlices); s.dueAt.Before(earliest) {
		s.dueAt = earliest
	}
	s.dueAt = s.dueAt.Add(time.Duration(size * int64(time.Second) / rate))
	return int(size), sleep(s.job.ctx, time.Until(s.dueAt))
}
