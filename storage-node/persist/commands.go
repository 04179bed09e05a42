package persist

import (
	"bytes"
	"context"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

const (
	errSyntax         = "ERR syntax error"
	errSaveInProgress = "ERR Background save already in progress"
)

func (s *Service) registerCommands() {
	e := s.engine
	e.HandleCommand("save", engine.Command{Run: s.saveCommand, WholeNode: true})
	e.HandleCommand("bgsave", engine.Command{Run: s.bgsaveCommand, WholeNode: true})
	e.Handle("bgrewriteaof", s.bgrewriteaofCommand)
	e.Handle("lastsave", s.lastsaveCommand)
	e.Extend("flushall", func(flush engine.Handler) engine.Handler {
		return func(c *engine.Call) { s.flushallCommand(c, flush) }
	})
	e.Handle("dump", dumpCommand)
	e.Handle("restore", restoreCommand)
	e.Handle("restore-asking", restoreCommand)
}

func isWord(argument []byte, word string) bool { return bytes.EqualFold(argument, []byte(word)) }

func replyOutcome(reply *resp.Writer, err error) {
	if err != nil {
		reply.Error("ERR " + err.Error())
		return
	}
	reply.OK()
}

// saveCommand makes only its own client wait.
func (s *Service) saveCommand(c *engine.Call) {
	switch {
	case s.saver.inBackground():
		c.Error(errSaveInProgress)
	case !c.CanWait():
		c.Error("ERR SAVE cannot run here; use BGSAVE")
	default:
		save := s.saver.begin(c)
		c.Go(func(_ context.Context, reply *resp.Writer) { replyOutcome(reply, s.saver.finish(s.saver.life, save)) })
	}
}

func (s *Service) bgsaveCommand(c *engine.Call) {
	switch {
	case len(c.Args) > 2 || len(c.Args) == 2 && !isWord(c.Args[1], "SCHEDULE"):
		c.Error(errSyntax)
	case c.Nested() && !s.saver.inBackground(): // a snapshot must not split a transaction
		s.saver.schedule()
		c.Simple("Background saving scheduled")
	case s.saver.startBackground(c):
		c.Simple("Background saving started")
	default:
		c.Error(errSaveInProgress)
	}
}

func (s *Service) bgrewriteaofCommand(c *engine.Call) {
	switch {
	case !s.journal.request():
		c.Error("ERR Background append only file rewriting already in progress")
	case c.Nested():
		c.Simple("Background append only file rewriting scheduled")
	default:
		c.Simple("Background append only file rewriting started")
	}
}

func (s *Service) lastsaveCommand(c *engine.Call) {
	s.saver.mutex.Lock()
	defer s.saver.mutex.Unlock()
	c.Int(s.saver.savedAt.Unix())
}

// flushallCommand empties the snapshot too, if there are save points, so that a
// crash does not bring the data back.
func (s *Service) flushallCommand(c *engine.Call, flush engine.Handler) {
	replyStart := len(c.Buf)
	if flush(c); len(c.Settings.Save) == 0 || c.Engine.Loading() || c.Reply()[0] == '-' {
		return
	}
	s.saver.cancelBackground()
	if !c.CanWait() {
		s.saver.schedule()
		return
	}
	c.Buf = c.Buf[:replyStart]
	c.PropagateCommand(c.Args...)
	save := s.saver.begin(c)
	c.Go(func(_ context.Context, reply *resp.Writer) {
		_ = s.saver.finish(s.saver.life, save) // which logs a failure; the keys are gone either way
		reply.OK()
	})
}
