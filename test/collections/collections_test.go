// Package collections tests what one stream of commands cannot show about
// hashes, lists, sets and sorted sets: waiting clients, notifications, effects
// and bounds. Where Redis is the reference, a test runs against it too.
package collections

import (
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

// stage is a server with one client that drives a test.
type stage struct {
	*harness.Client
	t      *testing.T
	server *harness.Server
}

func newStage(t *testing.T, kind harness.Kind, args ...string) stage {
	server := harness.StartServer(t, kind, args...)
	return stage{server.Connect(), t, server}
}

// onBoth runs a test against our node and against Redis, which vouches for what it expects.
func onBoth(t *testing.T, test func(stage)) {
	harness.OnBoth(t, func(t *testing.T, server *harness.Server) { test(stage{server.Connect(), t, server}) })
}

// run runs commands that are separated by semicolons. None may fail.
func (s stage) run(script string) {
	s.t.Helper()
	for command := range strings.SplitSeq(script, ";") {
		s.Must(strings.Fields(command))
	}
}

func (s stage) expect(want, command string) {
	s.t.Helper()
	s.Expect(want, strings.Fields(command))
}

// block returns a new client once it is waiting in command.
func (s stage) block(command string) *harness.Client {
	s.t.Helper()
	client := s.server.Connect()
	id := client.Must("CLIENT", "ID").Int
	client.Send(strings.Fields(command))
	harness.Until(s.t, command+" waits", func() bool {
		return strings.Contains(s.Must("CLIENT", "LIST", "ID", id).Text, " flags=b ")
	})
	return client
}

func (s stage) awaitBlocked(count int) {
	s.t.Helper()
	s.server.AwaitInfo("blocked_clients", strconv.Itoa(count))
}
