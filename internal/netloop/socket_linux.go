package netloop

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Our sockets never block, so these calls skip the scheduler's bookkeeping.
// recvfrom and sendto also skip the kernel's file layer, which read and write
// pass through.

func readSocket(descriptor int, buffer []byte) (int, unix.Errno) {
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(descriptor),
		uintptr(unsafe.Pointer(unsafe.SliceData(buffer))), uintptr(len(buffer)), 0, 0, 0)
	return int(count), errno
}

func writeSocket(descriptor int, data []byte) (int, unix.Errno) {
	count, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(descriptor),
		uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
	return int(count), errno
}
