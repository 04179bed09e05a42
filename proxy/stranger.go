package proxy

import (
	"net"

	"shoal/internal/resp"
)

// This file has what a client may do before it has logged in.

// strangerBytes bounds both the request of such a client and the replies that wait for it.
const strangerBytes = 8 << 10

// admit starts a client off, or starts it again after the users have changed.
func (c *client) admit() {
	if c.logOut(); c.shutOut() {
		c.conn.Discard()
		c.end(c.worker.proxy.config.denial())
	}
}

// shutOut reports whether protected mode keeps the client out: nothing would make it prove who it is, and it is
// on another machine.
func (c *client) shutOut() bool { return !c.worker.proxy.users.AuthRequired() && c.mustProveItself() }

func (c *client) mustProveItself() bool {
	return c.worker.proxy.config.protects() && !isLocal(c.conn.RemoteAddr())
}

// protects reports whether a password is all that could stand between other machines and the data.
func (c *Config) protects() bool { return c.ProtectedMode && !c.TLS.Mutual() }

func (c *Config) denial() string {
	remedy := "Start it with --password-file"
	if c.pool != nil {
		remedy = "Give the pool a redis_auth"
	}
	return "DENIED This proxy is in protected mode: it has no password, so it serves only local clients. " +
		remedy + ", or start it with --protected-mode no if the network is trusted."
}

func isLocal(address net.Addr) bool {
	tcp, ok := address.(*net.TCPAddr)
	return !ok || tcp.IP.IsLoopback()
}

// checkStranger vets what the parser has made of the input: a request of length bytes, or the start of one.
func (c *client) checkStranger(length int) error {
	if length == 0 {
		length = c.parser.Need()
	}
	switch {
	case length > strangerBytes:
		return resp.ProtocolError("too big unauthenticated request")
	case !c.known && c.conn.Unsent() > strangerBytes:
		return resp.ProtocolError("too many unauthenticated requests")
	}
	return nil
}
