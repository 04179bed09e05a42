package persist

import (
	"context"
	"errors"
	"fmt"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

// DebugReload is DEBUG RELOAD [NOSAVE]: it saves the snapshot and loads it again.
// The command must be registered as Long, for it keeps the node to itself.
func (s *Service) DebugReload(c *engine.Call) {
	saves := true
	for _, option := range c.Args[2:] {
		if saves = false; !isWord(option, "NOSAVE") {
			c.Error("ERR DEBUG RELOAD only supports the NOSAVE option.")
			return
		}
	}
	if c.Engine.Loading() {
		c.Error(errLoading)
		return
	}
	c.Yield(errLoading)
	replyOutcome(&c.Writer, s.reload(c, saves))
}

const errLoading = "LOADING Redis is loading the dataset in memory"

func (s *Service) reload(c *engine.Call, saves bool) error {
	ctx, install := s.saver.life, s.Install
	if saves {
		if err := s.saver.finish(ctx, s.saver.begin(c)); err != nil {
			return err
		}
		install = s.install // the data is the same, so the log can go on
	}
	loaded, err := s.readSnapshot(ctx, c.Settings, 0)
	if err == nil {
		err = install(c, loaded)
	}
	if err == nil {
		s.saver.markSaved(c.Engine.Count(engine.Changes))
	}
	return err
}

// DebugLoadAOF is DEBUG LOADAOF: it empties the node and replays the log.
func (s *Service) DebugLoadAOF(c *engine.Call) {
	switch {
	case c.Engine.Loading():
		c.Error(errLoading)
	case c.Engine.Replica() || !c.CanWait():
		c.Error("ERR DEBUG LOADAOF cannot run on a replica or in a transaction")
	default:
		c.Go(func(_ context.Context, reply *resp.Writer) { replyOutcome(reply, s.reloadLog(s.saver.life)) })
	}
}

func (s *Service) reloadLog(ctx context.Context) error {
	j, e, settings := &s.journal, s.engine, s.engine.Config.Get()
	j.working.Lock()
	defer j.working.Unlock()
	directory, err := j.open(settings)
	if err != nil {
		return err
	}
	if !directory.Exists() || settings.AppendOnly && !s.Logging() {
		return errors.New("there is no complete append-only log to load")
	}
	e.Exclusive(func(c *engine.Call) {
		e.SetLoading(true)
		s.ready.Store(false)
		err = s.install(c, &Loaded{Keyspace: store.New(settings.Databases)})
	})
	if err == nil && settings.AppendOnly {
		err = s.SyncLog()
	}
	if err == nil {
		err = s.replay(ctx, directory, settings)
	}
	if err != nil {
		s.fail(fmt.Errorf("DEBUG LOADAOF left only a part of the data in memory: %w", err))
		return err
	}
	s.ready.Store(true)
	e.SetLoading(false)
	return nil
}
