//go:build !linux

package netloop

import (
	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"golang.org/x/sys/unix"
)

func readSocket(descriptor int, buffer []byte) (int, unix.Errno) {
	count, err := unix.Read(descriptor, buffer)
	errno, _ := err.(unix.Errno) //nolint:errorlint // A system call returns a bare Errno.
	return count, errno
}

func writeSocket(descriptor int, data []byte) (int, unix.Errno) {
	count, err := unix.Write(descriptor, data)
	errno, _ := err.(unix.Errno) //nolint:errorlint // A system call returns a bare Errno.
	return count, errno
}

// isHangup is false because kqueue reports a hang-up as an error event.
func isHangup(netpoll.IOEvent) bool { return false }
