package admin

import (
	"errors"
	"fmt"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

func configGet(c *engine.Call) {
	pairs := c.Engine.Config.Get().Matching(texts(c.Args[2:])...)
	c.Map(len(pairs) / 2)
	for _, word := range pairs {
		c.BulkString(word)
	}
}

func configSet(c *engine.Call) {
	live, local, pairs := c.Engine.Config, c.Client.Local(), texts(c.Args[2:])
	offLoop(c, func(w *resp.Writer) { writeOutcome(w, live.Set(local, pairs...)) })
	// Inside a transaction the change is made by now, and binds the commands that follow.
	c.Settings = live.Get()
}

func configRewrite(c *engine.Call) {
	e := c.Engine
	offLoop(c, func(w *resp.Writer) {
		err := e.Config.Rewrite(e.Users.List())
		if err != nil && !errors.Is(err, config.ErrNoFile) {
			err = fmt.Errorf("Rewriting config file: %w", err)
		}
		writeOutcome(w, err)
	})
}

func (s *Server) configResetStat(c *engine.Call) {
	s.engine.ResetCounters()
	s.commands.Reset()
	s.errors.Reset()
	s.rates.reset()
	c.OK()
}
