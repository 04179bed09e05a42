package proxy

import (
	"bytes"
	"time"

	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/resp"
)

// This file has the commands that concern a client's own connection.

type replyMode uint8

const (
	replyOn replyMode = iota
	replyOff
	// replySkipping mutes the next command only.
	replySkipping
)

var (
	replySpec = command.MustByName("client|reply")
	pingSpec  = command.MustByName("ping")

	okFrame   = []byte("+OK\r\n")
	pingFrame = resp.AppendCommandStrings(nil, "PING")
)

func (c *client) startPing(spec *command.Spec, args [][]byte, _ []byte) bool {
	if c.subscriber != nil && c.head != nil {
		return false
	}
	w := c.writer()
	switch {
	case len(args) > 2:
		w.Error(spec.ArityError())
	case c.subscriber != nil && !w.RESP3():
		w.Array(2)
		w.BulkString("pong")
		w.Bulk(bytes.Join(args[1:], nil))
	case len(args) == 2:
		w.Bulk(args[1])
	default:
		w.Simple("PONG")
	}
	if c.subscriber != nil {
		c.subscriber.confirm(w.Buf, true) // It follows the messages published before it.
	} else {
		c.respond(w.Buf)
	}
	return true
}

func answerEcho(_ *client, w *resp.Writer, _ *command.Spec, args [][]byte) { w.Bulk(args[1]) }

func answerTime(_ *client, w *resp.Writer, _ *command.Spec, _ [][]byte) {
	now := time.Now()
	w.Array(2)
	w.BulkInt(now.Unix())
	w.BulkInt(int64(now.Nanosecond() / 1000))
}

func answerRole(_ *client, w *resp.Writer, _ *command.Spec, _ [][]byte) {
	w.Array(3)
	w.BulkString("master")
	w.Int(0)
	w.Array(0)
}

func (c *client) startQuit(*command.Spec, [][]byte, []byte) bool {
	c.respond(okFrame)
	c.end("")
	return true
}

func (c *client) startReset(*command.Spec, [][]byte, []byte) bool {
	c.endModes()
	c.replyMode, c.muted, c.name = replyOn, false, ""
	c.lane = c.worker.lane(laneKey{})
	c.logOut()
	c.dropPrivate()
	c.respond([]byte("+RESET\r\n"))
	return true
}

// startSelect moves the client to another lane, once a node has accepted that
// lane: stock cluster nodes have only database 0.
func (c *client) startSelect(_ *command.Spec, args [][]byte, _ []byte) bool {
	db, errText := parseDatabase(args[1])
	if errText != "" {
		c.respondError(errText)
		return true
	}
	old := c.lane
	c.useDatabase(db)
	if home := c.worker.home; db == 0 || home != nil && home.shared(c.lane).conn != nil {
		c.respond(okFrame)
		return true
	}
	r := c.newRequest(pingSpec)
	r.slot, c.exclusive = homeSlot, true
	r.setData(pingFrame)
	r.with().shared = true
	r.options.then = func(reply []byte) []byte {
		if reply[0] == '-' {
			c.lane = old
			return reply
		}
		return okFrame
	}
	c.dispatch(r)
	return true
}

func parseDatabase(arg []byte) (db int, errText string) {
	number, ok := resp.ParseInt(arg)
	switch {
	case !ok:
		return 0, errNotInteger
	case number != int64(int32(number)):
		return 0, "ERR value is out of range, value must between -2147483648 and 2147483647"
	case number < 0 || number >= databases:
		return 0, "ERR DB index is out of range"
	}
	return int(number), ""
}

func (c *client) useDatabase(db int) {
	key := c.lane.laneKey
	key.db = db
	c.lane = c.worker.lane(key)
}

func answerHello(c *client, w *resp.Writer, _ *command.Spec, args [][]byte) {
	hello, errText := connection.ParseHello(args)
	if errText == "" && hello.Auth {
		errText = c.authenticate(hello.Username, hello.Password)
	}
	if errText == "" && c.user == nil {
		if c.logOut(); c.user == nil {
			errText = connection.HelloNoAuthError
		}
	}
	if errText != "" {
		w.Error(errText)
		return
	}
	if hello.SetName {
		c.name = hello.Name
	}
	if key := c.lane.laneKey; hello.Protocol != 0 && hello.Protocol != key.protocol() {
		key.resp3 = hello.Protocol == 3
		if c.lane = c.worker.lane(key); c.tracking != nil {
			c.dropPrivate() // Invalidations take another way in each protocol.
		}
	}
	w.Protocol = c.lane.protocol()
	connection.WriteHello(w, c.id, "standalone", "master")
}

func answerClientID(c *client, w *resp.Writer, _ *command.Spec, _ [][]byte) { w.Int(c.id) }

func answerGetName(c *client, w *resp.Writer, _ *command.Spec, _ [][]byte) {
	if c.name == "" {
		w.Null()
	} else {
		w.BulkString(c.name)
	}
}

func answerSetName(c *client, w *resp.Writer, _ *command.Spec, args [][]byte) {
	errText := connection.CheckName(args[2])
	if errText == "" {
		c.name = string(args[2])
	}
	writeOutcome(w, errText)
}

func answerSetInfo(c *client, w *resp.Writer, _ *command.Spec, args [][]byte) {
	writeOutcome(w, c.library.Set(args))
}

// answerNoEvict only sets a flag, since the proxy never evicts a client for the sake of memory that others use.
func answerNoEvict(c *client, w *resp.Writer, _ *command.Spec, args [][]byte) {
	if !command.IsKeyword(args[2], "on") && !command.IsKeyword(args[2], "off") {
		w.Error(errSyntax)
		return
	}
	c.noEvict = command.IsKeyword(args[2], "on")
	w.OK()
}

func (c *client) startReply(_ *command.Spec, args [][]byte, _ []byte) bool {
	switch {
	case command.IsKeyword(args[2], "on"):
		c.replyMode, c.muted = replyOn, false
		c.respond(okFrame)
	case command.IsKeyword(args[2], "off"):
		c.replyMode = replyOff
	case !command.IsKeyword(args[2], "skip"):
		c.respondError(errSyntax)
	case c.replyMode != replyOff:
		c.replyMode = replySkipping
	}
	c.updateSpecial()
	return true
}

func writeOutcome(w *resp.Writer, errText string) {
	if errText != "" {
		w.Error(errText)
	} else {
		w.OK()
	}
}
