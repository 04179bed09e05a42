// Package server tests, from outside, the commands and directives that concern
// a node and its clients rather than its data.
package server

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/test/harness"
)

func expectContains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// awaitListed waits until the client with this ID has part in its line of CLIENT LIST.
func awaitListed(t *testing.T, c *harness.Client, id int64, part string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if line := c.Must("CLIENT", "LIST", "ID", id).Text; !strings.Contains(line, part) {
			return fmt.Errorf("%q is not in %q", part, line)
		}
		return nil
	})
}

func TestPassword(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		earlier := s.Connect()
		earlier.Must("CONFIG", "SET", "requirepass", "secret")
		earlier.Expect("+PONG", "PING")

		c := s.Connect()
		c.Expect("-NOAUTH Authentication required.", "GET", "a")
		c.Expect("-NOAUTH HELLO must be called...", "HELLO", 3)
		c.Expect("-WRONGPASS...", "AUTH", "wrong")
		c.Expect("-WRONGPASS...", "HELLO", 3, "AUTH", "default", "wrong")
		if hello := c.Must("HELLO", 3, "AUTH", "default", "secret", "SETNAME", "x"); hello.Kind != resp.KindMap || hello.Field("id").Int == 0 {
			t.Errorf("HELLO gave %v", hello)
		}
		c.Expect("-WRONGPASS...", "AUTH", "wrong")
		c.Expect(`"x"`, "CLIENT", "GETNAME")
		c.Expect("+RESET", "RESET")
		c.Expect("-NOAUTH...", "PING")
		c.Expect("+OK", "AUTH", "secret")
		c.Expect("nil", "CLIENT", "GETNAME")
		c.SendRaw("QUIT\r\nSET a 1\r\n")
		c.ExpectNext("+OK")
		c.ExpectClosed()
		earlier.Expect("0", "EXISTS", "a")
	})
}

func TestUsersBindLiveConnections(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		admin, app, kept, dropped := s.Connect(), s.Connect(), s.Connect(), s.Connect()
		for _, c := range []*harness.Client{app, kept, dropped} {
			c.Must("AUTH", "app", "pw")
		}
		app.Expect(`"app"`, "ACL", "WHOAMI")
		app.Expect("+OK", "SET", "app:1", 1)
		app.Expect("-NOPERM this user has no permissions to access one of the keys...", "SET", "other", 1)
		app.Must("MULTI")
		app.Must("GET", "app:1")
		admin.Must("ACL", "SETUSER", "app", "-get")
		app.Expect("[-NOPERM ACLs rules changed...", "EXEC")
		entry := admin.Must("ACL", "LOG", 1).Elements[0]
		expectContains(t, entry.String(), `"context" "multi" "object" "get" "username" "app"`, "user=app")

		kept.Must("SUBSCRIBE", "news")
		dropped.Must("SUBSCRIBE", "gossip")
		admin.Must("ACL", "SETUSER", "app", "resetchannels", "&news")
		dropped.ExpectClosed()
		kept.Expect(`["pong" ""]`, "PING")

		app.Expect("1", "ACL", "DELUSER", "app")
		app.ExpectClosed()
		kept.ExpectClosed()
	}, strings.Fields("--user app on >pw ~app:* &* +@all")...)
}

func TestClientListAndKill(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		admin, worker, listener := s.Connect(), s.Connect(), s.Connect()
		workerID, listenerID := worker.Must("CLIENT", "ID").Int, listener.Must("CLIENT", "ID").Int
		worker.Must("CLIENT", "SETNAME", "worker")
		worker.Must("SELECT", 3)
		expectContains(t, worker.Must("CLIENT", "INFO").Text, "addr="+worker.Conn.LocalAddr().String()+" laddr="+s.Addr,
			" name=worker ", " flags=N db=3 ", " cmd=client|info user=default redir=-1 resp=2")
		worker.Must("MULTI")
		worker.Must("PING")
		awaitListed(t, admin, workerID, "flags=x db=3 sub=0 psub=0 ssub=0 multi=1 ")
		listener.Must("PSUBSCRIBE", "a*")
		awaitListed(t, admin, listenerID, "flags=P db=0 sub=0 psub=1 ")

		admin.Expect("0", "CLIENT", "KILL", "TYPE", "pubsub", "ID", workerID)
		admin.Expect("1", "CLIENT", "KILL", "TYPE", "pubsub", "USER", "default")
		listener.ExpectClosed()
		admin.Expect("+OK", "CLIENT", "KILL", worker.Conn.LocalAddr().String())
		worker.ExpectClosed()
		ownID := admin.Must("CLIENT", "ID").Int
		admin.Expect("0", "CLIENT", "KILL", "ID", ownID)
		admin.Expect("1", "CLIENT", "KILL", "ID", ownID, "SKIPME", "no")
		admin.ExpectClosed()
	})
}

func TestClientListShowsWhoIsNotReading(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		admin, listener := s.Connect(), s.Connect()
		id := listener.Must("CLIENT", "ID").Int
		listener.Must("SUBSCRIBE", "news")
		const count = 24
		for range count {
			admin.Must("PUBLISH", "news", strings.Repeat("x", 1<<20))
		}
		awaitListed(t, admin, id, " events=rw ")
		for range count {
			listener.Receive()
		}
		awaitListed(t, admin, id, " omem=0 ")
	})
}

func TestClientSetInfo(t *testing.T) {
	t.Parallel()
	c := harness.StartNode(t).Connect()
	c.Must("CLIENT", "SETINFO", "LIB-NAME", "redis-py")
	c.Must("CLIENT", "SETINFO", "lib-ver", "5.0")
	c.Expect("-ERR lib-ver cannot contain spaces...", "CLIENT", "SETINFO", "lib-ver", "a\nid=9")
	c.Expect("-ERR Unrecognized option 'colour'", "CLIENT", "SETINFO", "colour", "red")
	expectContains(t, c.Must("CLIENT", "INFO").Text, " lib-name=redis-py lib-ver=5.0\n")
}

func TestClientReply(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		c.SendRaw("CLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\nCLIENT REPLY OFF\r\nINCR n\r\nINFO\r\nnothing\r\nCLIENT REPLY ON\r\nINCR n\r\n")
		for _, want := range []string{"2", "+OK", "4"} {
			c.ExpectNext(want)
		}
	})
}

func TestClientUnblock(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		admin, c := s.Connect(), s.Connect()
		id := c.Must("CLIENT", "ID").Int
		admin.Expect("0", "CLIENT", "UNBLOCK", id)
		for reason, want := range map[string]string{"TIMEOUT": "*nil", "ERROR": "-UNBLOCKED client unblocked via CLIENT UNBLOCK"} {
			c.Send("BLPOP", "queue", 0)
			s.AwaitInfo("blocked_clients", "1")
			admin.Await("1", "CLIENT", "UNBLOCK", id, reason)
			c.ExpectNext(want)
		}
	})
}

func TestClientPause(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		admin, writer := s.Connect(), s.Connect()
		admin.Must("CLIENT", "PAUSE", 600_000, "WRITE")
		admin.Must("CLIENT", "PAUSE", 0, "WRITE")
		writer.Send("SET", "a", 1)
		s.AwaitInfo("blocked_clients", "1")
		admin.Expect("nil", "GET", "a")
		admin.Must("CLIENT", "UNPAUSE")
		writer.ExpectNext("+OK")

		started := time.Now()
		admin.Must("CLIENT", "PAUSE", 200)
		if writer.Must("PING"); time.Since(started) < 190*time.Millisecond {
			t.Error("a command ran during the pause")
		}
	})
}

func TestAPausedReaderThatLeftTakesNoEntry(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		admin, reader := s.Connect(), s.Connect()
		admin.Must("XGROUP", "CREATE", "s", "g", 0, "MKSTREAM")
		admin.Must("XADD", "s", "1-1", "f", "v")
		admin.Must("CLIENT", "PAUSE", 600_000, "WRITE")
		reader.Send("XREADGROUP", "GROUP", "g", "gone", "BLOCK", 0, "NOACK", "STREAMS", "s", ">")
		s.AwaitInfo("blocked_clients", "1")
		reader.Close()
		s.AwaitInfo("blocked_clients", "0")
		admin.Must("CLIENT", "UNPAUSE")
		admin.Expect(`[["s" [["1-1" ["f" "v"]]]]]`, "XREADGROUP", "GROUP", "g", "here", "STREAMS", "s", ">")
	})
}

func TestRenameCommand(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		c.Expect("-ERR unknown command 'FLUSHALL'...", "FLUSHALL")
		c.Expect("-ERR unknown command 'incr'...", "incr", "n")
		c.Expect("1", "Bump", "n")
		c.Expect("2", "EVAL", "return redis.call('bump', 'n')", 0)
		c.Expect("-ERR Unknown Redis command called from script...", "EVAL", "return redis.call('flushall')", 0)
		s.Stop()
		s.Start()
		s.Connect().Expect(`"2"`, "GET", "n")
	}, "--rename-command", "flushall", "", "--rename-command", "incr", "bump", "--appendonly", "yes")
}
