package engine

import "shoal/internal/resp"

// What a client may do before it has logged in.

// strangerBytes bounds both the request of such a client and the replies that wait for it.
const strangerBytes = 8 << 10

// ProtectedModeNotice tells a client that is not local why it is refused.
const ProtectedModeNotice = "This node is in protected mode: it has no password, so it serves only local clients. " +
	"Set one with requirepass, or set protected-mode to no if the network is trusted."

// Protected reports whether the node is in protected mode, and so serves only local peers.
func (e *Engine) Protected() bool {
	return e.Config.Get().ProtectedMode && e.Users.Default().NoPassword()
}

// screen returns why a new connection is turned away, if it is.
func (e *Engine) screen(client *Client) string {
	if e.Protected() && !client.Local() {
		return "DENIED " + ProtectedModeNotice
	}
	return ""
}

// turnedAway refuses a client that never logged in, if the password has been removed since it connected.
func (l *connection) turnedAway(c *Call) bool {
	if refusal := c.Engine.screen(l.client); refusal != "" && !l.client.Authenticated {
		c.Error(refusal)
		l.closing = true
	}
	return l.closing
}

// checkStranger vets what the parser has made of the input: a request of size bytes, or the start of one.
func (l *connection) checkStranger(c *Call, size int) error {
	if max(size, l.parser.Need()) > strangerBytes {
		return resp.ProtocolError("too big unauthenticated request")
	}
	if max(len(c.Buf), l.conn.Unsent()) > strangerBytes {
		return resp.ProtocolError("too many unauthenticated requests")
	}
	return nil
}
