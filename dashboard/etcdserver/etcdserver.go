// Package etcdserver runs a member of an etcd inside this process: for `shoal etcd`, and for a dashboard that is
// given no other. It owns that member's data folder and its ports.
//
// etcd itself only talks to the other members. Clients are served from here, and only once the password is
// set, so a new etcd is never open.
package etcdserver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const (
	// reminderInterval is how often a member says that it still waits for the others.
	reminderInterval = 10 * time.Second
	// handoverTime is how long Close lets a leader look for a successor, who may be stopping too.
	handoverTime = time.Second
)

// Server is a running member.
type Server struct {
	// Endpoint is the HOST:PORT at which this machine reaches it.
	Endpoint string

	lock     *fileutil.LockedFile
	listener net.Listener
	etcd     *embed.Etcd
	clients  *http.Server
	logs     zap.AtomicLevel
}

// Run serves until ctx ends.
func Run(ctx context.Context, config Config) error {
	server, err := Start(ctx, config)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	defer server.Close()
	slog.Info("etcd started", "name", config.Name, "listen", config.Listen, "password", config.Password != "", "tls", config.TLS.Cert != "")
	select {
	case <-ctx.Done():
		return nil
	case <-server.Stopped():
		return errors.New("etcd stopped: see the messages above")
	}
}

// Start returns once the member serves clients, for which most of the members must be up.
func Start(ctx context.Context, config Config) (*Server, error) {
	s := &Server{logs: zap.NewAtomicLevelAt(zap.ErrorLevel)}
	if err := s.start(ctx, config); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(ctx context.Context, config Config) error {
	source, serving, err := config.TLS.Open()
	if err != nil {
		return err
	}
	source.RegisterExpiry(prometheus.DefaultRegisterer) // etcd's own metrics are there.
	address, err := config.clientAddress()
	if err != nil {
		return err
	}
	s.Endpoint = reachable(address)
	settings, err := config.settings(address)
	if err != nil {
		return err
	}
	settings.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.New(zapcore.NewCore(
		zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig()), zapcore.Lock(os.Stderr), s.logs)).Named("etcd"))
	if slog.Default().Enabled(ctx, slog.LevelDebug) && !config.Embedded {
		s.logs.SetLevel(zap.InfoLevel) // Its debug level would log the records.
	}

	if s.lock, err = lockFolder(config.Dir); err != nil {
		return err
	}
	if s.listener, err = net.Listen("tcp", address.String()); err != nil {
		return fmt.Errorf("choose another address with %s: %w", config.listenFlag(), err)
	}
	switch s.etcd, err = embed.StartEtcd(settings); {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("choose another address with --peer-listen: %w", err)
	case err != nil && strings.Contains(err.Error(), "already been bootstrapped"):
		return fmt.Errorf("the other members know %s, but %s does not hold its data: restore that folder, or empty every member's: %w", config.Name, config.Dir, err)
	case err != nil:
		return fmt.Errorf("start etcd in %s: %w", config.Dir, err)
	}
	if err := s.awaitMajority(ctx, config); err != nil {
		return err
	}
	if err := s.setPassword(ctx, config.Password); err != nil {
		return err
	}
	s.serveClients(serving)
	return nil
}

// lockFolder claims dir. etcd itself would wait for ever for a folder that another process has.
func lockFolder(dir string) (*fileutil.LockedFile, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("--dir: %w", err)
	}
	lock, err := fileutil.TryLockFile(filepath.Join(dir, "lock"), os.O_WRONLY|os.O_CREATE, 0o600)
	if errors.Is(err, fileutil.ErrLocked) {
		return nil, fmt.Errorf("another process is using %s: stop it, or choose another --dir", dir)
	} else if err != nil {
		return nil, fmt.Errorf("--dir: %w", err)
	}
	return lock, nil
}

func (s *Server) awaitMajority(ctx context.Context, config Config) error {
	for {
		select {
		case <-s.etcd.Server.ReadyNotify():
			return nil
		case <-s.Stopped():
			return errors.New("etcd stopped as it started: see the messages above")
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(reminderInterval):
			slog.Warn("waiting for most of etcd's members; all need the same --members and TLS, and --log-level debug says more", "members", config.Members)
		}
	}
}

// Stopped is closed if etcd stops by itself.
func (s *Server) Stopped() <-chan struct{} { return s.etcd.Server.StopNotify() }

// Close stops the member, with all that it acknowledged on disk. It does not wait for clients, because proxies
// never end their watches.
func (s *Server) Close() {
	s.logs.SetLevel(zap.FatalLevel) // It reports the closing of each listener as an error.
	if s.clients != nil {
		_ = s.clients.Close()
	}
	if s.listener != nil {
		_ = s.listener.Close()
	}
	if s.etcd != nil {
		go s.etcd.Close()
		select {
		case <-s.Stopped():
		case <-time.After(handoverTime):
			s.etcd.Server.HardStop()
		}
	}
	if s.lock != nil {
		_ = s.lock.Close()
	}
}
