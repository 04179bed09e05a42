package harness

import "testing"

// OnBoth runs a test, in parallel, against our node and against Redis, which
// proves that what it expects is what Redis does. args go to both servers.
func OnBoth(t *testing.T, test func(*testing.T, *Server), args ...string) {
	t.Parallel()
	for _, kind := range []Kind{Shoal, Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			test(t, StartServer(t, kind, args...))
		})
	}
}
