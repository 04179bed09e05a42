package harness

import (
	"io"
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// Ports come from [firstPort, firstPort+BusOffset), so that they and their bus
// ports all lie below the range the kernel gives to outgoing connections.
//
// A TCP port is reserved by holding the UDP port of the same number. That
// excludes every other test process, leaves the TCP port free for a server to
// bind and rebind, and is undone by the kernel if the test dies.
const (
	firstPort = 10000
	// BusOffset is what a node adds to its port to get its bus port.
	BusOffset = 10000
)

// FreePort reserves a port, and the bus port that goes with it, until the test ends.
func FreePort(t testing.TB) int {
	t.Helper()
	return FreePorts(t, 1)
}

// FreePorts reserves count consecutive ports, and their bus ports, until the
// test ends. It returns the first.
func FreePorts(t testing.TB, count int) int {
	t.Helper()
	for range 1000 {
		first := firstPort + rand.IntN(BusOffset-count)
		var held []io.Closer
		for port := first; port < first+count; port++ {
			reservation, err := net.ListenPacket("udp", Address(port))
			if err != nil {
				break
			}
			if !bindable(port) || !bindable(port+BusOffset) {
				reservation.Close()
				break
			}
			held = append(held, reservation)
		}
		if len(held) == count {
			t.Cleanup(func() { closeAll(held) })
			return first
		}
		closeAll(held)
	}
	t.Fatalf("found no %d free ports in a row from %d up", count, firstPort)
	return 0
}

// Address returns the loopback HOST:PORT of port.
func Address(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// bindable holds off process starts while it probes: a child forked meanwhile
// would keep the probe's socket, and so the port, until it had called exec.
func bindable(port int) bool {
	starting.Lock()
	defer starting.Unlock()
	listener, err := net.Listen("tcp", Address(port))
	if err == nil {
		listener.Close()
	}
	return err == nil
}

func closeAll(closers []io.Closer) {
	for _, closer := range closers {
		closer.Close()
	}
}
