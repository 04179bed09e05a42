package proxy_test

import (
	"crypto/sha1"
	"fmt"
	"net"
	"strings"
	"testing"

	"shoal/test/harness"
)

const (
	incrementScript = "return redis.call('INCR', KEYS[1])"
	library         = "#!lua name=counters\nredis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)"
)

func digest(script string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(script))) }

func scriptsRunOnEveryShard(_ *testing.T, s deployment) {
	client, other := s.fresh(), s.connectTo(1)
	sha := client.Must("SCRIPT", "LOAD", incrementScript).Text
	client.Expect(`"counters"`, "FUNCTION", "LOAD", library)
	defer client.Must("FUNCTION", "FLUSH")
	const seenOnce = "return KEYS[1]"
	client.Must("EVAL", seenOnce, 1, s.Key(0, "k"))
	for shard := range s.Masters {
		key := s.Key(shard, "k")
		other.Expect(`1`, "EVALSHA", sha, 1, key)
		other.Expect(`2`, "FCALL", "bump", 1, key)
		client.Expect(fmt.Sprintf("%q", key), "EVALSHA", digest(seenOnce), 1, key)
	}
	s.Masters[1].Must("SCRIPT", "FLUSH")
	client.Expect(fmt.Sprintf("%q", s.Key(1, "k")), "EVALSHA", digest(seenOnce), 1, s.Key(1, "k"))
	client.Expect(`[1 0]`, "SCRIPT", "EXISTS", sha, digest("x"))

	// A script's own error is its answer, whatever it looks like, and it runs once.
	for _, text := range []string{"TRYAGAIN later", "MOVED 1 " + s.Masters[0].Addr, "LOADING the van"} {
		client.Expect("-"+text, "EVAL", "redis.call('INCR', KEYS[1]) return {err=ARGV[1]}", 1, "runs", text)
	}
	client.Expect(`"3"`, "GET", "runs")

	client.Must("SCRIPT", "FLUSH")
	client.Expect(`-NOSCRIPT...`, "EVALSHA", sha, 1, "k")
	client.Expect(`-NOTBUSY...`, "SCRIPT", "KILL")
}

func usersAreSharedAndBindScripts(t *testing.T, s deployment) {
	admin, client := s.fresh(), s.connectTo(1)
	admin.Must("ACL", "SETUSER", "app", "on", ">secret", "~app:*", "~{app:1}*", "+@all", "-del", "-@admin", "-sentinel")
	client.Await(`+OK`, "AUTH", "app", "secret")
	if listed := client.Must("ACL", "WHOAMI").Text + admin.Must("ACL", "LIST").String(); !strings.HasPrefix(listed, "app") || strings.Contains(listed, "secret") {
		t.Errorf("the users are %s", listed)
	}
	client.Expect(`1`, "EVAL", incrementScript, 1, "app:1")
	client.Expect(`-NOPERM...`, "GET", "other")
	client.Expect(`-NOPERM...`, "DEL", "app:1")
	client.Expect(`-ERR The user executing the script can't run this command...`, "EVAL", "return redis.call('DEL', KEYS[1])", 1, "app:1")
	client.Expect(`-ERR The user executing the script can't access...`, "EVAL", "return redis.call('GET', 'x{app:1}')", 1, "app:1")
	converse(client, "MULTI", `+OK`, "INCR app:1", `+QUEUED`, "EXEC", `[2]`)

	admin.Must("ACL", "SETUSER", "app", "+del")
	client.Await(`1`, "EVAL", "return redis.call('DEL', KEYS[1])", 1, "app:1")
	admin.Expect(`1`, "ACL", "DELUSER", "app")
	client.ExpectClosed()
}

func oneAllowedScriptIsBoundToo(_ *testing.T, s deployment) {
	const script = "return redis.call('GET', 'x{app:1}')"
	admin, client := s.fresh(), s.connect()
	admin.Must("SCRIPT", "LOAD", script)
	admin.Must("ACL", "SETUSER", "narrow", "on", ">secret", "~app:*", "+get", "+evalsha|"+digest(script))
	defer admin.Must("ACL", "DELUSER", "narrow")
	client.Await(`+OK`, "AUTH", "narrow", "secret")
	client.Expect(`-ERR The user executing the script can't access...`, "EVALSHA", digest(script), 1, "app:1")
}

func aZeroByteInAKeywordHidesNoKey(_ *testing.T, s deployment) {
	admin, client := s.fresh(), s.connect()
	admin.Must("ACL", "SETUSER", "keyed", "on", ">secret", "~app:*", "%W~inbox", "+@read", "+@write")
	defer admin.Must("ACL", "DELUSER", "keyed")
	client.Await(`+OK`, "AUTH", "keyed", "secret")
	client.Expect(`-NOPERM...`, "SORT", "app:{secret}", "STORE\x00", "secret")
	client.Expect(`-NOPERM...`, "XREAD", "STREAMS\x00", "secret", 0)
	client.Expect(`-NOPERM...`, "SET", "inbox", 1, "GET\x00")
}

func sortPatternsNeedEveryKey(_ *testing.T, s deployment) {
	admin, client := s.fresh(), s.connect()
	admin.Must("SET", "secret:x", 1)
	admin.Must("ACL", "SETUSER", "sorter", "on", ">secret", "~app:*", "+@all", "-@scripting")
	defer admin.Must("ACL", "DELUSER", "sorter")
	client.Await(`+OK`, "AUTH", "sorter", "secret")
	converse(client, "RPUSH app:l x", `1`, "SORT_RO app:l ALPHA", `["x"]`,
		"SORT_RO app:l BY nosort GET secret:*", `-ERR GET option of SORT denied due to insufficient ACL permissions.`,
		"MULTI", `+OK`, "SORT app:l BY secret:*", `-ERR BY option of SORT denied due to...`, "EXEC", `-EXECABORT...`)
}

func scriptsCannotChangeTheCluster(t *testing.T, s deployment) {
	admin, client, key := s.fresh(), s.connect(), s.Key(0, "k")
	admin.Must("ACL", "SETUSER", "selected", "on", ">secret", "(+@all ~*)")
	defer admin.Must("ACL", "DELUSER", "selected")
	client.Await(`+OK`, "AUTH", "selected", "secret")
	callers := []*harness.Client{client}
	if s.kind == harness.Shoal {
		callers = append(callers, admin)
	}
	host, port, _ := net.SplitHostPort(s.Masters[1].Addr)
	for _, caller := range callers {
		for _, call := range [][]string{{"CLUSTER", "DELSLOTS", "0"}, {"CLUSTER", "GETKEYSINSLOT", "0", "1"}, {"MIGRATE", host, port, key, "0", "100"}} {
			if reply := caller.Do("EVAL", "return redis.call(unpack(ARGV))", 1, key, call); reply.Err() == nil {
				t.Errorf("a script's %s gave %s", call, reply)
			}
		}
	}
	s.Masters[0].AwaitClusterInfo("cluster_slots_assigned", "16384")
}

func scriptsAreBoundFromTheMomentTheyAreGranted(t *testing.T, s deployment) {
	admin, client := s.fresh(), s.connect()
	admin.Must("SET", "x{app:1}", "secret")
	admin.Must("ACL", "SETUSER", "eager", "on", ">secret", "~app:*", "+get")
	defer admin.Must("ACL", "DELUSER", "eager")
	client.Await(`+OK`, "AUTH", "eager", "secret")
	for _, rule := range []string{"+eval", "-eval", "+eval", "-eval", "+eval"} {
		admin.Send("ACL", "SETUSER", "eager", rule)
		for changed := false; !changed; {
			client.SendRaw(strings.Repeat(`EVAL "return redis.call('GET', 'x{app:1}')" 1 app:1`+"\r\n", 500))
			for range 500 {
				reply := client.Receive()
				if reply.Err() == nil {
					t.Fatalf("the script read %s", reply)
				}
				changed = strings.HasPrefix(reply.Text, "NOPERM") == (rule == "-eval")
			}
		}
		admin.ExpectNext(`+OK`)
	}
}

func aBorrowedLinkIsInTheRightDatabase(_ *testing.T, s deployment) {
	if s.kind != harness.Shoal {
		return
	}
	admin := s.fresh()
	admin.Must("ACL", "SETUSER", "mover", "on", ">secret", "~*", "+@all", "-select", "+select|1")
	defer admin.Must("ACL", "DELUSER", "mover")
	var clients []*harness.Client
	for range 3 { // so that one of the others is on the first one's loop
		clients = append(clients, s.connect())
		clients[len(clients)-1].Await(`+OK`, "AUTH", "mover", "secret")
	}
	admin.Must("RPUSH", "list", "zero", "zero")
	converse(clients[0], "MULTI", `+OK`, "SELECT 1", `+QUEUED`, "RPUSH list one", `+QUEUED`, "EXEC", `[+OK 1]`)
	for _, client := range clients[1:] {
		client.Expect(`["list" "zero"]`, "BLPOP", "list", 1)
	}
}

func passwordIsRequired(t *testing.T, s deployment) {
	admin := s.connect()
	admin.Must("CONFIG", "SET", "requirepass", "secret")
	defer admin.Must("CONFIG", "SET", "requirepass", "")
	admin.Expect(`["requirepass" ""]`, "CONFIG", "GET", "requirepass")
	harness.Until(t, "the other proxy asks for it", func() bool {
		reply, _ := s.Proxies[1].TryDo("PING")
		return strings.HasPrefix(reply.Text, "NOAUTH")
	})
	client := s.connectTo(1)
	converse(client, "GET k", `-NOAUTH...`, "HELLO 3", `-NOAUTH...`, "AUTH wrong", `-WRONGPASS...`, "AUTH secret", `+OK`,
		"GET nothing", `nil`, "RESET", `+RESET`, "GET k", `-NOAUTH...`)
	client.SendRaw("*2\r\n$4\r\nAUTH\r\n$100000\r\n")
	client.ExpectNext(`-ERR Protocol error: unauthenticated bulk length`)
}
