package access

import (
	"fmt"
	"testing"
	"time"
)

// The addresses are only names for counters; nothing is dialled.
func TestAttemptsAreLimitedByAddressAndByName(t *testing.T) {
	gate, now := New(nil, ""), time.Now()
	allowed := func(count int, attempt func(int) (address, name string)) (total int) {
		for index := range count {
			address, name := attempt(index)
			if _, err := gate.countAttempt(now, address, name); err == nil {
				total++
			}
		}
		return total
	}
	oneNetwork := func(index int) (string, string) { return fmt.Sprintf("2001:db8::%x", index), fmt.Sprint("user", index) }
	if got := allowed(50, oneNetwork); got != attemptsPerAddress {
		t.Errorf("one network got %d attempts", got)
	}
	if got := allowed(50, func(index int) (string, string) { return fmt.Sprint("192.0.2.", index), "admin" }); got != attemptsPerName {
		t.Errorf("one name got %d attempts", got)
	}
	now = now.Add(attemptWindow + time.Second)
	for range 50 {
		refund, err := gate.countAttempt(now, "2001:db8::1", "admin")
		if err != nil {
			t.Fatalf("right passwords were counted, or the limit outlasted its minute: %v", err)
		}
		refund()
	}
}
