package harness

import (
	"errors"
	"testing"
	"time"
)

// Timeout bounds every wait of the harness. It is generous, because a passing
// test never waits it out and a loaded machine must not fail one.
const Timeout = 60 * time.Second

// Eventually polls check until it returns nil. After Timeout the test fails
// with the last error.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Timeout)
	for pause := 2 * time.Millisecond; ; pause = min(pause*3/2, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %v: %v", Timeout, err)
		}
		time.Sleep(pause)
	}
}

// Until polls condition until it holds. what completes "still waiting until".
func Until(t testing.TB, what string, condition func() bool) {
	t.Helper()
	Eventually(t, func() error {
		if condition() {
			return nil
		}
		return errors.New("still waiting until " + what)
	})
}
