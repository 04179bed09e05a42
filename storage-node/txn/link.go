package txn

import (
	"errors"
	"math"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// Locks belong to a link. While a transaction is open each end sends something
// every beat, and takes a lease of silence for the other's death. It then closes
// the link. An end that finds it has itself been silent for nearly so long neither
// sends nor runs anything more, which fences: a request that has been given up
// does not start afterwards.
const (
	lease = 5 * time.Second
	beat  = time.Second
	// lastLook is how long a read is tried again once the lease has run out.
	lastLook = 100 * time.Millisecond

	// maxMessage bounds a message, and so the values that one command can move.
	maxMessage = math.MaxInt32
	// writeSize is how much must be written within each lease.
	writeSize = 1 << 20
)

var (
	messageLimits = resp.Limits{Bulk: maxMessage, Arguments: math.MaxInt32, Inline: resp.DefaultLimits.Inline}
	errLapsed     = errors.New("the lease ran out while this node was stalled")
)

// A link joins a coordinator and a participant. One goroutine at a time reads from it.
type link struct {
	conn   net.Conn
	reader *resp.Reader
	// sent counts the bytes that the node has written to all its links.
	sent *atomic.Int64
	// patient lets a read wait for ever.
	patient bool

	mutex     sync.Mutex // of the writers
	buffer    []byte
	timer     *time.Timer
	beating   bool
	writtenAt time.Time
	lapsed    bool
}

func newLink(conn net.Conn, sent *atomic.Int64) *link {
	l := &link{conn: conn, sent: sent}
	l.reader = resp.NewReader(l)
	l.reader.MaxFrame, l.reader.Parser.Limits = maxMessage, &messageLimits
	return l
}

// Read implements io.Reader, for the link's own reader.
func (l *link) Read(buffer []byte) (int, error) {
	if l.patient {
		return l.readUntil(time.Time{}, buffer)
	}
	n, err := l.readUntil(time.Now().Add(lease), buffer)
	if n == 0 && errors.Is(err, os.ErrDeadlineExceeded) {
		// If it was this process that stood still, an answer may have been waiting all along.
		return l.readUntil(time.Now().Add(lastLook), buffer)
	}
	return n, err
}

func (l *link) readUntil(deadline time.Time, buffer []byte) (int, error) {
	_ = l.conn.SetReadDeadline(deadline) // on a closed connection, Read fails too
	return l.conn.Read(buffer)
}

// receive returns the next message other than ALIVE.
func (l *link) receive() (message, error) {
	for {
		args, _, err := l.reader.ReadCommand()
		if err != nil {
			return nil, err
		}
		if !message(args).is(noticeAlive) {
			return engine.CloneArgs(args), nil
		}
	}
}

func (l *link) send(m message) error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.write(m)
}

func (l *link) write(m message) error {
	data := resp.AppendCommand(l.buffer[:0], m...)
	if l.sent.Add(int64(len(data))); cap(data) <= writeSize/16 {
		l.buffer = data
	}
	for len(data) > 0 {
		now := time.Now()
		if l.lapsedAt(now) {
			return errLapsed
		}
		l.writtenAt = now
		_ = l.conn.SetWriteDeadline(now.Add(lease)) // on a closed connection, Write fails too
		written, err := l.conn.Write(data[:min(len(data), writeSize)])
		if err != nil {
			l.lapsed = true // half a message may have gone
			return err
		}
		data = data[written:]
	}
	return nil
}

func (l *link) lapsedAt(now time.Time) bool {
	l.lapsed = l.lapsed || l.beating && now.Sub(l.writtenAt) > lease-beat/2
	return l.lapsed
}

// hasLapsed reports whether this end has been silent for so long that the other may have given up.
func (l *link) hasLapsed() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.lapsedAt(time.Now())
}

// keepAlive starts or stops the heartbeat.
func (l *link) keepAlive(on bool) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.beating == on {
		return
	}
	switch l.beating, l.writtenAt = on, time.Now(); {
	case !on:
		l.timer.Stop()
	case l.timer == nil:
		l.timer = time.AfterFunc(beat, l.heartbeat)
	default:
		l.timer.Reset(beat)
	}
}

func (l *link) heartbeat() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.beating && l.write(newMessage(noticeAlive)) == nil {
		l.timer.Reset(beat)
	}
}

func (l *link) close() {
	_ = l.conn.Close()
	l.keepAlive(false)
}
