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

var farewells = make(chan struct{}, maxFarewells)

// closeGently closes a descriptor that has left its loop.
func closeGently(descriptor int) {
	select {
	case farewells <- struct{}{}:
	default:
		_ = unix.Close(descriptor)
		return
	}
	_ = unix.Shutdown(descriptor, unix.SHUT_WR)
	go func() {
		defer func() { <-farewells }()
		socket := os.NewFile(uintptr(descriptor), "socket")
		defer socket.Close()
		if socket.SetReadDeadline(time.Now().Add(farewellTime)) == nil {
			_, _ = io.CopyN(io.Discard, socket, farewellBytes)
		}
	}()
}
