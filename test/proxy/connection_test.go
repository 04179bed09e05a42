package proxy_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"shoal/internal/resp"
	"shoal/test/harness"
)

func helloSetsUpTheConnection(t *testing.T, s deployment) {
	plain, client := s.fresh(), s.connect()
	hello := client.Must("HELLO", 3, "AUTH", "default", "pw", "SETNAME", "x")
	if hello.Kind != resp.KindMap || hello.Field("id").Kind != resp.KindInt || hello.Field("mode").Text != "standalone" {
		t.Errorf("HELLO gave %s", hello)
	}
	client.Expect(hello.Field("id").String(), "CLIENT", "ID")
	client.Expect(`"x"`, "CLIENT", "GETNAME")
	client.Must("HSET", "h", "f", "v")
	client.Expect(`%["f" "v"]`, "HGETALL", "h")
	plain.Expect(`["f" "v"]`, "HGETALL", "h")
	client.Expect(`+RESET`, "RESET")
	client.Expect(`["f" "v"]`, "HGETALL", "h")
	client.Expect(`nil`, "CLIENT", "GETNAME")
}

func probesSeeOneMaster(t *testing.T, s deployment) {
	client := s.fresh()
	client.Must("MSET", s.Key(0, "k"), 1, s.Key(1, "k"), 1, s.Key(2, "k"), 1)
	client.Must("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
	defer client.Must("CONFIG", "SET", "maxmemory-policy", "noeviction")
	var info map[string]string
	harness.Until(t, "every shard answers INFO in time", func() bool {
		info = client.Info()
		return info["proxy_shards_answering"] == "3"
	})
	for name, want := range map[string]string{
		"redis_mode": "standalone", "role": "master", "loading": "0", "cluster_enabled": "0", "redis_version": "7.0.15",
		"maxmemory_policy": "allkeys-lru", "db0": "keys=3,expires=0,avg_ttl=0",
	} {
		if info[name] != want {
			t.Errorf("INFO has %s:%s, want %s", name, info[name], want)
		}
	}
	client.Expect(`-ERR This instance has cluster support disabled`, "CLUSTER", "NODES")
	client.Expect(`["maxmemory-policy" "allkeys-lru"]`, "CONFIG", "GET", "maxmemory-policy")
	client.Expect(`["cluster-enabled" "no"]`, "CONFIG", "GET", "cluster-enabled")
	client.Expect(`["master" 0 []]`, "ROLE")
	client.Expect(`[["get" 2...`, "COMMAND", "INFO", "get")
	if got := client.Must("ECHO", "\x00\xff\r\n").Text; got != "\x00\xff\r\n" {
		t.Errorf("ECHO gave %q", got)
	}
}

func databasesAreSeparate(_ *testing.T, s deployment) {
	client, other := s.fresh(), s.connect()
	client.Expect(`-ERR DB index is out of range`, "SELECT", 16)
	client.Must("SET", "k", "zero")
	if s.kind == harness.Redis {
		client.Expect(`-ERR SELECT is not allowed in cluster mode`, "SELECT", 1)
		client.Expect(`-ERR SWAPDB is not allowed in cluster mode unless every master...`, "SWAPDB", 0, 1)
		client.Expect(`"zero"`, "GET", "k")
		return
	}
	client.SendRaw("SELECT 1\r\nSET k one\r\nDBSIZE\r\nMULTI\r\nSELECT 2\r\nSET k two\r\nEXEC\r\nGET k\r\n")
	for _, want := range []string{`+OK`, `+OK`, `1`, `+OK`, `+QUEUED`, `+QUEUED`, `[+OK +OK]`, `"two"`} {
		client.ExpectNext(want)
	}
	other.Expect(`"zero"`, "GET", "k")
	other.Expect(`+OK`, "SWAPDB", 0, 1)
	other.Expect(`"one"`, "GET", "k")
	other.Expect(`+OK`, "FLUSHDB")
	client.Expect(`["k"]`, "KEYS", "*")
}

func clientsSeeAndKillEachOther(t *testing.T, s deployment) {
	client, victim := s.connect(), s.connect()
	victim.Must("CLIENT", "SETNAME", "victim")
	victim.Must("CLIENT", "SETINFO", "LIB-NAME", "mine")
	id := victim.Must("CLIENT", "ID").Int
	if line := client.Must("CLIENT", "LIST", "ID", id).Text; !strings.Contains(line, " name=victim ") ||
		!strings.Contains(line, " addr="+victim.Conn.LocalAddr().String()+" ") {
		t.Errorf("CLIENT LIST gave %q", line)
	}
	client.Expect(`1`, "CLIENT", "KILL", "ID", id)
	victim.ExpectClosed()
	client.Expect(`+OK`, "CLIENT", "KILL", client.Conn.LocalAddr())
	client.ExpectClosed()
}

func repliesCanBeMuted(_ *testing.T, s deployment) {
	client := s.fresh()
	client.SendRaw("CLIENT REPLY OFF\r\nINCR n\r\nMGET a b n\r\nDBSIZE\r\nNOPE\r\nCLIENT REPLY ON\r\nCLIENT REPLY SKIP\r\nINCR n\r\nINCR n\r\n")
	client.ExpectNext(`+OK`)
	client.ExpectNext(`3`)
}

func wholeKeyspaceCommands(t *testing.T, s deployment) {
	client := s.fresh()
	client.Expect(`nil`, "RANDOMKEY")
	client.Expect(`["0" []]`, "SCAN", 0)
	client.Must("RPUSH", "list", 1)
	client.Expect(`"list"`, "RANDOMKEY")
	client.Pipeline(500, func(i int) []any { return []any{"SET", fmt.Sprint("k", i), i} })
	client.Expect(`501`, "DBSIZE")
	if keys := client.Must("KEYS", "k1?").Strings(); len(keys) != 10 {
		t.Errorf("KEYS gave %q", keys)
	}
	both := []*harness.Client{client, s.connectTo(1)}
	for want, options := range map[int][]string{501: nil, 100: {"MATCH", "k2??", "COUNT", "100"}, 1: {"TYPE", "list", "COUNT", "1000"}} {
		if seen := scanAll(t, both, nil, options...); len(seen) != want {
			t.Errorf("SCAN %v found %d keys, want %d", options, len(seen), want)
		}
	}
	client.Expect(`-ERR invalid cursor`, "SCAN", "x")

	client.Must("CONFIG", "SET", "slowlog-log-slower-than", 0)
	client.Must("MGET", s.Key(0, "slow"), s.Key(1, "slow"), s.Key(2, "slow"))
	client.Must("CONFIG", "SET", "slowlog-log-slower-than", 10000)
	if log := client.Must("SLOWLOG", "GET", -1).String(); strings.Count(log, `["MGET" "slow`) != 3 {
		t.Errorf("SLOWLOG GET gave %s", log)
	}
	client.Expect(`+OK`, "SLOWLOG", "RESET")
	client.Expect(`+OK`, "FLUSHALL")
	client.Expect(`0`, "DBSIZE")
}

func dangerousCommandsAreRefused(t *testing.T, s deployment) {
	client := s.connect()
	for _, command := range []string{
		"SHUTDOWN", "REPLICAOF NO ONE", "FAILOVER", "DEBUG SLEEP 0", "CONFIG SET dir .", "CONFIG SET maxmemory 0 cluster-node-timeout 1",
		"CLUSTER RESET", "SHOAL MULTISLOT", "SYNC", "CLIENT PAUSE 1",
	} {
		if reply := client.Do(strings.Fields(command)); reply.Err() == nil {
			t.Errorf("%s gave %s", command, reply)
		}
	}
	client.Expect(`-ERR Unknown option or number of arguments for CONFIG SET - 'nope'`, "CONFIG", "SET", "nope", 1)
	client.Expect(`-ERR CONFIG SET failed...`, "CONFIG", "SET", "maxmemory", "lots")
}

func monitorShowsEveryShard(t *testing.T, s deployment) {
	monitor, client := s.connect(), s.connectTo(1)
	monitor.Expect(`+OK`, "MONITOR")
	var keys []string
	for shard := range s.Masters {
		keys = append(keys, s.Key(shard, "seen"))
		client.Must("GET", keys[shard])
	}
	for len(keys) > 0 {
		line := monitor.Receive().Text
		keys = slices.DeleteFunc(keys, func(key string) bool { return strings.HasSuffix(line, `"GET" "`+key+`"`) })
		if strings.Contains(line, `"CLUSTER"`) {
			t.Errorf("MONITOR showed %s", line)
		}
	}
}
