package proxy_test

import (
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func keysReachTheirShards(_ *testing.T, s deployment) {
	client := s.fresh()
	for shard, master := range s.Masters {
		key := s.Key(shard, "k")
		client.Expect(`+OK`, "SET", key, shard)
		master.Connect().Expect(fmt.Sprintf(`"%d"`, shard), "GET", key)
		client.Expect(`-WRONGTYPE...`, "LPUSH", key, "x")
	}
}

func pipelinesKeepTheirOrder(t *testing.T, s deployment) {
	client := s.fresh()
	var commands [][]any
	for index := range 5000 {
		key := fmt.Sprint("k", index%100)
		commands = append(commands, []any{"INCR", key}, []any{"ECHO", index}, []any{"MGET", key, "nothing"})
	}
	replies, err := exchange(client, commands...)
	if err != nil {
		t.Fatal(err)
	}
	for index := range 5000 {
		got, want := fmt.Sprint(replies[3*index:3*index+3]), fmt.Sprintf(`[%d "%d" ["%[1]d" nil]]`, index/100+1, index)
		if got != want {
			t.Fatalf("step %d gave %s, want %s", index, got, want)
		}
	}
}

func commandsFanOut(_ *testing.T, s deployment) {
	client := s.fresh()
	a, b, c, d := s.Key(0, "a"), s.Key(1, "b"), s.Key(2, "c"), s.Key(0, "d")
	client.Expect(`+OK`, "MSET", a, 0, b, 2, c, 3, d, 4, a, 1)
	client.Expect(`["3" "1" nil "2" "4" "1"]`, "MGET", c, a, "nothing", b, d, a)
	client.Expect(`4`, "EXISTS", a, b, "nothing", c, a)
	client.Expect(`2`, "TOUCH", a, b, "nothing")
	client.Expect(`-ERR wrong number of arguments for 'mset' command`, "MSET", a, 5, b)
	client.Expect(`2`, "DEL", a, b, a)
	client.Expect(`2`, "UNLINK", b, c, d)
	client.Must("HELLO", 3)
	client.Expect(`[nil nil]`, "MGET", a, b)
}

func keysOnSeveralShardsNeedOurNodes(t *testing.T, s deployment) {
	client := s.fresh()
	a, b, near := s.Key(0, "a"), s.Key(1, "b"), s.Key(0, "near")
	client.Must("SADD", a, 1)
	if reply := client.Do("SUNION", a, b); s.kind == harness.Shoal {
		client.Expect(`["1"]`, "SUNION", a, b)
	} else if !strings.HasPrefix(reply.Text, "CROSSSLOT") || !strings.Contains(reply.Text, "hash tag") {
		t.Errorf("SUNION across shards gave %s", reply)
	}
	client.Expect(`["1"]`, "SUNION", a, "{"+a+"}other")
	if s.kind == harness.Shoal {
		client.Expect(`["1"]`, "SUNION", a, near)
	} else {
		client.Expect(`-CROSSSLOT...`, "SUNION", a, near)
	}
}

func badRequestsGetRedisErrors(_ *testing.T, s deployment) {
	client, bystander := s.fresh(), s.connect()
	client.Expect(`-ERR unknown command 'NOPE', with args beginning with: 'x' `, "NOPE", "x")
	client.Expect(`-ERR wrong number of arguments for 'get' command`, "GET")
	client.SendRaw("PING\r\n\r\nSET k \"a b\"\nGET k\r\n*1\r\n$x\r\nPING\r\n")
	for _, want := range []string{`+PONG`, `+OK`, `"a b"`, `-ERR Protocol error: invalid bulk length`} {
		client.ExpectNext(want)
	}
	client.ExpectClosed()
	bystander.Expect(`"a b"`, "GET", "k")
	bystander.SendRaw("GET k\r\nQUIT\r\nDEL k\r\n")
	bystander.ExpectNext(`"a b"`)
	bystander.ExpectNext(`+OK`)
	bystander.ExpectClosed()
	s.connect().Expect(`1`, "EXISTS", "k")
}

func aWebPageRunsNothing(_ *testing.T, s deployment) {
	for _, method := range []string{"POST", "PUT"} {
		browser := s.fresh()
		browser.SendRaw(method + " / HTTP/1.1\r\nHost: localhost\r\n\r\nSET k v\r\n")
		if method == "PUT" {
			browser.ExpectNext(`-ERR unknown command 'PUT'...`)
		}
		browser.ExpectClosed()
		s.connect().Expect(`0`, "EXISTS", "k")
	}
}

func halfCloseLosesNoReply(t *testing.T, s deployment) {
	client := s.fresh()
	client.SendRaw(strings.Repeat("INCR n\r\n", 3000) + "DBSIZE\r\nGET n\r\n")
	if err := client.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	for count := range 3000 {
		client.ExpectNext(fmt.Sprint(count + 1))
	}
	client.ExpectNext(`1`)
	client.ExpectNext(`"3000"`)
	client.ExpectClosed()
}

func clientThatReadsLastIsServed(t *testing.T, s deployment) {
	const count = 1_000_000
	client := s.fresh()
	client.Must("SET", "k", strings.Repeat("v", 64))
	client.SendRaw(strings.Repeat("GET k\r\n", count))
	if err := client.Conn.(*net.TCPConn).CloseWrite(); err != nil {
		t.Fatal(err)
	}
	if size, err := io.Copy(io.Discard, client.Conn); err != nil || size != count*71 {
		t.Fatalf("read %d bytes of replies and %v, want %d", size, err, count*71)
	}
}

func bigValuesPassThrough(t *testing.T, s deployment) {
	client := s.fresh()
	value := strings.Repeat("0123456789abcdef", 1<<20)
	client.Must("SET", "big", value)
	if got := client.Must("MGET", "big", s.Key(0, "a"), s.Key(2, "b")); got.Elements[0].Text != value {
		t.Error("the value came back changed")
	}
	// Large frames change hands inside the proxy, alone or among small ones, and their buffers are used again.
	for round, size := range []int{70 << 10, 300 << 10, 3 << 20, 70 << 10, 3 << 20} {
		var want []string
		for shard := range 3 {
			want = append(want, value[round+shard:][:size])
			client.Must("SET", s.Key(shard, "big"), want[shard])
		}
		for shard := range 6 {
			client.Send("GET", s.Key(shard%3, "big"))
			client.Send("STRLEN", s.Key(shard%3, "big"))
		}
		for shard := range 6 {
			if got := client.Receive().Text; got != want[shard%3] {
				t.Fatalf("a value of %d bytes came back as %d others", size, len(got))
			}
			client.ExpectNext(strconv.Itoa(size))
		}
	}
}
