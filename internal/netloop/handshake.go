package netloop

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"
)

// A stranger's handshake is bounded in time, in size and in number.
const (
	handshakeTimeout  = 10 * time.Second
	maxHandshakeBytes = 32 << 10
	maxHandshakes     = 2048
)

var (
	errLongHandshake  = errors.New("the handshake is longer than 32 KB")
	errManyHandshakes = errors.New("too many handshakes are under way")
)

// TLSClient is tls.Client for a connection that may move onto a loop after its handshake.
func TLSClient(socket net.Conn, config *tls.Config) *tls.Conn {
	return tls.Client(&wire{Conn: socket}, config)
}

// TLSListener is tls.NewListener for Group.Serve, which does the handshakes.
func TLSListener(listener net.Listener, config *tls.Config) net.Listener {
	return tls.NewListener(wireListener{listener}, config)
}

type wireListener struct{ net.Listener }

func (l wireListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &wire{Conn: socket}, nil
}

// admit shakes hands in the background, and then deals the connection to a loop.
func (g *Group) admit(secure *tls.Conn, open func(*Conn) Handler) {
	refuse := func(err error) {
		_ = secure.Close()
		if errors.Is(err, io.EOF) || errors.Is(err, ErrStopped) { // A port check says nothing at all.
			return
		}
		g.handshakeWarning.Do(func() {
			g.options.Logger.Warn("a TLS handshake failed; the client must use TLS, trust our certificate and, if asked, show its own",
				"client", secure.RemoteAddr().String(), "error", err)
		})
	}
	if g.handshakes.Load() >= maxHandshakes {
		refuse(errManyHandshakes)
		return
	}
	g.handshakes.Add(1)
	go func() {
		defer g.handshakes.Add(-1)
		if wire, ok := secure.NetConn().(*wire); ok {
			wire.bounded = true
		}
		ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
		defer cancel()
		err := secure.HandshakeContext(ctx)
		if err == nil {
			err = g.Next().Attach(secure, open)
		}
		if err != nil {
			refuse(err)
		}
	}()
}
