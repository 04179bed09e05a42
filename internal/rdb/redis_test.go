package rdb

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"shoal/test/harness"
)

// fill gives a server a key of every encoding that Redis 7.0 has.
func fill(c *harness.Client) {
	long := strings.Repeat("compress me ", 20000)
	c.Must("MSET", "int", 12345, "text", "hello", "long", long, "empty", "")
	c.Must("PEXPIREAT", "text", 99999999999999)
	for name, count := range map[string]int{"small": 5, "large": 3000} {
		c.Pipeline(count, func(i int) []any { return []any{"RPUSH", name + ":list", -i * i * i * i * i, long[:i%5000]} })
		c.Pipeline(count, func(i int) []any { return []any{"SADD", name + ":set", i * 70000} })
		c.Pipeline(count, func(i int) []any { return []any{"HSET", name + ":hash", i, "value"} })
		c.Pipeline(count, func(i int) []any { return []any{"ZADD", name + ":zset", float64(i) / 3, i, "-inf", "low"} })
		c.Pipeline(count, func(i int) []any { return []any{"XADD", name + ":stream", i + 1, i % 3, long[:i*7]} })
		c.Must("XDEL", name+":stream", 2)
		c.Must("XGROUP", "CREATE", name+":stream", "group", 0)
		c.Must("XREADGROUP", "GROUP", "group", "reader", "COUNT", count/2, "STREAMS", name+":stream", ">")
		c.Must("XGROUP", "CREATECONSUMER", name+":stream", "group", "idle")
		c.Must("PEXPIREAT", name+":hash", 99999999999999)
	}
	c.Must("XGROUP", "CREATE", "empty:stream", "group", "$", "MKSTREAM")
}

// state leaves out what commands cannot carry and how entries are spread over nodes.
func state(c *harness.Client) string {
	text := c.Must("DEBUG", "DIGEST").String()
	for _, name := range []string{"small:stream", "large:stream", "empty:stream"} {
		info := c.Must("XINFO", "STREAM", name, "FULL", "COUNT", 1)
		for _, field := range []string{"last-generated-id", "max-deleted-entry-id", "entries-added", "recorded-first-entry-id"} {
			text += info.Field(field).String()
		}
		text += c.Must("XINFO", "GROUPS", name).String() + c.Must("XPENDING", name, "group").String()
	}
	return text
}

func TestAgainstRedis(t *testing.T) {
	source := harness.StartRedis(t)
	original := source.Connect()
	fill(original)
	original.Must("SAVE")
	file, err := os.ReadFile(filepath.Join(source.Dir, "dump.rdb"))
	if err != nil {
		t.Fatal(err)
	}
	var read collector
	if _, err := Read(bytes.NewReader(file), Visitor{Piece: read.add}); err != nil {
		t.Fatal(err)
	}

	target := harness.NewServer(t, harness.Redis, "--sanitize-dump-payload", "yes")
	if err := os.WriteFile(filepath.Join(target.Dir, "dump.rdb"), snapshotOf(Options{Compress: true}, read.keys...), 0o644); err != nil {
		t.Fatal(err)
	}
	target.Start()
	copied := target.Connect()
	expectEqual := func(way string) {
		if got, want := state(copied), state(original); got != want {
			t.Errorf("copied by %s:\n got %s\nwant %s", way, got, want)
		}
		copied.Must("FLUSHALL")
	}
	expectEqual("snapshot")

	for _, key := range read.keys {
		var dumped collector
		if err := ReadDump([]byte(original.Must("DUMP", key.Name).Text), dumped.add); err != nil {
			t.Fatal(err)
		}
		copied.Must("RESTORE", key.Name, key.ExpireAt, AppendDump(nil, key.Type, true, dumped.keys[0].writeValue), "ABSTTL")
	}
	expectEqual("payloads")

	var commander Commander
	var commands [][]string
	if _, err := Read(bytes.NewReader(file), Visitor{Piece: func(piece *Piece) error {
		commander.Commands(piece, func(arguments [][]byte) { commands = append(commands, texts(arguments)) })
		return nil
	}}); err != nil {
		t.Fatal(err)
	}
	copied.Pipeline(len(commands), func(i int) []any { return []any{commands[i]} })
	expectEqual("commands")
}
