package replication

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
)

// replicaState is how far a master is with a replica, in the words of INFO.
type replicaState string

const (
	awaitingSnapshot  replicaState = "wait_bgsave"
	receivingSnapshot replicaState = "send_bulk"
	online            replicaState = "online"
)

// greeting is what a client has said of itself with REPLCONF and PSYNC.
type greeting struct {
	host   string
	port   int
	nodeID string
	// takesMark and takesNewID are the capabilities eof and psync2.
	takesMark, takesNewID bool
	// snapshotOnly is for tools that want no stream, and perhaps only a part of the snapshot.
	snapshotOnly, withoutKeys, withoutFunctions bool
	// legacy is for SYNC, whose users get no offsets and send no acknowledgements.
	legacy bool
}

// replica is a master's side of one replica. One goroutine sends to it, and another reads its acknowledgements.
type replica struct {
	greeting
	replication *Replication
	conn        net.Conn
	address     string
	ctx         context.Context
	drop        context.CancelCauseFunc
	// snapshotSent is closed by the last byte of a snapshot, and acknowledged by the first acknowledgement.
	snapshotSent, acknowledged chan struct{}

	// Guarded by the Replication's mutex.
	state      replicaState
	cursor     *cursor
	offset     int64 // acknowledged; -1 before the first time
	lastHeard  time.Time
	withinSoft time.Time // when its unsent bytes were last within the soft limit
}

// serve is the life of a replica that asked for the stream named id from offset on.
func (r *Replication) serve(conn net.Conn, hello greeting, id string, offset int64) {
	p := &replica{greeting: hello, replication: r, conn: conn, snapshotSent: make(chan struct{}), acknowledged: make(chan struct{}),
		state: awaitingSnapshot, offset: -1, lastHeard: time.Now(), withinSoft: time.Now()}
	p.address = net.JoinHostPort(p.host, strconv.Itoa(p.port))
	p.ctx, p.drop = context.WithCancelCause(r.ctx)
	context.AfterFunc(p.ctx, func() { conn.Close() })
	go p.listen()

	p.drop(p.feed(id, offset))
	if cause := context.Cause(p.ctx); !errors.Is(cause, context.Canceled) {
		slog.Warn("Lost a replica", "replica", p.address, "reason", cause)
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if p.cursor != nil {
		p.cursor.close()
	}
	r.replicas = slices.DeleteFunc(r.replicas, func(other *replica) bool { return other == p })
	r.replicasChanged()
}

// feed sends the replica all that it lacks, and then the stream.
func (p *replica) feed(id string, offset int64) error {
	if answer, resumed := p.resume(id, offset); resumed {
		slog.Info("A replica resumed the stream", "replica", p.address, "offset", offset)
		if err := p.send([]byte(answer)); err != nil {
			return err
		}
	} else if p.synchronize(); p.ctx.Err() != nil || p.snapshotOnly {
		return nil
	}

	context.AfterFunc(p.ctx, p.cursor.stop)
	// What follows a drop may belong to another history than the one that the replica was told of.
	for data := p.cursor.next(0); data != nil && p.ctx.Err() == nil; data = p.cursor.next(len(data)) {
		if err := p.send(data); err != nil {
			return err
		}
	}
	return nil
}

// resume lists the replica, and reports whether the backlog has all that it lacks.
func (p *replica) resume(id string, offset int64) (answer string, resumed bool) {
	r := p.replication
	r.mutex.Lock()
	defer r.mutex.Unlock()
	// An earlier connection of the same node is dead, whatever it has acknowledged.
	for _, other := range r.replicas {
		if p.nodeID != "" && other.nodeID == p.nodeID {
			other.drop(errors.New("it has connected again"))
		}
	}
	r.replicas = append(r.replicas, p)
	c := r.committer.Load()
	if !p.snapshotOnly && r.history.includes(id, offset) && (c == nil || c.mayResume(p, offset)) {
		p.cursor = r.backlog.open(offset)
	}
	if p.cursor == nil {
		if id != "?" {
			r.stats.refusedResumes.Add(1)
		}
		r.stats.fullSyncs.Add(1)
		return "", false
	}
	r.stats.resumes.Add(1)
	p.state = online
	r.replicasChanged()
	if p.takesNewID {
		return "+CONTINUE " + r.history.id + "\r\n", true
	}
	return "+CONTINUE\r\n", true
}

func (p *replica) send(data []byte) error {
	if err := p.conn.SetWriteDeadline(p.replication.deadline()); err != nil {
		return err
	}
	n, err := p.conn.Write(data)
	p.replication.stats.outputBytes.Add(int64(n))
	return err
}

// listen takes in the replica's acknowledgements. Anything else is only a sign of life.
func (p *replica) listen() {
	reader := resp.NewReader(p.conn)
	reader.Parser.Limits = &resp.UnauthenticatedLimits
	for {
		args, _, err := reader.ReadCommand()
		if err != nil {
			p.drop(fmt.Errorf("reading from it: %w", err))
			return
		}
		offset := int64(-1)
		if len(args) >= 3 && is(args[0], "replconf") && is(args[1], "ack") {
			if number, ok := resp.ParseInt(args[2]); ok {
				offset = number
			}
		}
		p.heard(offset)
	}
}

func (p *replica) heard(offset int64) {
	r := p.replication
	r.mutex.Lock()
	defer r.mutex.Unlock()
	p.lastHeard = time.Now()
	if offset <= p.offset || p.cursor == nil {
		return
	}
	if p.offset < 0 {
		close(p.acknowledged)
	}
	p.offset = offset
	if c := r.committer.Load(); c != nil {
		c.commit()
	}
	r.announce()
}

// following reports whether the replica is connected and receives the stream. The caller holds the mutex.
func (p *replica) following() bool { return p.state == online && p.ctx.Err() == nil }

// lag is how long the replica has been silent, in whole seconds.
func (p *replica) lag(now time.Time) time.Duration { return now.Sub(p.lastHeard).Truncate(time.Second) }

// enforceLimits drops a replica that is silent, or too far behind. The caller holds the mutex.
func (p *replica) enforceLimits(now time.Time, settings *config.Settings) {
	if p.state == online && !p.legacy && p.lag(now) > settings.ReplTimeout {
		p.drop(errors.New("it has been silent for longer than repl-timeout"))
	}
	if p.cursor == nil {
		return
	}
	// What the backlog holds anyway costs nothing, so no limit is lower than that.
	limit, unsent := settings.OutputLimits.Replica, p.cursor.unsent()
	over := func(bytes int64) bool { return bytes > 0 && unsent > max(bytes, settings.ReplBacklogSize+chunkSize) }
	if !over(limit.Soft) {
		p.withinSoft = now
	}
	if over(limit.Hard) || over(limit.Soft) && now.Sub(p.withinSoft) > limit.SoftFor {
		p.drop(fmt.Errorf("it is %d bytes behind; raise client-output-buffer-limit replica if this recurs", unsent))
	}
}

// dropReplicas disconnects every replica, which will connect again. The caller holds the mutex.
func (r *Replication) dropReplicas(reason string) {
	for _, p := range r.replicas {
		p.drop(errors.New(reason))
	}
}

// replicasChanged follows a replica's going online or away. The caller holds the mutex.
func (r *Replication) replicasChanged() {
	r.countGoodReplicas(time.Now())
	if c := r.committer.Load(); c != nil {
		poke(c.wake)
	}
	r.announce()
}

func (r *Replication) countGoodReplicas(now time.Time) {
	maxLag := r.engine.Config.Get().MinReplicasMaxLag
	r.goodReplicas.Store(r.countReplicas(func(p *replica) bool { return p.lag(now) <= maxLag }))
}

// countReplicas counts those that follow the stream and satisfy a condition. The caller holds the mutex.
func (r *Replication) countReplicas(condition func(*replica) bool) (count int64) {
	for _, p := range r.replicas {
		if p.following() && condition(p) {
			count++
		}
	}
	return count
}
