// Package node_test checks a standalone node from outside. Where Redis defines
// the behaviour, the same test runs against redis-server too.
package node_test

import (
	"testing"

	"shoal/test/harness"
)

// onBoth runs a test against our node and, to prove its expectations, against Redis.
func onBoth(t *testing.T, test func(*testing.T, *harness.Server), args ...string) {
	t.Parallel()
	for _, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			test(t, harness.StartServer(t, kind, args...))
		})
	}
}
