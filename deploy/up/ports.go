package up

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"syscall"
)

const (
	lastPort      = 65535
	busPortOffset = 10000
	// Ports that nobody named come from above Linux's range for outgoing connections, so that none of those
	// takes one while its child is restarting.
	firstPickedPort = 61000
	pickAttempts    = 1000
)

func loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// portPicker hands out ports that are free now, each once.
type portPicker struct {
	claimed map[int]bool
	// A port is free between being picked and being bound by its child. Holding the UDP port of the same
	// number keeps another `shoal up` from picking it too.
	held []net.PacketConn
}

// claim takes a loopback port, if it is free.
func (p *portPicker) claim(port int) error { return p.claimAt("127.0.0.1", port) }

func (p *portPicker) claimAt(host string, port int) error {
	if port < 1 || port > lastPort {
		return fmt.Errorf("not from 1 to %d", lastPort)
	}
	if p.claimed[port] {
		return errors.New("wanted twice")
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	if errors.Is(err, syscall.EADDRINUSE) {
		return errors.New("taken")
	} else if err != nil {
		return fmt.Errorf("not usable (%w)", err)
	}
	if p.claimed == nil {
		p.claimed = map[int]bool{}
	}
	p.claimed[port] = true
	return listener.Close()
}

// pick takes any free port.
func (p *portPicker) pick() (int, error) {
	for range pickAttempts {
		port := firstPickedPort + rand.IntN(lastPort-firstPickedPort)
		hold, err := net.ListenPacket("udp", loopback(port))
		if err != nil {
			continue
		}
		if p.claim(port) == nil {
			p.held = append(p.held, hold)
			return port, nil
		}
		_ = hold.Close()
	}
	return 0, fmt.Errorf("found no free port from %d to %d", firstPickedPort, lastPort)
}

func (p *portPicker) close() {
	for _, hold := range p.held {
		_ = hold.Close()
	}
}

// claimPorts takes the ports that the user chose, reporting together all that cannot be had, and picks etcd's.
func (c *cluster) claimPorts() error {
	var failures []error
	claim := func(host string, port int, purpose, flag string) bool {
		err := c.ports.claimAt(host, port)
		if err != nil {
			failures = append(failures, fmt.Errorf("port %d, for %s, is %w: choose another with %s", port, purpose, err, flag))
		}
		return err == nil
	}
	claim("127.0.0.1", c.Port, "Redis clients", "--port")
	host, portText, _ := net.SplitHostPort(c.HTTP)
	if port, err := strconv.Atoi(portText); err != nil {
		failures = append(failures, fmt.Errorf("--http is %q: write HOST:PORT", c.HTTP))
	} else {
		claim(host, port, "the dashboard", "--http")
	}
	for _, node := range c.folder.layout.Nodes {
		if !claim("127.0.0.1", c.NodePort+node.PortOffset, fmt.Sprintf("one of %d nodes", len(c.folder.layout.Nodes)), "--node-port") {
			break
		}
	}
	etcdPort, err := c.ports.pick()
	c.etcdAddr = loopback(etcdPort)
	return errors.Join(append(failures, err)...)
}
