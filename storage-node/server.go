package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strconv"

	"shoal/storage-node/admin"
	"shoal/storage-node/config"
)

type serverPart struct {
	admin     *admin.Server
	listening chan struct{}
}

func (n *Node) addServer() (err error) {
	n.listening = make(chan struct{})
	if n.admin, err = admin.New(n.engine, n.Shutdown); err != nil {
		return err
	}
	n.add(stages{run: n.admin.Run})
	n.addHTTP()
	n.addProcessDuties()
	return nil
}

// Config returns the node's settings, which CONFIG SET may change.
func (n *Node) Config() *config.Live { return n.config }

// Listening is closed once the node has its ports. The data may still be loading.
func (n *Node) Listening() <-chan struct{} { return n.listening }

// Stop is Shutdown as the SHUTDOWN command does it, which SHUTDOWN ABORT can cancel.
func (n *Node) Stop(flags config.ShutdownFlags) error { return n.admin.Stop(flags) }

// addHTTP serves the probes and metrics from before the data is loaded until the end.
func (n *Node) addHTTP() {
	address := n.config.Get().HTTPListen
	if address == "" {
		return
	}
	server := n.admin.HTTPServer()
	n.add(stages{
		load: func(context.Context) error {
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return fmt.Errorf("cannot serve HTTP (choose another address with --http-listen): %w", err)
			}
			go func() {
				if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
					slog.Error("stopped serving HTTP", "error", err)
				}
			}()
			return nil
		},
		close: func() { server.Close() },
	})
}

// addProcessDuties keeps the pid file and systemd informed. The file is written
// only once the ports are ours, so a second start cannot overwrite the first's.
func (n *Node) addProcessDuties() {
	settings := n.config.Get()
	pidFile, written := settings.Path(settings.PIDFile), false
	n.add(stages{
		load: func(context.Context) error {
			if pidFile != "" {
				err := os.WriteFile(pidFile, []byte(strconv.Itoa(os.Getpid())+"\n"), 0o644)
				if written = err == nil; !written {
					slog.Warn("cannot write the pidfile", "error", err)
				}
			}
			close(n.listening)
			return nil
		},
		run: func(ctx context.Context) {
			notifySystemd(settings, "READY=1")
			<-ctx.Done()
			notifySystemd(settings, "STOPPING=1")
		},
		close: func() {
			if written {
				os.Remove(pidFile)
			}
		},
	})
}

// notifySystemd tells the service manager of a Type=notify unit about the node's state.
func notifySystemd(settings *config.Settings, state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" || settings.Supervised != "systemd" && settings.Supervised != "auto" {
		return
	}
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		defer conn.Close()
		_, err = conn.Write([]byte(state))
	}
	if err != nil {
		slog.Warn("cannot notify systemd", "error", err)
	}
}
