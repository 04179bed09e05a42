package engine

import (
	"net"

	"shoal/internal/acl"
	"shoal/internal/command"
)

func (c *Client) logInAsDefault() {
	c.User, c.Authenticated = c.engine.Users.Default(), !c.engine.Users.AuthRequired()
}

// MustAuthenticate reports whether the client may do nothing but log in.
func (c *Client) MustAuthenticate() bool {
	return !c.Authenticated && !c.internal && c.engine.Users.AuthRequired()
}

// Local reports whether the client came over loopback or the Unix socket.
func (c *Client) Local() bool {
	address, tcp := c.RemoteAddr.(*net.TCPAddr)
	return !tcp || address.IP.IsLoopback()
}

// authorize returns why the client's user may not run the request, if it may not.
func (c *Call) authorize() string {
	client := c.Client
	if client.internal {
		return ""
	}
	if client.MustAuthenticate() && !c.Spec.Is(command.NoAuth) {
		return acl.NoAuthError
	}
	verdict := client.User.Check(c.Spec, c.Args)
	if !verdict.Denied() {
		return ""
	}
	context, reply := acl.TopLevel, verdict.Reply(c.Spec)
	switch {
	case c.InScript():
		context, reply = acl.InScript, verdict.ScriptReply()
	case c.Nested():
		context, reply = acl.InMulti, verdict.ExecReply()
	case client.InTransaction():
		context = acl.InMulti
	}
	c.PublishStatus()
	c.Engine.Users.Log.Denied(client.User, verdict, c.Spec, c.Args, context, client.Describe().String())
	return reply
}
