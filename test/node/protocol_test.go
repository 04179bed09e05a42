package node_test

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestInlineAndUnknownCommandsKeepTheConnection(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.SendRaw("PING\r\n\r\nset k \"a b\"\nnosuch x\r\nGET k\r\n")
		client.ExpectNext("+PONG")
		client.ExpectNext("+OK")
		client.ExpectNext("-ERR unknown command 'nosuch', with args beginning with: 'x' ")
		client.ExpectNext(`"a b"`)
	})
}

func TestMalformedInputClosesOnlyItsSender(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		bystander := server.Connect()
		for input, want := range map[string]string{
			"*1\r\n$536870913\r\n":       "invalid bulk length",
			"*1\r\n$-1\r\n":              "invalid bulk length",
			"*x\r\n":                     "invalid multibulk length",
			"*1\r\n+OK\r\n":              "expected '$', got '+'",
			"get \"k\r\n":                "unbalanced quotes in request",
			strings.Repeat("x", 1<<16+1): "too big inline request",
		} {
			client := server.Connect()
			client.SendRaw("PING\r\n" + input)
			client.ExpectNext("+PONG")
			client.ExpectNext("-ERR Protocol error: " + want)
			client.ExpectClosed()
			bystander.Expect("+PONG", "PING")
		}
	})
}

func TestAWebPageCannotSendCommands(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.SendRaw("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET planted 1\r\n")
		client.ExpectClosed()
		server.Connect().Expect("0", "EXISTS", "planted")
	})
}

func TestAnnouncedSizesTakeNoMemory(t *testing.T) {
	t.Parallel()
	server := harness.StartNode(t)
	before := server.RSS()
	for range 20 {
		client := server.Connect()
		client.SendRaw("PING\r\n*2000000000\r\n$536870912\r\nx")
		client.ExpectNext("+PONG")
	}
	if grown := server.RSS() - before; grown > 100<<20 {
		t.Errorf("grew by %d MiB for 20 announcements of 512 MiB", grown>>20)
	}
}

func TestAMillionCommandsWrittenBeforeAnyIsRead(t *testing.T) {
	t.Parallel()
	const count = 1_000_000
	client, value := harness.StartNode(t).Connect(), strings.Repeat("v", 100)
	client.Must("SET", "k", value) // the replies pass the point at which a client is stalled
	client.SendRaw(strings.Repeat("*2\r\n$3\r\nGET\r\n$1\r\nk\r\n", count) + "INCR n\r\n")
	if err := client.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	for i := range count {
		if reply := client.Receive(); reply.Text != value {
			t.Fatalf("reply %d is %v", i, reply)
		}
	}
	client.ExpectNext("1")
	client.ExpectClosed()
}

func TestClientLimits(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, server *harness.Server) {
		admin := server.Connect()
		admin.Must("CONFIG", "SET", "client-query-buffer-limit", "1mb", "client-output-buffer-limit", "normal 1mb 0 0")
		admin.Must("SETRANGE", "big", 20<<20, "x")
		for _, request := range []string{"GET big\r\n", fmt.Sprintf("*1\r\n$9000000\r\n%s", strings.Repeat("x", 2<<20))} {
			client := server.Connect()
			_ = client.TrySendRaw([]byte(request)) // it may be cut off while it sends
			if reply, err := client.TryReceive(); err == nil {
				t.Errorf("a client over its limit got %.40v", reply)
			}
		}
		server.AwaitInfo("connected_clients", "2")
		admin.Must("CONFIG", "SET", "maxclients", 1)
		extra := server.Connect()
		extra.ExpectNext("-ERR max number of clients reached")
		extra.ExpectClosed()
		admin.Expect("+PONG", "PING")
	})
}
