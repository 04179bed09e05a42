package harness

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"shoal/internal/resp"
)

// Contents describes every key that a server lists, in all its databases, and its
// functions. Equal data gives equal descriptions, on our nodes and on Redis.
func (c *Client) Contents() map[string]string {
	c.t.Helper()
	contents := map[string]string{}
	for db := range c.Info("keyspace") {
		c.Must("SELECT", strings.TrimPrefix(db, "db"))
		keys := c.Must("KEYS", "*").Strings()
		kinds := c.each(keys, func(i int) []any { return []any{"TYPE", keys[i]} })
		values := c.each(keys, func(i int) []any { return readAll(kinds[i].Text, keys[i]) })
		expiries := c.each(keys, func(i int) []any { return []any{"PEXPIRETIME", keys[i]} })
		for i, key := range keys {
			text := describeValue(kinds[i].Text, values[i])
			if len(text) > 400 {
				text = fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
			}
			contents[db+" "+key] = fmt.Sprint(kinds[i].Text, " expiring ", expiries[i].Int, " ", text)
		}
	}
	c.Must("SELECT", 0)
	for _, library := range c.Must("FUNCTION", "LIST", "WITHCODE").Elements {
		contents["library "+library.Field("library_name").Text] = library.Field("library_code").Text
	}
	return contents
}

// each runs a command for each key, in batches, and returns the replies.
func (c *Client) each(keys []string, command func(i int) []any) (replies []resp.Value) {
	c.t.Helper()
	for batch := range slices.Chunk(keys, 500) {
		var requests []byte
		for i := range batch {
			requests = Encode(requests, command(len(replies)+i)...)
		}
		c.SendRaw(string(requests))
		for range batch {
			replies = append(replies, c.Receive())
		}
	}
	return replies
}

func readAll(kind, key string) []any {
	switch kind {
	case "list":
		return []any{"LRANGE", key, 0, -1}
	case "set":
		return []any{"SMEMBERS", key}
	case "zset":
		return []any{"ZRANGE", key, 0, -1, "WITHSCORES"}
	case "hash":
		return []any{"HGETALL", key}
	case "stream":
		return []any{"XINFO", "STREAM", key, "FULL", "COUNT", 0}
	}
	return []any{"GET", key}
}

func describeValue(kind string, value resp.Value) string {
	var parts []string
	switch kind {
	case "set":
		parts = slices.Sorted(slices.Values(value.Strings()))
	case "hash":
		for pair := range slices.Chunk(value.Strings(), 2) {
			parts = append(parts, strings.Join(pair, "="))
		}
		slices.Sort(parts)
	case "stream": // without its layout, and without when consumers were seen, which no log keeps
		for _, field := range []string{"last-generated-id", "max-deleted-entry-id", "entries-added", "entries"} {
			parts = append(parts, value.Field(field).String())
		}
		for _, group := range value.Field("groups").Elements {
			for _, field := range []string{"name", "last-delivered-id", "pending"} {
				parts = append(parts, group.Field(field).String())
			}
			for _, consumer := range group.Field("consumers").Elements {
				parts = append(parts, consumer.Field("name").Text)
			}
		}
	default:
		return value.String()
	}
	return fmt.Sprintf("%q", parts)
}

// Library is the function library that FillEveryType loads.
const Library = "#!lua name=sample\nredis.register_function('first', function(keys) return redis.call('GET', keys[1]) end)"

// FillEveryType writes a small and a large key of every type to the selected
// database, some with an expiry, and loads Library. All names start with prefix.
func (c *Client) FillEveryType(prefix string) {
	c.t.Helper()
	const farFuture = 4102444800000
	long := strings.Repeat("compressible ", 20000)
	c.Must("SET", prefix+"number", -12345, "PXAT", farFuture)
	c.Must("SET", prefix+"empty", "")
	c.Must("SET", prefix+"binary\x00\r\n", "\xff\r\n*1\r\n")
	c.Must("SET", prefix+"long", long)
	c.Must("PFADD", prefix+"visitors", "a", "b", "c")
	for size, count := range map[string]int{"small": 4, "large": 1500} {
		name := prefix + size
		c.Pipeline(count, func(i int) []any { return []any{"RPUSH", name + "list", i, long[:i%200]} })
		c.Pipeline(count, func(i int) []any { return []any{"SADD", name + "set", i * 99991} })
		c.Pipeline(count, func(i int) []any { return []any{"HSET", name + "hash", i, long[:i%100]} })
		c.Pipeline(count, func(i int) []any { return []any{"ZADD", name + "zset", float64(i) / 3, i, "-inf", "low"} })
		c.Pipeline(count, func(i int) []any { return []any{"XADD", name + "stream", i + 1, i % 3, "value"} })
		c.Must("XDEL", name+"stream", 2)
		c.Must("XGROUP", "CREATE", name+"stream", "group", 0)
		c.Must("XREADGROUP", "GROUP", "group", "reader", "COUNT", count/2, "STREAMS", name+"stream", ">")
		c.Must("XGROUP", "CREATECONSUMER", name+"stream", "group", "idle")
		c.Must("PEXPIREAT", name+"hash", farFuture)
	}
	c.Must("XGROUP", "CREATE", prefix+"emptystream", "group", "$", "MKSTREAM")
	c.Must("FUNCTION", "LOAD", "REPLACE", Library)
}
