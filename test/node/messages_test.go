package node_test

import (
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestSubscriptions(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		subscriber, publisher := server.Connect(), server.Connect()
		subscriber.Expect(`["unsubscribe" nil 0]`, "UNSUBSCRIBE")
		subscriber.Expect(`["subscribe" "news" 1]`, "SUBSCRIBE", "news", "news")
		subscriber.ExpectNext(`["subscribe" "news" 1]`)
		subscriber.Expect(`["psubscribe" "n*" 2]`, "PSUBSCRIBE", "n*")
		subscriber.Expect(`["ssubscribe" "news" 1]`, "SSUBSCRIBE", "news")
		subscriber.Expect("-ERR Can't execute 'get': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", "GET", "k")
		subscriber.Expect(`["pong" ""]`, "PING")

		publisher.Expect("2", "PUBLISH", "news", "one")
		publisher.Expect("1", "SPUBLISH", "news", "two")
		publisher.Expect(`["news" 1 "other" 0]`, "PUBSUB", "NUMSUB", "news", "other")
		publisher.Expect(`["news"]`, "PUBSUB", "SHARDCHANNELS", "n*")
		subscriber.Send("UNSUBSCRIBE")
		subscriber.ExpectNext(`["message" "news" "one"]`)
		subscriber.ExpectNext(`["pmessage" "n*" "news" "one"]`)
		subscriber.ExpectNext(`["smessage" "news" "two"]`)
		subscriber.ExpectNext(`["unsubscribe" "news" 1]`)
		subscriber.Expect(`["punsubscribe" "n*" 0]`, "PUNSUBSCRIBE", "n*")
		subscriber.Expect(`["sunsubscribe" "news" 0]`, "SUNSUBSCRIBE")
		subscriber.Expect("nil", "GET", "k")

		subscriber.Must("HELLO", 3)
		subscriber.Expect(`>["subscribe" "news" 1]`, "SUBSCRIBE", "news")
		subscriber.Expect("nil", "GET", "k")
		subscriber.Close()
		publisher.Await("0", "PUBLISH", "news", "three")
	})
}

func TestOnlyTheSubscriberThatStopsReadingIsDropped(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		stuck, reading, publisher := server.Connect(), server.Connect(), server.Connect()
		stuck.Must("SUBSCRIBE", "c")
		reading.Must("SUBSCRIBE", "c")
		message := strings.Repeat("m", 100_000)
		for range 1000 {
			receivers := publisher.Must("PUBLISH", "c", message).Int
			reading.ExpectNext(`["message" "c" "mmm...`)
			if receivers == 1 {
				break
			}
		}
		publisher.Await(`["c" 1]`, "PUBSUB", "NUMSUB", "c")
	}, "--client-output-buffer-limit", "pubsub 1mb 0 0")
}

func TestKeyspaceNotifications(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, server *harness.Server) {
		subscriber, client := server.Connect(), server.Connect()
		subscriber.Must("PSUBSCRIBE", "__keyspace@*")
		for _, c := range [][2]string{
			{"SET a 1 EX 1000", "0:a new, 0:a set, 0:a expire"},
			{"INCR a", "0:a incrby"},
			{"APPEND a 0", "0:a append"},
			{"GET missing", "0:missing keymiss"},
			{"GETEX a PERSIST", "0:a persist"},
			{"RENAME a b", "0:b new, 0:a rename_from, 0:b rename_to"},
			{"COPY b c", "0:c new, 0:c copy_to"},
			{"MOVE c 2", "2:c new, 0:c move_from, 2:c move_to"},
			{"SETBIT b 100 1", "0:b setbit"},
			{"EXPIRE b -1", "0:b del"},
			{"PSETEX d 1 v", "0:d new, 0:d set, 0:d expire, 0:d expired"},
		} {
			client.Must(strings.Fields(c[0]))
			for _, want := range strings.Split(c[1], ", ") {
				message := subscriber.Receive().Strings()
				if got := strings.NewReplacer("__keyspace@", "", "__", "").Replace(message[2]) + " " + message[3]; got != want {
					t.Fatalf("%s announced %q, want %q", c[0], got, want)
				}
			}
		}
	}, "--notify-keyspace-events", "KAnm")
}

func TestTracking(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		reader, writer := server.Connect(), server.Connect()
		reader.Must("HELLO", 3)
		reader.Must("CLIENT", "TRACKING", "ON", "OPTIN")
		reader.Must("GET", "uncached")
		reader.Must("CLIENT", "CACHING", "YES")
		reader.Must("GET", "cached")
		writer.Must("MSET", "uncached", 1, "cached", 1)
		writer.Must("SET", "cached", 2)
		reader.ExpectNext(`>["invalidate" ["cached"]]`)
		writer.Must("FLUSHALL")
		reader.ExpectNext(`>["invalidate" nil]`)

		reader.Must("CLIENT", "TRACKING", "OFF")
		reader.Must("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "user:", "NOLOOP")
		reader.Must("SET", "user:own", 1)
		reader.Must("PING")
		writer.Must("MSET", "other", 1, "user:1", 1)
		reader.ExpectNext(`>["invalidate" ["user:1"]]`)
	})
}

func TestTrackingRedirectedToARESP2Subscriber(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		reader, listener := server.Connect(), server.Connect()
		id := listener.Must("CLIENT", "ID").Int
		listener.Must("SUBSCRIBE", "__redis__:invalidate")
		reader.Must("CLIENT", "TRACKING", "ON", "REDIRECT", id)
		reader.Must("GET", "k")
		reader.Must("SET", "k", "v")
		listener.ExpectNext(`["message" "__redis__:invalidate" ["k"]]`)
	})
}
