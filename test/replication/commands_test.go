package replication

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"shoal/internal/resp"
	"shoal/test/harness"
)

func TestRepliesAndInfoMatchRedis(t *testing.T) {
	t.Parallel()
	lines := []string{
		"REPLICAOF 127.0.0.1 x", "REPLICAOF 127.0.0.1 65536", "REPLICAOF 127.0.0.1 -1",
		"REPLCONF", "REPLCONF x", "REPLCONF x y", "REPLCONF listening-port x", "REPLCONF capa new listening-port 1",
		"REPLCONF rdb-only 2", "REPLCONF rdb-only x",
		"REPLCONF ip-address " + strings.Repeat("a", 256), "PSYNC ? x", "PSYNC wrong 1 FAILOVER",
		"WAIT x 0", "WAIT 0 x", "WAIT 0 -1",
		"FAILOVER ABORT", "FAILOVER x", "FAILOVER TIMEOUT 0", "FAILOVER TIMEOUT x", "FAILOVER TIMEOUT 1 TIMEOUT 1", "FAILOVER FORCE",
		"FAILOVER TO 127.0.0.1", "FAILOVER TO 127.0.0.1 x", "FAILOVER TO 127.0.0.1 1", "FAILOVER TO 127.0.0.1 1 FORCE",
		"MULTI", "SYNC", "EXEC", "REPLCONF rdb-filter-only keys", `REPLCONF rdb-filter-only "`,
	}
	servers := map[harness.Kind][]*harness.Server{}
	for _, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		master := harness.StartServer(t, kind)
		orphan := harness.StartServer(t, kind, "--replicaof", "127.0.0.1", strconv.Itoa(harness.FreePort(t)))
		servers[kind] = []*harness.Server{harness.StartServer(t, kind), master, startReplica(t, kind, master.Port), orphan}
	}
	for i, role := range []string{"lone master", "master", "replica", "replica without a link"} {
		ours, theirs := servers[harness.Shoal][i].Connect(), servers[harness.Redis][i].Connect()
		for _, line := range lines {
			if got, want := ours.Do(strings.Fields(line)).String(), theirs.Do(strings.Fields(line)).String(); got != want {
				t.Errorf("%s: %.60s\n got %s\nwant %s", role, line, got, want)
			}
		}
		got, want := slices.Sorted(maps.Keys(ours.Info("replication"))), slices.Sorted(maps.Keys(theirs.Info("replication")))
		if !slices.Equal(got, want) {
			t.Errorf("%s: INFO has\n     %v\nwant %v", role, got, want)
		}
	}
}

func TestRole(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--repl-ping-replica-period", "3600")
	master.Connect().Expect(`["master" 0 []]`, "ROLE")
	replica := startReplica(t, harness.Shoal, master.Port, "--replica-announce-ip", "localhost", "--replica-announce-port", "7")
	master.Must("SET", "k", "v")
	master.Connect().Await(`["master" 50 [["localhost" "7" "50"]]]`, "ROLE")
	c := replica.Connect()
	c.Expect(fmt.Sprintf(`["slave" "127.0.0.1" %d "connected" 50]`, master.Port), "ROLE")
	c.Expect("+OK Already connected to specified master", "SLAVEOF", "127.0.0.1", master.Port)
}

func TestWait(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	ours := startReplica(t, harness.Shoal, master.Port)
	startReplica(t, harness.Redis, master.Port)
	c := master.Connect()
	c.Must("SET", "k", 1)
	c.Expect("2", "WAIT", 2, 0)

	ours.Freeze()
	c.Must("SET", "k", 2)
	c.Expect("1", "WAIT", 1, 0)
	c.Expect("1", "WAIT", 2, 20)
	c.Must("MULTI")
	c.Must("WAIT", 2, 0)
	c.Expect("[1]", "EXEC")

	id := c.Must("CLIENT", "ID").Int
	c.Send("WAIT", 2, 0)
	master.Connect().Await("1", "CLIENT", "UNBLOCK", id)
	c.ExpectNext("1")

	c.Send("WAIT", 2, 0)
	ours.Thaw()
	c.ExpectNext("2")
}

func TestDemotionEndsWaits(t *testing.T) {
	t.Parallel()
	server := harness.StartNode(t)
	var clients []*harness.Client
	for _, line := range []string{"BLPOP list 0", "XREAD BLOCK 0 STREAMS stream $", "WAIT 1 0"} {
		clients = append(clients, server.Connect())
		clients[len(clients)-1].Send(strings.Fields(line))
	}
	server.AwaitInfo("blocked_clients", "3")
	server.Must("REPLICAOF", "127.0.0.1", harness.FreePort(t))
	for _, c := range clients {
		c.ExpectNext("-UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
	}
}

func TestMinReplicasToWrite(t *testing.T) {
	t.Parallel()
	const refusal = "-NOREPLICAS Not enough good replicas to write."
	master := harness.StartNode(t, "--min-replicas-to-write", "1", "--min-replicas-max-lag", "1", "--repl-timeout", "3600")
	c := master.Connect()
	c.Expect(refusal, "SET", "k", "v")
	c.Expect("nil", "GET", "k")
	c.Expect(refusal+"...", "EVAL", "return redis.call('SET', 'k', 'v')", 0)
	replica := startReplica(t, harness.Shoal, master.Port)
	c.Await("+OK", "SET", "k", "v")
	replica.Freeze()
	c.Await(refusal, "SET", "k", "v")
	for range 20 {
		c.SendRaw("MULTI\r\nCONFIG SET min-replicas-max-lag 3600\r\nEXEC\r\nSET k v\r\nCONFIG SET min-replicas-max-lag 1\r\nSET k v\r\n")
		for _, want := range []string{"+OK", "+QUEUED", "[+OK]", "+OK", "+OK", refusal} {
			c.ExpectNext(want)
		}
	}
	replica.Thaw()
	c.Await("+OK", "SET", "k", "v")
}

func TestStaleReplica(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	master.Must("SET", "k", "v")
	replica := startReplica(t, harness.Shoal, master.Port)
	master.Kill()
	replica.AwaitInfo("master_link_status", "down")
	c := replica.Connect()
	c.Expect(`"v"`, "GET", "k")
	c.Expect("-NOMASTERLINK Can't SYNC while not connected with my master", "PSYNC", "?", -1)
	c.Must("CONFIG", "SET", "replica-serve-stale-data", "no")
	c.Expect("-MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.", "GET", "k")
	c.Must("REPLICAOF", "NO", "ONE")
	c.Expect("+OK", "SET", "k", "w")
}

func TestTheNextCommandMeetsTheNewRole(t *testing.T) {
	t.Parallel()
	c := harness.StartNode(t).Connect()
	pipeline := fmt.Sprintf("REPLICAOF 127.0.0.1 %d\r\nSET k v\r\nREPLICAOF NO ONE\r\nSET k v\r\n", harness.FreePort(t))
	for range 20 {
		c.SendRaw(pipeline)
		for _, want := range []string{"+OK", "-READONLY You can't write against a read only replica.", "+OK", "+OK"} {
			c.ExpectNext(want)
		}
	}
}

func TestNoWriteArrivesAfterReplicaOfNoOne(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	replica := startReplica(t, harness.Shoal, master.Port)
	writer, c := master.Connect(), replica.Connect()
	for round := range 10 {
		c.Must("REPLICAOF", "NO", "ONE")
		writer.Must("SET", round, "late")
		c.Expect("nil", "GET", round)
		c.Must("REPLICAOF", "127.0.0.1", master.Port)
		c.Await(`"late"`, "GET", round)
	}

	// A change that is taken back at once must leave a link that works.
	c.Must("MULTI")
	c.Must("REPLICAOF", "NO", "ONE")
	c.Must("REPLICAOF", "127.0.0.1", master.Port)
	c.Must("EXEC")
	writer.Must("SET", "k", "v")
	c.Await(`"v"`, "GET", "k")
}

func TestOnlyTheMasterExpiresKeys(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	replica := startReplica(t, harness.Shoal, master.Port)
	master.Must("DEBUG", "SET-ACTIVE-EXPIRE", 0)
	master.Must("SET", "k", "v", "PX", 50)
	master.Must("WAIT", 1, 0)
	c := replica.Connect()
	c.Await("nil", "GET", "k")
	c.Expect("1", "DBSIZE")
	master.Must("DEBUG", "SET-ACTIVE-EXPIRE", 1)
	c.Await("0", "DBSIZE")
}

func TestMessagesReachAReplicasSubscribers(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, masterKind, replicaKind harness.Kind) {
		master := harness.StartServer(t, masterKind)
		subscriber := startReplica(t, replicaKind, master.Port).Connect()
		subscriber.Must("SUBSCRIBE", "news")
		master.Must("PUBLISH", "news", "hello")
		subscriber.ExpectNext(`["message" "news" "hello"]`)
	})
}

func TestSlowReplicaIsDropped(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"replica 2mb 0 0", "replica 0 2mb 1"} {
		master := harness.StartNode(t, "--client-output-buffer-limit", limit)
		replica := startReplica(t, harness.Shoal, master.Port)
		replica.Freeze()
		fill(master, 400)
		master.WaitForLog("client-output-buffer-limit")
		master.AwaitInfo("connected_slaves", "0")
		if held, _ := strconv.Atoi(master.Info()["repl_backlog_histlen"]); held > 2<<20 {
			t.Errorf("%s: the backlog still holds %d bytes", limit, held)
		}
		replica.Thaw()
		converge(t, master, replica)
	}
}

func TestSilentLinkTimesOutAtBothEnds(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--repl-backlog-ttl", "1")
	relay := harness.StartRelay(t, master.Addr)
	replica := startReplica(t, harness.Shoal, relay.Port)
	relay.Stall(harness.BothWays)
	master.Must("CONFIG", "SET", "repl-timeout", 1)
	replica.Must("CONFIG", "SET", "repl-timeout", 1)
	replica.Must("CLIENT", "KILL", "TYPE", "master") // the read under way may have the old timeout
	replica.WaitForLog("timeout")
	master.WaitForLog("repl-timeout")
	master.AwaitInfo("repl_backlog_active", "0")
	master.Must("SET", "unrecorded", "x")
	relay.Heal()
	converge(t, master, replica)
}

func TestShutdownWaitsForReplicas(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--shutdown-timeout", "60")
	replica := startReplica(t, harness.Shoal, master.Port)
	replica.Freeze()
	fill(master, 200)
	master.Must("SET", "last", "x")
	master.Signal(syscall.SIGTERM)
	replica.Thaw()
	master.Wait()
	replica.Connect().Expect(`"x"`, "GET", "last")
}

func TestAFailureInsideTheMastersTransactionIsCounted(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	replica := startReplica(t, harness.Shoal, master.Port, "--replica-read-only", "no")
	catchUp(t, master, replica)
	replica.Must("SET", "list", "text")
	master.Must("EVAL", "redis.call('SET', 'other', 1) redis.call('RPUSH', 'list', 1)", 0)
	replica.AwaitInfo("unexpected_error_replies", "1")
}

func TestNonsenseFromAMasterLosesNothing(t *testing.T) {
	t.Parallel()
	port := harness.FreePort(t)
	listener, err := net.Listen("tcp", harness.Address(port))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	replica := harness.StartNode(t)
	replica.Must("SET", "k", "v")
	replica.Must("REPLICAOF", "127.0.0.1", port)
	full := "+FULLRESYNC " + strings.Repeat("a", 40) + " 0\r\n"
	for _, answer := range []string{
		"+CONTINUE\r\n", "+FULLRESYNC\r\n", ":1\r\n", strings.Repeat("x", 1<<17), full + "$-1\r\n", full + "x\r\n", full + "$0\r\n",
		full + "$9223372036854775807\r\nREDIS0010\xfe", full + "$EOF:" + strings.Repeat("b", 40) + "\r\nREDIS0003\xff" + strings.Repeat("c", 40),
	} {
		conn, err := listener.Accept()
		if err != nil {
			t.Fatal(err)
		}
		for reader := resp.NewReader(conn); err == nil; {
			var args [][]byte
			if args, _, err = reader.ReadCommand(); err == nil && string(args[0]) == "PSYNC" {
				_, _ = conn.Write([]byte(answer)) // the replica may hang up halfway
				err = conn.(*net.TCPConn).CloseWrite()
			} else if err == nil {
				_, err = conn.Write([]byte("+OK\r\n"))
			}
		}
		conn.Close()
		replica.Connect().Expect(`"v"`, "GET", "k")
	}
}
