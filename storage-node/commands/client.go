package commands

import (
	"context"

	"shoal/internal/connection"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"client|id": clientID, "client|getname": clientGetName, "client|setname": clientSetName, "client|setinfo": clientSetInfo,
	"client|info": clientInfo, "client|list": clientList, "client|kill": clientKill,
	"client|reply": clientReply, "client|no-evict": clientNoEvict, "client|unblock": clientUnblock,
})

func clientID(c *engine.Call) { c.Int(int64(c.Client.ID)) }

func clientGetName(c *engine.Call) {
	if c.Client.Name == "" {
		c.Null()
		return
	}
	c.BulkString(c.Client.Name)
}

func clientSetName(c *engine.Call) {
	if errText := connection.CheckName(c.Args[2]); errText != "" {
		c.Error(errText)
		return
	}
	c.Client.Name = string(c.Args[2])
	c.OK()
}

func clientSetInfo(c *engine.Call) {
	library := connection.Library{Name: c.Client.LibraryName, Version: c.Client.LibraryVersion}
	if errText := library.Set(c.Args); errText != "" {
		c.Error(errText)
		return
	}
	c.Client.LibraryName, c.Client.LibraryVersion = library.Name, library.Version
	c.OK()
}

func clientInfo(c *engine.Call) {
	c.PublishStatus()
	connection.WriteList(&c.Writer, c.Client.Describe())
}

func clientList(c *engine.Call) {
	filter, errText := connection.ParseList(c.Args)
	if errText != "" {
		c.Error(errText)
		return
	}
	c.PublishStatus()
	e := c.Engine
	write := func(w *resp.Writer) {
		var listed []connection.Info
		for _, client := range e.Clients() {
			if description := client.Describe(); filter.Matches(description) {
				listed = append(listed, description)
			}
		}
		connection.WriteList(w, listed...)
	}
	if !c.CanWait() {
		write(&c.Writer)
		return
	}
	c.Go(func(_ context.Context, reply *resp.Writer) {
		e.MeasureBuffers()
		write(reply)
	})
}

func clientKill(c *engine.Call) {
	userExists := func(name string) bool { return c.Engine.Users.Get(name) != nil }
	kill, errText := connection.ParseKill(c.Args, int64(c.Client.ID), userExists)
	if errText != "" {
		c.Error(errText)
		return
	}
	c.PublishStatus()
	closed := 0
	for _, client := range c.Engine.Clients() {
		if !kill.Matches(client.Describe()) {
			continue
		}
		closed++
		if client == c.Client {
			c.CloseAfterReply()
		} else {
			client.Kill()
		}
	}
	kill.WriteReply(&c.Writer, closed)
}

// clientReply always writes OK. The engine drops it after OFF and SKIP.
func clientReply(c *engine.Call) {
	switch client, mode := c.Client, c.Args[2]; {
	case is(mode, "on"):
		client.RepliesOff, client.SkipReplies = false, 0
	case is(mode, "off"):
		client.RepliesOff = true
	case is(mode, "skip"):
		client.SkipReplies = 2
	default:
		c.Error(errSyntax)
		return
	}
	c.OK()
}

func clientNoEvict(c *engine.Call) {
	if !is(c.Args[2], "on") && !is(c.Args[2], "off") {
		c.Error(errSyntax)
		return
	}
	c.Client.NoEvict = is(c.Args[2], "on")
	c.OK()
}

func clientUnblock(c *engine.Call) {
	id, withError, errText := connection.ParseUnblock(c.Args)
	if errText != "" {
		c.Error(errText)
		return
	}
	message := ""
	if withError {
		message = connection.UnblockedError
	}
	client := c.Engine.Client(uint64(id))
	replyBool(c, client != nil && client.Unblock(message))
}
