package proxy_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"shoal/test/harness"
)

func receiversAreCountedOverProxies(_ *testing.T, s deployment) {
	publisher, first, second := s.connect(), s.connect(), s.connectTo(1)
	first.Expect(`["subscribe" "news" 1]`, "SUBSCRIBE", "news")
	first.Expect(`["ssubscribe" "news" 1]`, "SSUBSCRIBE", "news")
	first.Expect(`-ERR Can't execute 'get'...`, "GET", "k")
	second.Must("HELLO", 3)
	second.Expect(`>["psubscribe" "*" 1]`, "PSUBSCRIBE", "*")
	second.Expect(`nil`, "GET", "nothing")

	publisher.Expect(`2`, "PUBLISH", "news", "one")
	first.ExpectNext(`["message" "news" "one"]`)
	second.ExpectNext(`>["pmessage" "*" "news" "one"]`)
	publisher.Expect(`1`, "SPUBLISH", "news", "two")
	first.ExpectNext(`["smessage" "news" "two"]`)
	converse(publisher, "PUBSUB CHANNELS", `["news"]`, "PUBSUB NUMSUB news x", `["news" 1 "x" 0]`, "PUBSUB NUMPAT", `1`,
		"PUBSUB SHARDCHANNELS", `["news"]`, "PUBSUB SHARDNUMSUB news x", `["news" 1 "x" 0]`)

	converse(first, "PING", `["pong" ""]`, "UNSUBSCRIBE", `["unsubscribe" "news" 0]`, "SUNSUBSCRIBE", `["sunsubscribe" "news" 0]`,
		"UNSUBSCRIBE", `["unsubscribe" nil 0]`, "PING", `+PONG`)
	second.Expect(`>["punsubscribe" "*" 0]`, "PUNSUBSCRIBE")
	publisher.Expect(`0`, "PUBLISH", "news", "three")
}

func notificationsComeOnceFromEachShard(_ *testing.T, s deployment) {
	client, byChannel, byPattern := s.fresh(), s.connect(), s.connectTo(1)
	client.Must("CONFIG", "SET", "notify-keyspace-events", "KEA")
	defer client.Must("CONFIG", "SET", "notify-keyspace-events", "")
	byChannel.Must("SUBSCRIBE", "__keyevent@0__:set")
	byPattern.Must("PSUBSCRIBE", "__keysp*")
	for shard := range s.Masters {
		key := s.Key(shard, "k")
		client.Must("SET", key, 1)
		byChannel.ExpectNext(fmt.Sprintf(`["message" "__keyevent@0__:set" %q]`, key))
		byPattern.ExpectNext(fmt.Sprintf(`["pmessage" "__keysp*" "__keyspace@0__:%s" "set"]`, key))
	}
	byChannel.Expect(`["pong" ""]`, "PING")
	byPattern.Expect(`["pong" ""]`, "PING")
}

func subscribersLeaveNoConnections(t *testing.T, s deployment) {
	rounds := 10_000
	if s.kind == harness.Redis {
		rounds = 500 // The proxy does the same for either kind of node.
	}
	home := s.Masters[0]
	baseline := figure(home, "clients", "connected_clients")
	for round := range rounds {
		client, err := harness.Dial(s.Proxy.Addr, harness.Timeout)
		if err != nil {
			t.Fatal(err)
		}
		if round%10 == 0 {
			_, err = client.TryDo("SUBSCRIBE", "brief")
		} else {
			err = client.TrySendRaw(harness.Encode(nil, "SUBSCRIBE", "brief"))
		}
		_ = client.Conn.(*net.TCPConn).SetLinger(0) // This leaves no port in TIME_WAIT.
		if client.Close(); err != nil {
			t.Fatal(err)
		}
	}
	s.connect().Await(`["brief" 0]`, "PUBSUB", "NUMSUB", "brief")
	harness.Until(t, "the node has its usual connections", func() bool { return figure(home, "clients", "connected_clients") <= baseline })
}

func slowSubscriberIsDropped(_ *testing.T, s deployment) {
	publisher, slow, prompt := s.connect(), s.connect(), s.connect()
	slow.Must("SUBSCRIBE", "flood")
	prompt.Must("SUBSCRIBE", "flood")
	message := strings.Repeat("m", 1<<20)
	for range 64 {
		publisher.Must("PUBLISH", "flood", message)
		prompt.Receive()
	}
	publisher.Await(`["flood" 1]`, "PUBSUB", "NUMSUB", "flood")
	prompt.Expect(`["pong" ""]`, "PING")
}

func trackingInvalidates(_ *testing.T, s deployment) {
	writer, client := s.fresh(), s.connectTo(1)
	invalidation := func(key string) string { return fmt.Sprintf(`>["invalidate" [%q]]`, key) }
	client.Must("HELLO", 3)
	client.Must("CLIENT", "TRACKING", "ON", "OPTIN")
	a, b, c := s.Key(0, "a"), s.Key(1, "b"), s.Key(1, "c")
	converse(client, "CLIENT CACHING YES", `+OK`, "MGET "+a+" "+b, `[nil nil]`, "GET "+c, `nil`)
	writer.Must("SET", c, 1)
	for _, key := range []string{b, a} {
		writer.Must("SET", key, 1)
		client.ExpectNext(invalidation(key))
	}

	client.Must("CLIENT", "TRACKING", "OFF")
	client.Must("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "wide")
	for shard := range s.Masters {
		writer.Must("SET", s.Key(shard, "other"), 1)
		writer.Must("SET", s.Key(shard, "wide"), 1)
		client.ExpectNext(invalidation(s.Key(shard, "wide")))
	}
}

func trackingRedirectsInRESP2(_ *testing.T, s deployment) {
	writer, client, listener := s.fresh(), s.connect(), s.connect()
	id := listener.Must("CLIENT", "ID").Int
	listener.Must("SUBSCRIBE", "__redis__:invalidate")
	client.Expect(`-ERR The client ID you want redirect to does not exist`, "CLIENT", "TRACKING", "ON", "REDIRECT", 1<<40)
	client.Expect(`+OK`, "CLIENT", "TRACKING", "ON", "REDIRECT", id)
	client.Expect(fmt.Sprint(id), "CLIENT", "GETREDIR")
	client.Expect(`[]`, "HGETALL", "h")
	writer.Must("HSET", "h", "f", "v")
	listener.ExpectNext(`["message" "__redis__:invalidate" ["h"]]`)
}
