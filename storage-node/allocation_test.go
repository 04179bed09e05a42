package node

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/test/harness"
)

// TestHotPathsAllocateNothing sends pipelines to a whole node in this process,
// so it covers the loop, the parser, the dispatch and the statistics too.
func TestHotPathsAllocateNothing(t *testing.T) {
	client := serveInProcess(t)
	for _, large := range []string{"HSET largehash %d v", "SADD largeset m%d", "ZADD largezset 1 m%d", "RPUSH largelist element-number-%d"} {
		client.Pipeline(1000, func(i int) []any { return []any{strings.Fields(fmt.Sprintf(large, i))} })
	}
	// Each line is sent for as many keys, with the key's number in place of #.
	const keys = 100
	for _, line := range []string{
		"PING", "GET missing#", "SET string# value", "GET string#", "SET string# value EX 1000", "MGET string# missing#",
		"EXISTS string#", "EXPIRE string# 2000", "TTL string#", "INCR counter#", "MSET a# 1 b# 2",
		"SET varies# short; SET varies# a-value-that-needs-an-allocation-of-another-size",
		"HSET hash# field value other 1", "HGET hash# field", "HINCRBY hash# other 1", "HGETALL hash#", "HSET hash# extra value; HDEL hash# extra",
		"HSET record# first-name a last-name b visits 0", "HGET record# last-name", "HINCRBY record# visits 1", "HGETALL record#",
		"HSET record# extra value; HDEL record# extra",
		"SADD set# a b; SREM set# b", "SISMEMBER set# a", "SADD integers# 1 2; SREM integers# 2",
		"ZADD zset# 1 a 2 b", "ZINCRBY zset# 1 a", "ZSCORE zset# a",
		"RPUSH list# a b; LTRIM list# 0 1", "LPUSH list# element; RPOP list#", "LRANGE list# 0 -1",
		"HSET largehash # w", "HGET largehash #", "SREM largeset m#; SADD largeset m#", "ZADD largezset 2 m#; ZADD largezset 1 m#",
		"LPUSH largelist element-number-#; RPOP largelist",
	} {
		var requests []byte
		for key := range keys {
			for command := range strings.SplitSeq(strings.ReplaceAll(line, "#", fmt.Sprint(key)), "; ") {
				requests = resp.AppendCommandStrings(requests, strings.Fields(command)...)
			}
		}
		// The node's background work allocates a little, but far less than once for each key.
		if count := testing.AllocsPerRun(50, exchange(t, client.Conn, requests)); count >= keys/4 {
			t.Errorf("%s: %v allocations for %d keys", line, count, keys)
		}
	}
}

func serveInProcess(t *testing.T) *harness.Client {
	settings := config.Default()
	settings.Dir, settings.Threads, settings.Port = t.TempDir(), 1, harness.FreePort(t)
	n, err := New(settings)
	if err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() { ended <- n.Run() }()
	t.Cleanup(func() {
		if err := n.Shutdown(context.Background(), config.ShutdownNoSave); err != nil {
			t.Fatal(err)
		}
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	harness.Until(t, "the node listens", func() bool {
		conn, err := net.Dial("tcp", harness.Address(settings.Port))
		return err == nil && conn.Close() == nil
	})
	client := harness.Connect(t, harness.Address(settings.Port))
	client.Await("0", "DBSIZE")
	return client
}

// exchange returns a function that sends requests and reads their replies, without allocating.
func exchange(t *testing.T, conn net.Conn, requests []byte) func() {
	requests = resp.AppendCommandStrings(requests, "ECHO", "the end")
	replies, end, failure := make([]byte, 1<<20), []byte("the end\r\n"), []byte("\r\n-")
	return func() {
		err := conn.SetDeadline(time.Now().Add(harness.Timeout))
		if err == nil {
			_, err = conn.Write(requests)
		}
		length := 0
		for err == nil && !bytes.HasSuffix(replies[:length], end) {
			var n int
			n, err = conn.Read(replies[length:])
			length += n
		}
		if err != nil || bytes.Contains(replies[:length], failure) {
			t.Fatalf("error %v, replies %.200q", err, replies[:length])
		}
	}
}
