package harness

import (
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"testing"
	"time"

	"shoal/internal/resp"
)

// Kind tells our node from stock Redis.
type Kind string

// The kinds of storage server.
const (
	Shoal Kind = "shoal"
	Redis Kind = "redis"
)

// Server is a process that speaks RESP: a node, stock Redis or a proxy.
type Server struct {
	*Process
	Kind Kind
	Port int
	// Addr is the loopback HOST:PORT.
	Addr string
	// TLS, if set, is what the methods dial with.
	TLS *tls.Config
}

// StartNode starts `shoal node` and waits until it serves. Arguments are as
// redis-server takes them: "--appendonly", "yes".
func StartNode(t testing.TB, args ...string) *Server {
	t.Helper()
	return StartServer(t, Shoal, args...)
}

// StartRedis starts redis-server and waits until it serves.
func StartRedis(t testing.TB, args ...string) *Server {
	t.Helper()
	return StartServer(t, Redis, args...)
}

// StartServer starts a storage server of either kind and waits until it serves.
func StartServer(t testing.TB, kind Kind, args ...string) *Server {
	t.Helper()
	s := NewServer(t, kind, args...)
	s.Start()
	return s
}

// NewServer prepares a storage server, so that files can be put in its Dir
// before it starts. Unless args say otherwise it saves nothing by itself,
// starts a full sync without delay and accepts DEBUG.
func NewServer(t testing.TB, kind Kind, args ...string) *Server {
	t.Helper()
	var path string
	var all []string
	if kind == Redis {
		path = Require(t, "redis-server")
	} else {
		path, all = Binary(t), []string{"node"}
	}
	port := FreePort(t)
	all = append(all, "--port", strconv.Itoa(port), "--bind", "127.0.0.1", "--save", "",
		"--repl-diskless-sync-delay", "0", "--enable-debug-command", "yes")
	process := NewProcess(t, fmt.Sprintf("%s:%d", kind, port), path, append(all, args...)...)
	return &Server{Process: process, Kind: kind, Port: port, Addr: Address(port)}
}

// Start starts the server and waits until it has loaded its data and answers.
// To start one that is expected to fail, use s.Process.Start and Wait.
func (s *Server) Start() {
	s.t.Helper()
	s.Process.Start()
	s.WaitReady()
}

// Restart kills the server if it is running, and starts it on the same port and directory.
func (s *Server) Restart() {
	s.t.Helper()
	s.Kill()
	s.Start()
}

// WaitReady waits until PING gets any answer but LOADING.
func (s *Server) WaitReady() {
	s.t.Helper()
	s.await("answers PING", func() bool {
		reply, err := s.TryDo("PING")
		return err == nil && resp.Error(reply.Text).Code() != "LOADING"
	})
}

// Connect opens a new connection, until the test ends.
func (s *Server) Connect() *Client {
	s.t.Helper()
	return ConnectTLS(s.t, s.Addr, s.TLS)
}

// Must runs one command on a connection of its own. Any error fails the test.
func (s *Server) Must(args ...any) resp.Value {
	s.t.Helper()
	c := s.Connect()
	defer c.Close()
	return c.Must(args...)
}

// TryDo runs one command on a connection of its own. An error reply is a Value, not an error.
func (s *Server) TryDo(args ...any) (resp.Value, error) {
	c, err := DialTLS(s.Addr, s.TLS, Timeout)
	if err != nil {
		return resp.Value{}, err
	}
	defer c.Close()
	return c.TryDo(args...)
}

// Info returns the fields of INFO.
func (s *Server) Info(sections ...string) map[string]string {
	s.t.Helper()
	return Fields(s.Must("INFO", sections).Text)
}

// AwaitInfo waits until a field of INFO has the value want.
func (s *Server) AwaitInfo(field, want string) {
	s.t.Helper()
	s.awaitField(field, want, "INFO")
}

// AwaitClusterInfo waits until a field of CLUSTER INFO has the value want.
func (s *Server) AwaitClusterInfo(field, want string) {
	s.t.Helper()
	s.awaitField(field, want, "CLUSTER", "INFO")
}

func (s *Server) awaitField(field, want string, command ...any) {
	s.t.Helper()
	Eventually(s.t, func() error {
		reply, err := s.TryDo(command...)
		if err != nil {
			return err
		}
		if got := Fields(reply.Text)[field]; got != want {
			return fmt.Errorf("%s has %s:%s, want %s", s.Name, field, got, want)
		}
		return nil
	})
}

// WaitForPort waits until the process accepts connections on port.
func (p *Process) WaitForPort(port int) {
	p.t.Helper()
	p.await("listens on "+Address(port), func() bool {
		conn, err := net.DialTimeout("tcp", Address(port), time.Second)
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
}
