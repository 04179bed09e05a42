package node_test

import (
	"fmt"
	"strconv"
	"sync"
	"testing"

	"shoal/test/harness"
)

func TestWatchSeesOtherClients(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		watcher, other := server.Connect(), server.Connect()
		for _, c := range []struct {
			change []any
			want   string
		}{
			{[]any{"SET", "k", "1"}, "*nil"},
			{[]any{"SET", "unrelated", "1"}, "[+PONG]"},
			{[]any{"SETNX", "k", "2"}, "[+PONG]"},
			{[]any{"EXPIRE", "k", "1000"}, "*nil"},
			{[]any{"RENAME", "k", "elsewhere"}, "*nil"},
			{[]any{"SWAPDB", "0", "1"}, "*nil"},
			{[]any{"FLUSHALL"}, "*nil"},
		} {
			other.Must("SET", "k", "0")
			watcher.Must("WATCH", "k")
			other.Must(c.change...)
			watcher.Must("MULTI")
			watcher.Must("PING")
			watcher.Expect(c.want, "EXEC")
		}
	})
}

func TestWatchSeesExpiry(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.Must("DEBUG", "SET-ACTIVE-EXPIRE", 0)
		// A key that had expired before the WATCH would prove nothing.
		lifetime := 100
		for watched := false; !watched; {
			lifetime *= 2
			client.Must("UNWATCH")
			client.Must("SET", "k", "v", "PX", lifetime)
			client.Must("WATCH", "k")
			watched = client.Must("EXISTS", "k").Int == 1
		}
		client.Must("SET", "later", "v", "PX", lifetime+1)
		client.Await("0", "EXISTS", "later")
		client.Must("MULTI")
		client.Expect("*nil", "EXEC")
	})
}

// Transfers between accounts in different stripes, from clients on different
// loops, must never show an auditor a wrong total.
func TestTransactionsAreIsolatedAcrossLoops(t *testing.T) {
	t.Parallel()
	const accounts, transfers = 8, 2000
	server := harness.StartNode(t, "--threads", "4")
	var names []string
	for i := range accounts {
		names = append(names, fmt.Sprint("account", i))
		server.Must("SET", names[i], 0)
	}
	var tellers sync.WaitGroup
	for teller := range 4 {
		client := server.Connect()
		tellers.Go(func() {
			for i := range transfers {
				request := fmt.Sprintf("MULTI\r\nDECR %s\r\nINCR %s\r\nEXEC\r\n", names[(i+teller)%accounts], names[i*3%accounts])
				err := client.TrySendRaw([]byte(request))
				for n := 0; n < 4 && err == nil; n++ {
					_, err = client.TryReceive()
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	defer tellers.Wait()
	auditor := server.Connect()
	for range transfers {
		total := 0
		for _, text := range auditor.Must("MGET", names).Strings() {
			balance, _ := strconv.Atoi(text)
			total += balance
		}
		if total != 0 {
			t.Fatalf("the accounts add up to %d", total)
		}
	}
}
