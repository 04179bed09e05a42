package server

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"shoal/test/harness"
)

func writeFile(t *testing.T, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func readFile(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}

func TestDaemonize(t *testing.T) {
	t.Parallel()
	directory, port := t.TempDir(), harness.FreePort(t)
	file := writeFile(t, filepath.Join(directory, "redis.conf"), "daemonize yes\nport "+strconv.Itoa(port)+"\ndir "+directory+
		"\npidfile node.pid\nlogfile node.log\nactivedefrag no\nhz 20\n")
	pidFile, logFile := filepath.Join(directory, "node.pid"), filepath.Join(directory, "node.log")
	if output, code := harness.Run(t, harness.Binary(t), "node", file); code != 0 {
		t.Fatalf("exit code %d: %s", code, output)
	}
	pid, err := strconv.Atoi(strings.TrimSpace(readFile(pidFile)))
	if err != nil {
		t.Fatal(err)
	}
	daemon, _ := os.FindProcess(pid)
	t.Cleanup(func() { _ = daemon.Kill() })
	c := harness.Connect(t, harness.Address(port))
	c.Await("+OK", "SET", "a", 1)
	expectContains(t, readFile(logFile), `directives="activedefrag hz"`)

	// A second start fails on the terminal, and leaves the first one's pid file alone.
	output, code := harness.Run(t, harness.Binary(t), "node", file, "--dbfilename", "other.rdb")
	if code == 0 || !strings.Contains(output, "in use") || c.Info()["process_id"]+"\n" != readFile(pidFile) {
		t.Errorf("a second start gave exit code %d: %s", code, output)
	}

	// The log can be rotated, and a hangup does no harm.
	if err := os.Rename(logFile, logFile+".1"); err != nil {
		t.Fatal(err)
	}
	for _, signal := range []os.Signal{syscall.SIGHUP, syscall.SIGTERM} {
		if err := daemon.Signal(signal); err != nil {
			t.Fatal(err)
		}
	}
	harness.Until(t, "the daemon has stopped", func() bool { return strings.Contains(readFile(logFile), "msg=stopped") })
	if readFile(pidFile) != "" || readFile(filepath.Join(directory, "dump.rdb")) == "" {
		t.Error("the daemon left its pid file, or saved nothing")
	}
}

func TestBadConfigurationStopsTheStart(t *testing.T) {
	t.Parallel()
	file := writeFile(t, filepath.Join(t.TempDir(), "redis.conf"), "# settings\nmaxmemroy 1gb\n")
	if output, code := harness.Run(t, harness.Binary(t), "node", file); code != 1 || !strings.Contains(output, file+":2: ") {
		t.Errorf("exit code %d: %s", code, output)
	}
	output, _ := harness.Run(t, harness.Binary(t), "node", "--help")
	expectContains(t, output, "--maxmemory-policy", "--http-listen")
}

func TestVariablesAndLogging(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t, harness.Shoal, "--log-format", "json")
	s.Env = []string{"SHOAL_ZONE=east-1", "SHOAL_PORT=for another subcommand"}
	s.Start()
	s.AwaitInfo("zone", "east-1")
	c := s.Connect()
	c.Must("CONFIG", "SET", "loglevel", "nothing")
	c.Must("DEBUG", "LOG", "unheard")
	c.Must("CONFIG", "SET", "loglevel", "warning")
	c.Must("DEBUG", "LOG", "heard")
	if s.WaitForLog(`"message":"heard"`); strings.Contains(s.Log(), "unheard") {
		t.Error("loglevel was not obeyed")
	}
}

func TestSystemdIsNotified(t *testing.T) {
	t.Parallel()
	socket := filepath.Join(t.TempDir(), "notify")
	manager, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Close()
	s := harness.NewServer(t, harness.Shoal, "--supervised", "systemd", "--daemonize", "yes")
	s.Env = []string{"NOTIFY_SOCKET=" + socket}
	s.Start()
	s.Stop()
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		message := make([]byte, 64)
		_ = manager.SetDeadline(time.Now().Add(harness.Timeout))
		if n, _, err := manager.ReadFrom(message); string(message[:n]) != want {
			t.Fatalf("got %q, want %s: %v", message[:n], want, err)
		}
	}
}

func TestShutdown(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		stop := func(want string, how func(*harness.Client)) {
			t.Helper()
			c := s.Connect()
			c.Must("INCR", "n")
			how(c)
			c.ExpectClosed()
			if code := s.Wait(); code != 0 {
				t.Errorf("exit code %d", code)
			}
			s.Start()
			s.Connect().Expect(want, "GET", "n")
		}
		stop("nil", func(c *harness.Client) { c.Send("SHUTDOWN") })
		stop(`"1"`, func(c *harness.Client) { c.Send("SHUTDOWN", "SAVE") })
		stop(`"2"`, func(*harness.Client) { s.Signal(syscall.SIGINT) })
		stop(`"2"`, func(*harness.Client) { s.Signal(syscall.SIGTERM) })
	}, "--shutdown-on-sigint", "save")
}

func TestShutdownThatCannotSaveKeepsServing(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		if err := os.MkdirAll(filepath.Join(s.Dir, "dump.rdb", "in the way"), 0o700); err != nil {
			t.Fatal(err)
		}
		c := s.Connect()
		c.Expect("-ERR Errors trying to SHUTDOWN. Check logs.", "SHUTDOWN", "SAVE")
		c.Expect("+OK", "SET", "a", 1)
		c.Send("SHUTDOWN", "SAVE", "FORCE")
		c.ExpectClosed()
		s.Wait()
	})
}

func TestShutdownNoSaveEndsABusyScript(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		s.Connect().Send("EVAL", "redis.call('set', 'a', 1) while true do end", 0)
		c := s.Connect()
		c.Await("-BUSY...", "GET", "a")
		c.Expect("-BUSY...", "SHUTDOWN")
		c.Send("SHUTDOWN", "NOSAVE")
		s.Wait()
		s.Start()
		s.Connect().Expect("nil", "GET", "a")
	}, "--busy-reply-threshold", "10", "--appendonly", "yes")
}

// Redis 7.0.15 is no oracle here: it crashes on the command that follows an aborted SHUTDOWN.
func TestShutdownAbort(t *testing.T) {
	t.Parallel()
	s := harness.StartNode(t, "--shutdown-timeout", "600")
	replica := harness.StartNode(t, "--replicaof", "127.0.0.1", strconv.Itoa(s.Port))
	c, admin := s.Connect(), s.Connect()
	c.Must("SET", "a", 1)
	c.Await("1", "WAIT", 1, 1000)
	replica.Freeze()
	c.Must("SET", "a", 2)
	c.Send("SHUTDOWN")
	admin.Await("+OK", "SHUTDOWN", "ABORT")
	c.ExpectNext("-ERR Errors trying to SHUTDOWN. Check logs.")
	c.Expect("+OK", "SET", "a", 3)
}

func TestRewrittenFileBringsSettingsAndUsersBack(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t, harness.Shoal)
	file := writeFile(t, filepath.Join(s.Dir, "redis.conf"), "# mine\nmaxmemory 1gb\n")
	s.Args = append([]string{"node", file}, s.Args[1:]...)
	s.Start()
	c := s.Connect()
	c.Must("CONFIG", "SET", "maxmemory", "2gb", "notify-keyspace-events", "Ex")
	c.Must("ACL", "SETUSER", "app", "on", ">pw", "~a*", "+get", "(~b* +set)")
	c.Must("CONFIG", "REWRITE")
	settings, user := c.Must("CONFIG", "GET", "*").String(), c.Must("ACL", "GETUSER", "app").String()

	s.Args = s.Args[:2]
	s.Restart()
	c = s.Connect()
	c.Expect(settings, "CONFIG", "GET", "*")
	c.Expect(user, "ACL", "GETUSER", "app")

	// Redis can be started on the same file.
	s.Stop()
	s.Path, s.Args = harness.Require(t, "redis-server"), []string{file}
	s.Start()
	c = s.Connect()
	c.Must("AUTH", "app", "pw")
	c.Expect("+OK", "SET", "b", 1)
}

func TestACLFile(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t, harness.Shoal, "--aclfile", "users.acl")
	file := writeFile(t, filepath.Join(s.Dir, "users.acl"), "user app on >pw +ping\n")
	s.Start()
	admin, app := s.Connect(), s.Connect()
	app.Must("AUTH", "app", "pw")
	admin.Must("ACL", "SETUSER", "extra")
	admin.Must("ACL", "SAVE")
	expectContains(t, readFile(file), "user app on #", "user extra off")
	writeFile(t, file, "user app nonsense\n")
	admin.Expect("-ERR "+file+":1: ...", "ACL", "LOAD")
	app.Must("PING")
	writeFile(t, file, "")
	admin.Must("ACL", "LOAD")
	app.ExpectClosed()

	writeFile(t, file, "user app nonsense\n")
	s.Stop()
	s.Process.Start()
	if s.Wait() == 0 {
		t.Error("the node started without its users")
	}
}

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	s := harness.StartNode(t, "--unixsocket", "node.sock", "--unixsocketperm", "660")
	s.Restart() // The socket of a killed node is no obstacle.
	socket := filepath.Join(s.Dir, "node.sock")
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o660 {
		t.Fatalf("the socket is %v: %v", info, err)
	}
	output, _ := harness.Run(t, harness.Require(t, "redis-cli"), "-s", socket, "CLIENT", "INFO")
	expectContains(t, output, " addr="+socket+":0 ", " flags=U ")
}
