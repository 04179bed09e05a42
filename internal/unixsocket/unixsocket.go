// Package unixsocket listens on Unix sockets. It touches only the path that it is given.
package unixsocket

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
)

// Listen listens at path, in place of a socket that a process left there when it ended. Unless mode is 0, the
// socket gets those permissions.
func Listen(path string, mode os.FileMode) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&os.ModeSocket != 0 {
		conn, err := net.Dial("unix", path)
		if err == nil {
			_ = conn.Close()
			return nil, fmt.Errorf("another process is serving at %s", path)
		}
		if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // If this fails, so will Listen.
		}
	}
	listener, err := net.Listen("unix", path)
	if err != nil || mode == 0 {
		return listener, err
	}
	if err := os.Chmod(path, mode); err != nil {
		_ = listener.Close()
		return nil, err
	}
	return listener, nil
}
