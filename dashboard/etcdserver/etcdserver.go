// Package etcdserver runs a one-member etcd inside this process, for a dashboard that is given no other.
// It owns that etcd's data folder and its two ports.
package etcdserver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/fileutil"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const (
	startTimeout = time.Minute
	// drainTime is how long Close lets clients finish. Proxies never end their watches, and etcd would wait
	// seconds for them.
	drainTime = 100 * time.Millisecond
)

// Server is a running etcd.
type Server struct {
	// Endpoint is the HOST:PORT at which this machine reaches it.
	Endpoint string

	etcd *embed.Etcd
	lock *fileutil.LockedFile
	logs zap.AtomicLevel
}

// Start runs etcd on the data in dir, for clients on listen and peers on the next port of loopback.
func Start(ctx context.Context, dir, listen string) (*Server, error) {
	host, portText, err := net.SplitHostPort(listen)
	port, _ := strconv.Atoi(portText)
	if err != nil || port < 1 || port > 65534 {
		return nil, fmt.Errorf("--etcd-listen is %q: write HOST:PORT", listen)
	}
	if host == "" {
		host = "0.0.0.0"
	}
	address, err := net.ResolveTCPAddr("tcp", net.JoinHostPort(host, portText))
	if err != nil {
		return nil, fmt.Errorf("--etcd-listen: %w", err)
	}
	server := &Server{Endpoint: address.String(), logs: zap.NewAtomicLevelAt(zap.ErrorLevel)}
	if address.IP.IsUnspecified() {
		server.Endpoint = net.JoinHostPort("127.0.0.1", portText)
	}
	if !address.IP.IsLoopback() {
		slog.Warn("the embedded etcd asks for no password: let only the cluster's own machines reach it", "address", listen)
	}

	// etcd itself would wait for ever for a folder that another process has.
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("--dir: %w", err)
	}
	server.lock, err = fileutil.TryLockFile(filepath.Join(dir, "lock"), os.O_WRONLY|os.O_CREATE, 0o600)
	if errors.Is(err, fileutil.ErrLocked) {
		return nil, fmt.Errorf("another dashboard is using %s: stop it, or choose another --dir", dir)
	} else if err != nil {
		return nil, fmt.Errorf("--dir: %w", err)
	}

	server.etcd, err = embed.StartEtcd(server.config(filepath.Join(dir, "etcd"), address))
	if err != nil {
		_ = server.lock.Close()
		if errors.Is(err, syscall.EADDRINUSE) {
			return nil, fmt.Errorf("the embedded etcd needs ports %d and %d: choose others with --etcd-listen: %w", port, port+1, err)
		}
		return nil, fmt.Errorf("start the embedded etcd in %s: %w", dir, err)
	}
	select {
	case <-server.etcd.Server.ReadyNotify():
		return server, nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-time.After(startTimeout):
		err = fmt.Errorf("the embedded etcd in %s was not ready after %v", dir, startTimeout)
	}
	server.Close()
	return nil, err
}

func (s *Server) config(dir string, clients *net.TCPAddr) *embed.Config {
	peers := []url.URL{{Scheme: "http", Host: net.JoinHostPort("127.0.0.1", strconv.Itoa(clients.Port+1))}}
	config := embed.NewConfig()
	config.Name, config.Dir = "dashboard", dir
	config.ListenClientUrls = []url.URL{{Scheme: "http", Host: clients.String()}}
	config.AdvertiseClientUrls = []url.URL{{Scheme: "http", Host: s.Endpoint}}
	config.ListenPeerUrls, config.AdvertisePeerUrls = peers, peers
	config.InitialCluster = config.InitialClusterFromName(config.Name)
	// The gateway would let any web page that the operator opens write to etcd.
	config.EnableGRPCGateway = false
	// A lone member has nobody to lose an election to, and should hold its own at once.
	config.TickMs, config.ElectionMs = 20, 100
	config.AutoCompactionMode, config.AutoCompactionRetention = embed.CompactorModeRevision, "1000"
	config.SnapshotCount, config.SnapshotCatchUpEntries = 1000, 100
	config.SocketOpts.ReuseAddress = true
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.New(zapcore.NewCore(
		zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig()), zapcore.Lock(os.Stderr), s.logs)).Named("etcd"))
	return config
}

// Stopped is closed if etcd stops by itself.
func (s *Server) Stopped() <-chan struct{} { return s.etcd.Server.StopNotify() }

// Close stops etcd, with all that it acknowledged on disk.
func (s *Server) Close() {
	s.logs.SetLevel(zap.FatalLevel) // It reports the closing of each listener as an error.
	closed := make(chan struct{})
	go func() {
		s.etcd.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(drainTime):
		s.etcd.Server.Stop()
	}
	_ = s.lock.Close()
}
