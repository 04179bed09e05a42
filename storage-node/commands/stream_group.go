package commands

import (
	"fmt"

	"shoal/internal/command"
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"xgroup|create":         xgroupCreate,
	"xgroup|setid":          xgroupSetID,
	"xgroup|destroy":        xgroupDestroy,
	"xgroup|createconsumer": xgroupCreateConsumer,
	"xgroup|delconsumer":    xgroupDeleteConsumer,
})

// groupOptions reads what follows the ID in XGROUP CREATE and SETID.
func groupOptions(c *engine.Call, creating bool) (entriesRead int64, makeStream, ok bool) {
	entriesRead = stream.UnknownEntriesRead
	for rest := c.Args[5:]; len(rest) > 0; rest = rest[1:] {
		if creating && is(rest[0], "mkstream") {
			makeStream = true
			continue
		}
		if len(rest) < 2 || !is(rest[0], "entriesread") {
			c.Error(command.SyntaxError(c.Args))
			return 0, false, false
		}
		rest = rest[1:]
		if entriesRead, ok = intArg(c, rest[0]); !ok {
			return 0, false, false
		}
		if entriesRead < stream.UnknownEntriesRead {
			c.Error("ERR value for ENTRIESREAD must be positive or -1")
			return 0, false, false
		}
	}
	return entriesRead, makeStream, true
}

// xgroupStream returns the stream of an XGROUP subcommand, which may be nil only if optional.
func xgroupStream(c *engine.Call, optional bool) (s *stream.Stream, ok bool) {
	if s, ok = engine.Write[*stream.Stream](c, c.Args[2]); ok && s == nil && !optional {
		c.Error("ERR The XGROUP subcommand requires the key to exist. " +
			"Note that for CREATE you may want to use the MKSTREAM option to create an empty stream automatically.")
		return nil, false
	}
	return s, ok
}

// xgroupEditor opens the group of an XGROUP subcommand.
func xgroupEditor(c *engine.Call) (s *stream.Stream, group stream.GroupEditor, ok bool) {
	if s, ok = xgroupStream(c, false); !ok {
		return nil, group, false
	}
	if group, ok = s.EditGroup(c.Args[3]); !ok {
		replyNoSuchGroupForKey(c)
	}
	return s, group, ok
}

func replyNoSuchGroupForKey(c *engine.Call) {
	c.Error(fmt.Sprintf("NOGROUP No such consumer group '%s' for key name '%s'", c.Args[3], c.Args[2]))
}

func xgroupAltered(c *engine.Call, event string) {
	c.Altered(c.Args[2])
	c.Notify(c.Args[2], engine.EventStream, event)
}

func xgroupCreate(c *engine.Call) {
	entriesRead, makeStream, ok := groupOptions(c, true)
	if !ok {
		return
	}
	s, ok := xgroupStream(c, makeStream)
	if !ok {
		return
	}
	if len(c.Args) > 8 {
		c.Error(command.SyntaxError(c.Args))
		return
	}
	var id stream.ID
	if !is(c.Args[4], "$") {
		if id, ok = streamIDArg(c, c.Args[4]); !ok {
			return
		}
	} else if s != nil {
		id = s.Metadata().LastID
	}
	if s == nil {
		s = stream.New()
		c.SetObject(c.Args[2], s, store.NoExpiry)
		c.Changed(c.Args[2], engine.EventStream, "")
	}
	if _, created := s.CreateGroup(c.Args[3], id, entriesRead); !created {
		c.Error("BUSYGROUP Consumer Group name already exists")
		return
	}
	xgroupAltered(c, "xgroup-create")
	c.OK()
}

func xgroupSetID(c *engine.Call) {
	entriesRead, _, ok := groupOptions(c, false)
	if !ok {
		return
	}
	s, group, ok := xgroupEditor(c)
	if !ok {
		return
	}
	if len(c.Args) > 7 {
		c.Error(command.SyntaxError(c.Args))
		return
	}
	id := s.Metadata().LastID
	if !is(c.Args[4], "$") {
		if id, ok = streamBoundArg(c, c.Args[4], 0); !ok {
			return
		}
	}
	group.SetPosition(id, entriesRead)
	xgroupAltered(c, "xgroup-setid")
	c.OK()
}

func xgroupDestroy(c *engine.Call) {
	s, ok := xgroupStream(c, false)
	if !ok {
		return
	}
	destroyed := s.DestroyGroup(c.Args[3])
	if destroyed {
		xgroupAltered(c, "xgroup-destroy")
	}
	replyBool(c, destroyed)
}

func xgroupCreateConsumer(c *engine.Call) {
	_, group, ok := xgroupEditor(c)
	if !ok {
		return
	}
	missing := group.Consumer(c.Args[4]) == nil
	if missing {
		group.TouchConsumer(c.Args[4], c.Now)
		xgroupAltered(c, "xgroup-createconsumer")
	}
	replyBool(c, missing)
}

func xgroupDeleteConsumer(c *engine.Call) {
	_, group, ok := xgroupEditor(c)
	if !ok {
		return
	}
	pending, found := group.DeleteConsumer(c.Args[4])
	if found {
		xgroupAltered(c, "xgroup-delconsumer")
	}
	c.Int(int64(pending))
}
