package proxy_test

import (
	"fmt"
	"testing"

	"shoal/test/harness"
)

// converse sends inline commands together, and expects the reply that follows each.
func converse(client *harness.Client, commandsAndReplies ...string) {
	for index := 0; index < len(commandsAndReplies); index += 2 {
		client.SendRaw(commandsAndReplies[index] + "\r\n")
	}
	for index := 1; index < len(commandsAndReplies); index += 2 {
		client.ExpectNext(commandsAndReplies[index])
	}
}

func transactionsRunOnOneShard(_ *testing.T, s deployment) {
	client := s.fresh()
	converse(client,
		"MULTI", `+OK`, "SET {t}a 1", `+QUEUED`, "CLIENT SETNAME inside", `+QUEUED`, "LPOP {t}a", `+QUEUED`,
		"BLPOP {t}b 0", `+QUEUED`, "PING", `+QUEUED`, "CLIENT GETNAME", `+QUEUED`,
		"EXEC", `[+OK +OK -WRONGTYPE Operation against a key holding the wrong kind of value *nil +PONG "inside"]`,
		"MULTI", `+OK`, "EXEC", `[]`,
		"MULTI", `+OK`, "INCR {t}a", `+QUEUED`, "DISCARD", `+OK`, "EXEC", `-ERR EXEC without MULTI`)
	for _, refused := range []string{"NOPE", "GET", "SHUTDOWN", "CLUSTER NODES", "CLIENT LIST"} {
		converse(client, "MULTI", `+OK`, "INCR {t}a", `+QUEUED`, refused, `-ERR...`, "EXEC", `-EXECABORT...`)
	}
	if s.kind == harness.Redis { // test/txn has what our own nodes do
		for _, spanning := range []string{"INCR " + s.Key(0, "far"), "FLUSHALL"} {
			converse(client, "MULTI", `+OK`, "INCR {t}a", `+QUEUED`, spanning, `+QUEUED`, "EXEC", `-CROSSSLOT...`)
		}
	}
	client.Expect(`"1"`, "GET", "{t}a")
}

func watchDetectsChanges(_ *testing.T, s deployment) {
	client, other := s.fresh(), s.connectTo(1)
	increment := func(want string) { converse(client, "MULTI", `+OK`, "INCR k", `+QUEUED`, "EXEC", want) }
	client.Must("WATCH", "k")
	increment(`[1]`)
	client.Must("WATCH", "k")
	other.Must("INCR", "k")
	increment(`*nil`)
	client.Must("WATCH", "k")
	client.Must("UNWATCH")
	other.Must("INCR", "k")
	client.Must("WATCH", "{k}other") // It reuses the link, which must have forgotten k.
	increment(`[4]`)
	client.Must("WATCH", "k")
	client.Must("HELLO", 3)
	client.Must("SET", "k", 0)
	increment(`nil`)
}

func blockedClientsHoldUpNobody(t *testing.T, s deployment) {
	client := s.fresh()
	var waiters []*harness.Client
	for index := range 20 {
		waiters = append(waiters, s.connect())
		waiters[index].Send("BLPOP", "queue", 0)
		waiters[index].Send("PING")
		awaitBlocked(t, s.Owner("queue"), index+1)
	}
	client.Expect(`*nil`, "BLPOP", "{queue}other", 0.01)
	for index, waiter := range waiters {
		client.Must("RPUSH", "queue", index)
		waiter.ExpectNext(fmt.Sprintf(`["queue" "%d"]`, index))
		waiter.ExpectNext(`+PONG`)
	}
	waiters[0].Send("XREAD", "BLOCK", 0, "STREAMS", "events", "$")
	awaitBlocked(t, s.Owner("events"), 1)
	client.Must("XADD", "events", "1-1", "f", "v")
	waiters[0].ExpectNext(`[["events" [["1-1" ["f" "v"]]]]]`)
}

func clientThatLeftTakesNothing(t *testing.T, s deployment) {
	client, leaver := s.fresh(), s.connect()
	leaver.Send("BLPOP", "queue", 0)
	awaitBlocked(t, s.Owner("queue"), 1)
	leaver.Close()
	awaitBlocked(t, s.Owner("queue"), 0)
	client.Must("RPUSH", "queue", "kept")
	client.Expect(`1`, "LLEN", "queue")
}

func blockedClientsCanBeUnblocked(t *testing.T, s deployment) {
	client, waiter := s.fresh(), s.connect()
	id := waiter.Must("CLIENT", "ID").Int
	client.Expect(`0`, "CLIENT", "UNBLOCK", id)
	for how, want := range map[string]string{"TIMEOUT": `*nil`, "ERROR": `-UNBLOCKED client unblocked via CLIENT UNBLOCK`} {
		waiter.Send("BRPOP", "queue", 0)
		awaitBlocked(t, s.Owner("queue"), 1)
		client.Expect(`1`, "CLIENT", "UNBLOCK", id, how)
		waiter.ExpectNext(want)
	}
	waiter.Send("WAIT", 1, 0)
	client.Await(`1`, "CLIENT", "UNBLOCK", id)
	waiter.ExpectNext(`0`)
}
