package admin

import (
	"math"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

func (s *Server) slowlogGet(c *engine.Call) {
	count, ok := int64(10), true
	if len(c.Args) == 3 {
		count, ok = resp.ParseInt(c.Args[2])
	}
	switch {
	case len(c.Args) > 3:
		c.Error(command.SyntaxError(c.Args))
		return
	case !ok || count < -1:
		c.Error("ERR count should be greater than or equal to -1")
		return
	case count == -1:
		count = math.MaxInt
	}
	entries := s.slowlog.Newest(int(count))
	c.Array(len(entries))
	for _, entry := range entries {
		c.Array(6)
		c.Int(entry.ID)
		c.Int(entry.At.Unix())
		c.Int(entry.Took.Microseconds())
		c.Array(len(entry.Args))
		for _, arg := range entry.Args {
			c.BulkString(arg)
		}
		c.BulkString(entry.ClientAddress)
		c.BulkString(entry.ClientName)
	}
}

func (s *Server) slowlogLen(c *engine.Call) { c.Int(int64(s.slowlog.Len())) }

func (s *Server) slowlogReset(c *engine.Call) {
	s.slowlog.Reset()
	c.OK()
}
