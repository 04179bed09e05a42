package aof

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncData is fsync without the file's times, which saves a journal write.
func syncData(file *os.File) error {
	for {
		if err := unix.Fdatasync(int(file.Fd())); err != unix.EINTR {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
