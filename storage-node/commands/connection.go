package commands

import (
	"shoal/internal/acl"
	"shoal/internal/connection"
	"shoal/storage-node/engine"
)

var _ = define(handlers{"ping": ping, "echo": echo, "auth": auth, "hello": hello, "reset": reset, "quit": quit})

func ping(c *engine.Call) {
	switch {
	case len(c.Args) > 2:
		c.Error(c.Spec.ArityError())
	case c.Subscribed() && !c.RESP3():
		var message []byte
		if len(c.Args) == 2 {
			message = c.Args[1]
		}
		c.Array(2)
		c.BulkString("pong")
		c.Bulk(message)
	case len(c.Args) == 2:
		c.Bulk(c.Args[1])
	default:
		c.Simple("PONG")
	}
}

func echo(c *engine.Call) { c.Bulk(c.Args[1]) }

func auth(c *engine.Call) {
	switch {
	case len(c.Args) > 3:
		c.Error(errSyntax)
	case len(c.Args) == 2 && c.Engine.Users.Default().NoPassword():
		c.Error(acl.NoPasswordError)
	case len(c.Args) == 2 && logIn(c, []byte(acl.DefaultName), c.Args[1]),
		len(c.Args) == 3 && logIn(c, c.Args[1], c.Args[2]):
		c.OK()
	}
}

// logIn replies only if it fails. The client then stays who it was.
func logIn(c *engine.Call, name, password []byte) bool {
	user, ok := c.Engine.Users.Authenticate(name, password)
	if ok {
		c.Client.User, c.Client.Authenticated = user, true
		return true
	}
	context := acl.TopLevel
	if c.Nested() {
		context = acl.InMulti
	}
	c.PublishStatus()
	c.Engine.Users.Log.AuthFailed(name, context, c.Client.Describe().String())
	c.Error(acl.WrongPasswordError)
	return false
}

func hello(c *engine.Call) {
	request, errText := connection.ParseHello(c.Args)
	switch {
	case errText != "":
		c.Error(errText)
		return
	case request.Auth && !logIn(c, request.Username, request.Password):
		return
	case c.Client.MustAuthenticate():
		c.Error(connection.HelloNoAuthError)
		return
	}
	if request.SetName {
		c.Client.Name = request.Name
	}
	if request.Protocol != 0 {
		c.Protocol = request.Protocol
		c.PublishStatus() // Pushed messages are encoded by the published protocol.
	}
	mode, role := "standalone", "master"
	if c.Settings.ClusterEnabled {
		mode = "cluster"
	}
	if c.Engine.Replica() {
		role = "replica"
	}
	connection.WriteHello(&c.Writer, int64(c.Client.ID), mode, role)
}

func reset(c *engine.Call) {
	if c.Client.Role != engine.RoleNormal {
		c.Error("ERR can only reset normal client connections")
		return
	}
	c.Reset()
	c.Simple("RESET")
}

func quit(c *engine.Call) {
	c.OK()
	c.CloseAfterReply()
}
