package replication

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"shoal/internal/rdb"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist"
	"shoal/storage-node/store"
)

// minimumGathering is how long a snapshot waits for more replicas even with no
// repl-diskless-sync-delay: enough for those that one event set off.
const minimumGathering = 50 * time.Millisecond

// fullSync is one snapshot, shared by the replicas that asked for it together.
//
// It is encoded once, straight into their sockets, at the pace of the slowest.
// For a replica that must be told the length first, it goes into an unnamed file
// instead, from which each is then served at its own pace.
type fullSync struct {
	replication *Replication
	members     []*replica // fixed once the snapshot is taken
	done        chan struct{}

	sockets []*replica
	spool   *os.File
}

// synchronize sends the replica a snapshot, and leaves its cursor at the snapshot's offset.
// If that fails, the replica has been dropped.
func (p *replica) synchronize() {
	r := p.replication
	slog.Info("Sending a snapshot to a replica", "replica", p.address)
	r.mutex.Lock()
	s := r.gathering
	if s == nil || p.snapshotOnly {
		s = &fullSync{replication: r, done: make(chan struct{})}
		if !p.snapshotOnly {
			r.gathering = s
		}
		go s.run()
	}
	s.members = append(s.members, p)
	r.announce()
	r.mutex.Unlock()

	select {
	case <-p.snapshotSent:
	case <-s.done:
	}
	if slices.Contains(s.sockets, p) && !p.snapshotOnly {
		// Redis finds the mark only as the last bytes of a read, so nothing may follow it yet.
		select {
		case <-p.acknowledged:
		case <-p.ctx.Done():
		}
	}
}

func (s *fullSync) run() {
	defer close(s.done)
	settings := s.replication.engine.Config.Get()
	s.gather(settings)
	image, answer := s.capture()
	defer image.Keys.Close()

	mark := newID()
	var spooled []*replica
	for _, p := range s.members {
		if !p.legacy {
			p.sendOrDrop(answer)
		}
		if p.takesMark && settings.ReplDisklessSync {
			s.sockets = append(s.sockets, p)
			p.sendOrDrop("$EOF:" + mark + "\r\n")
		} else {
			spooled = append(spooled, p)
		}
	}
	var err error
	if len(spooled) > 0 {
		if s.spool, err = os.CreateTemp(settings.Dir, "temp-sync-*.rdb"); err == nil {
			defer s.spool.Close()
			err = os.Remove(s.spool.Name())
		}
	}
	if err == nil {
		stop := keepAlive(func() []*replica { return spooled })
		err = image.WriteRDB(s, rdb.Options{Compress: settings.RDBCompression})
		stop()
	}
	if err != nil {
		for _, p := range s.members {
			p.drop(fmt.Errorf("writing its snapshot: %w", err))
		}
		return
	}

	for _, p := range s.sockets {
		p.sendOrDrop(mark)
		p.goOnline()
	}
	var senders sync.WaitGroup
	for _, p := range spooled {
		senders.Go(func() { p.sendFile(s.spool) })
	}
	senders.Wait()
}

// gather waits for more replicas, as long as the settings say.
func (s *fullSync) gather(settings *config.Settings) {
	r := s.replication
	ctx, cancel := context.WithTimeout(r.ctx, max(settings.ReplDisklessSyncDelay, minimumGathering))
	defer cancel()
	defer keepAlive(func() []*replica {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		return slices.Clone(s.members)
	})()
	r.await(ctx, func() bool {
		enough := settings.ReplDisklessSyncMaxReplicas
		return r.gathering != s || enough > 0 && len(s.members) >= enough
	})
}

// capture takes the snapshot and opens each member's cursor in the same instant.
func (s *fullSync) capture() (image persist.Image, answer string) {
	r := s.replication
	r.engine.Exclusive(func(c *engine.Call) {
		image = r.storage.Capture(c)
		r.mutex.Lock()
		defer r.mutex.Unlock()
		if r.gathering == s {
			r.gathering = nil
		}
		if r.link.Load() == nil && !s.members[0].snapshotOnly {
			r.record()
			r.backlog.reselect()
		}
		// Pings and a master's keyless commands hold no stripe, so the position is read once.
		held := r.backlog.held()
		image.Aux = r.aux(held)
		answer = fmt.Sprintf("+FULLRESYNC %s %d\r\n", r.history.id, held.end)
		for _, p := range s.members {
			p.state = receivingSnapshot
			if p.snapshotOnly {
				continue
			}
			if p.cursor = r.backlog.open(held.end); p.cursor == nil || !r.history.recorded {
				p.drop(errors.New("this node has no stream to give it yet"))
			}
		}
	})
	if s.members[0].withoutKeys {
		image.Keys.Close()
		image.Keys = store.New(r.engine.Databases()).Snapshot(nil)
	}
	if s.members[0].withoutFunctions {
		image.Functions = nil
	}
	return image, answer
}

// Write passes on the next bytes of the snapshot. It fails once nobody wants them.
func (s *fullSync) Write(data []byte) (int, error) {
	if !slices.ContainsFunc(s.members, func(p *replica) bool { return p.ctx.Err() == nil }) {
		return 0, errors.New("every replica has gone")
	}
	for _, p := range s.sockets {
		if err := p.send(data); err != nil {
			p.drop(err)
		}
	}
	if s.spool != nil {
		return s.spool.Write(data)
	}
	return len(data), nil
}

func (p *replica) sendFile(file *os.File) {
	info, err := file.Stat()
	if err == nil {
		p.sendOrDrop(fmt.Sprintf("$%d\r\n", info.Size()))
		_, err = io.Copy(sender{p}, io.NewSectionReader(file, 0, info.Size()))
	}
	if err != nil {
		p.drop(err)
	}
	p.goOnline()
}

// sender makes a replica an io.Writer.
type sender struct{ *replica }

func (s sender) Write(data []byte) (int, error) { return len(data), s.send(data) }

func (p *replica) sendOrDrop(text string) {
	if err := p.send([]byte(text)); err != nil {
		p.drop(err)
	}
}

func (p *replica) goOnline() {
	defer close(p.snapshotSent)
	r := p.replication
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if !p.snapshotOnly {
		p.state, p.lastHeard = online, time.Now()
		r.replicasChanged()
	}
}

// keepAlive sends empty lines to replicas that are kept waiting, until stop returns.
func keepAlive(waiting func() []*replica) (stop func()) {
	stopping := make(chan struct{})
	go func() {
		ticker := time.NewTicker(heartbeatInterval)
		defer ticker.Stop()
		for {
			select {
			case <-stopping:
				return
			case <-ticker.C:
				for _, p := range waiting() {
					p.sendOrDrop("\n")
				}
			}
		}
	}()
	return func() { stopping <- struct{}{} }
}
