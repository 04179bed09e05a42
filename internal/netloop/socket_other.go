//go:build !linux

package netloop

import "golang.org/x/sys/unix"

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
