package netloop

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// readiness is what the kernel reported about a descriptor.
type readiness struct{ readable, writable, hungUp bool }

// socketPair returns two connected non-blocking descriptors that no child inherits.
func socketPair() ([2]int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return pair, os.NewSyscallError("socketpair", err)
	}
	for _, descriptor := range pair {
		unix.CloseOnExec(descriptor)
		_ = unix.SetNonblock(descriptor, true) // It cannot fail on a fresh socket.
	}
	return pair, nil
}
