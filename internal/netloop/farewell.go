package netloop

import (
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// Closing a socket that has unread input resets the connection, which destroys
// the replies that are still on their way. So a peer that was still sending is
// shown the end of our output, and its own is read for a little longer.
const (
	farewellTime  = time.Second
	farewellBytes = 16 << 20
	// maxFarewells bounds the sockets in that state. Any more are closed at once.
	maxFarewells = 64
)

// Discard notes that the handler has thrown input away, so the peer may still be sending when the connection closes.
func (c *Conn) Discard() { c.discarded = true }

// closeGently closes a descriptor that has left its loop. Close waits for it.
func (g *Group) closeGently(descriptor int) {
	if g.farewells.Add(1) > maxFarewells {
		g.farewells.Add(-1)
		_ = unix.Close(descriptor)
		return
	}
	_ = unix.Shutdown(descriptor, unix.SHUT_WR)
	g.running.Go(func() {
		defer g.farewells.Add(-1)
		socket := os.NewFile(uintptr(descriptor), "socket")
		defer socket.Close()
		if socket.SetReadDeadline(time.Now().Add(farewellTime)) == nil {
			_, _ = io.CopyN(io.Discard, socket, farewellBytes)
		}
	})
}
