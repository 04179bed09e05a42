package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"

	"shoal/internal/netloop"
	"shoal/internal/unixsocket"
	"shoal/storage-node/config"
)

// listen opens the ports and the socket on which clients are served.
func listen(live *config.Live) ([]net.Listener, error) {
	settings := live.Get()
	var listeners []net.Listener
	for _, port := range []struct {
		number    int
		directive string
		secure    bool
	}{{settings.Port, "port", false}, {settings.TLSPort, "tls-port", true}} {
		if port.number == 0 {
			continue
		}
		opened, err := listenTCP(settings, port.number, port.directive)
		if err != nil {
			closeAll(listeners)
			return nil, err
		}
		for _, listener := range opened {
			if listener = (keepAliveListener{listener, live}); port.secure {
				listener = netloop.TLSListener(listener, followTLS(live))
			}
			listeners = append(listeners, listener)
		}
	}
	if settings.UnixSocket != "" {
		listener, err := unixsocket.Listen(settings.Path(settings.UnixSocket), settings.UnixSocketPerm)
		if err != nil {
			closeAll(listeners)
			return nil, fmt.Errorf("cannot listen on unixsocket %s: %w", settings.UnixSocket, err)
		}
		listeners = append(listeners, listener)
	}
	if len(listeners) == 0 {
		return nil, errors.New("there is nowhere to listen: set bind and port or tls-port, or unixsocket")
	}
	return listeners, nil
}

// followTLS gives each handshake the TLS settings of the moment.
func followTLS(live *config.Live) *tls.Config {
	return &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		return live.Get().TLSConfigs.Clients.GetConfigForClient(hello)
	}}
}

// keepAliveListener follows changes to tcp-keepalive, for new connections.
type keepAliveListener struct {
	net.Listener
	live *config.Live
}

func (l keepAliveListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		// It fails only on a connection that is gone, which the first read finds out.
		_ = tcp.SetKeepAliveConfig(keepAlive(l.live.Get()))
	}
	return conn, err
}

// keepAlive gives up on a silent peer after twice tcp-keepalive.
func keepAlive(settings *config.Settings) net.KeepAliveConfig {
	const probes = 3
	idle := settings.TCPKeepAlive
	return net.KeepAliveConfig{Enable: idle > 0, Idle: idle, Interval: idle / probes, Count: probes}
}

// listenTCP listens on a port of every bind address. directive is what sets the port.
func listenTCP(settings *config.Settings, port int, directive string) ([]net.Listener, error) {
	var options net.ListenConfig
	options.SetMultipathTCP(false)
	var listeners []net.Listener
	for _, bind := range settings.BindAddresses() {
		network, address := "tcp4", net.JoinHostPort(bind.Host, strconv.Itoa(port))
		if strings.Contains(bind.Host, ":") {
			network = "tcp6"
		}
		listener, err := options.Listen(context.Background(), network, address)
		switch {
		case err == nil:
			listeners = append(listeners, listener)
		case errors.Is(err, syscall.EADDRINUSE):
			closeAll(listeners)
			return nil, fmt.Errorf("%s is already in use: stop what holds it, or choose another with --%s", address, directive)
		case !bind.Optional:
			closeAll(listeners)
			return nil, fmt.Errorf("cannot listen on %s (see --bind and --%s): %w", address, directive, err)
		}
	}
	return listeners, nil
}

func closeAll(listeners []net.Listener) {
	for _, listener := range listeners {
		listener.Close()
	}
}
