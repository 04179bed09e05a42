package persist

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/internal/durable"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist/aof"
)

// loadProgress is what INFO tells about the load that is running, or was last run.
type loadProgress struct {
	startedAt, total, done atomic.Int64
	keys, expired          atomic.Int64
}

// start begins a load of total bytes, and returns the function to report them to.
func (p *loadProgress) start(ctx context.Context, total int64) func(bytes int) error {
	p.startedAt.Store(time.Now().Unix())
	p.total.Store(total)
	p.done.Store(0)
	return func(bytes int) error {
		p.done.Add(int64(bytes))
		return ctx.Err()
	}
}

// Load locks the node's files and loads them: the log if it is on, and otherwise
// the snapshot. After an error the node must not serve.
func (s *Service) Load(ctx context.Context) error {
	settings, started := s.engine.Config.Get(), time.Now()
	if len(settings.Save) > 0 {
		s.saver.turn.Lock()
		err := s.saver.claim(settings.Path(settings.DBFilename))
		s.saver.turn.Unlock()
		if errors.Is(err, durable.ErrLocked) {
			return err
		} else if err != nil {
			slog.Warn("saving will fail: dir is not writable", "error", err)
		}
	}
	var err error
	if settings.AppendOnly {
		err = s.startLog(ctx, settings)
	} else {
		err = s.startFromSnapshot(ctx, settings)
	}
	if err != nil {
		return err
	}
	if s.loading.total.Load() > 0 {
		slog.Info("DB loaded from disk", "bytes", s.loading.total.Load(), "took", time.Since(started).Round(time.Millisecond))
	}
	s.saver.markSaved(s.engine.Count(engine.Changes))
	s.ready.Store(true)
	return nil
}

func refuseWhileLoading(old, next *config.Settings) error {
	if old.AppendOnly != next.AppendOnly || old.Dir != next.Dir {
		return errors.New("the data is still being loaded; try again afterwards")
	}
	return nil
}

func (s *Service) startFromSnapshot(ctx context.Context, settings *config.Settings) error {
	// Only a master decides what has expired, and a cluster node's role is not known yet.
	var expireBefore int64
	if settings.ReplicaOf == (config.Master{}) && !settings.ClusterEnabled {
		expireBefore = time.Now().UnixMilli()
	}
	loaded, err := s.readSnapshot(ctx, settings, expireBefore)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if loaded.Expired == 0 {
		s.loadedAux = loaded.Aux
	}
	if s.engine.Exclusive(func(c *engine.Call) { err = s.install(c, loaded) }); err != nil {
		return fmt.Errorf("cannot load the functions in %s: %w", settings.Path(settings.DBFilename), err)
	}
	return nil
}

func (s *Service) readSnapshot(ctx context.Context, settings *config.Settings, expireBefore int64) (*Loaded, error) {
	path := settings.Path(settings.DBFilename)
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	loaded, err := loadRDB(aof.ProgressReader{Reader: file, Report: s.loading.start(ctx, info.Size())}, settings, expireBefore)
	if err != nil {
		return nil, fmt.Errorf("cannot load the snapshot %s, which was left alone: %w", path, err)
	}
	return loaded, nil
}

// startLog loads the log and goes on with it. Where there is none yet it starts
// one from the snapshot, so that setting appendonly in the file loses no data.
func (s *Service) startLog(ctx context.Context, settings *config.Settings) error {
	j := &s.journal
	j.working.Lock()
	defer j.working.Unlock()
	directory, err := j.open(settings)
	if err != nil {
		return fmt.Errorf("cannot open the append-only log: %w", err)
	}
	if !directory.Exists() {
		if err := s.startFromSnapshot(ctx, settings); err != nil {
			return err
		}
		directory.Sweep()
		err := j.rewrite(ctx)
		j.mutex.Lock()
		defer j.mutex.Unlock()
		j.rewrites = history{}
		return err
	}
	if err := s.replay(ctx, directory, settings); err != nil {
		return err
	}
	increment, err := directory.Resume()
	if err != nil {
		return fmt.Errorf("cannot continue the append-only log: %w", err)
	}
	size := directory.Size()
	s.engine.Exclusive(func(*engine.Call) {
		j.mutex.Lock()
		defer j.mutex.Unlock()
		log, _ := j.attach(increment)
		j.closedSize, j.baseSize = size-log.Size(), size
		j.whole.Store(true)
		log.Start()
	})
	return nil
}

// replay loads a log into the empty keyspace, and makes no effects.
func (s *Service) replay(ctx context.Context, directory *aof.Directory, settings *config.Settings) error {
	session := s.engine.NewSession(engine.SessionOptions{Quiet: true})
	defer session.Close()
	session.Mute()
	return directory.Load(aof.Target{
		Progress: s.loading.start(ctx, directory.Size()),
		Snapshot: func(source *bufio.Reader) (int64, error) {
			loaded, err := LoadRDB(source, settings)
			if err != nil {
				return 0, err
			}
			s.engine.Exclusive(func(c *engine.Call) { err = s.install(c, loaded) })
			return loaded.Size, err
		},
		Command: func(arguments [][]byte) error {
			s.replayed = true
			return replayCommand(session, arguments)
		},
	}, settings.AOFLoadTruncated)
}

// replayCommand runs a logged command. Only writes that succeeded are logged, so
// any other command, and any error, is a sign of damage.
func replayCommand(session *engine.Session, arguments [][]byte) error {
	spec, refusal := command.Resolve(arguments)
	if refusal != "" {
		return errors.New(refusal)
	}
	// Old servers logged a script as it was sent, even if it failed after writing.
	isScript := spec.Name == "eval" || spec.Name == "evalsha" || spec.Name == "script|load" || spec.Name == "script|flush"
	if !isScript && spec.Flags&(command.Write|command.MayReplicate) == 0 && spec.Name != "select" && spec.Name != "ping" {
		return errors.New("it does not belong in a log")
	}
	if reply := session.Execute(arguments); !isScript && len(reply) > 0 && reply[0] == '-' {
		return errors.New(string(reply[1 : len(reply)-2]))
	}
	return nil
}
