package replication

import (
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"shoal/test/differential"
	"shoal/test/harness"
)

const library = "#!lua name=lib\nredis.register_function{function_name='one', callback=function() return 1 end, flags={'no-writes'}}"

func TestFullSyncUnderWrites(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, masterKind, replicaKind harness.Kind) {
		for _, diskless := range []string{"yes", "no"} {
			master := harness.StartServer(t, masterKind, "--repl-diskless-sync", diskless)
			populate(master, "before:")
			master.Must("FUNCTION", "LOAD", library)
			stop := keepWriting(t, master)

			replica := harness.StartServer(t, replicaKind)
			replica.Must("SET", "stale", "gone after the sync")
			replica.Must("REPLICAOF", "127.0.0.1", master.Port)
			replica.AwaitInfo("master_link_status", "up")
			populate(master, "after:")
			stop()
			converge(t, master, replica)
			expectSyncs(t, master, 1, 0)
			replica.Connect().Expect("1", "FCALL_RO", "one", 0)
			replica.Connect().Expect("-READONLY You can't write against a read only replica.", "SET", "k", "v")
		}
	})
}

func TestBrokenLinkResumes(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, masterKind, replicaKind harness.Kind) {
		master := harness.StartServer(t, masterKind)
		relay := harness.StartRelay(t, master.Addr)
		replica := startReplica(t, replicaKind, relay.Port)
		c := master.Connect()
		c.Must("SELECT", 2)
		c.Must("INCR", "n")
		converge(t, master, replica)

		// The link breaks inside a transaction, and the rest of the stream has no SELECT.
		relay.StallAfter(harness.FromTarget, 50)
		c.Must("EVAL", "for i = 1, 5 do redis.call('INCR', KEYS[1]) end", 1, "n")
		harness.Until(t, "the replica is inside the transaction", func() bool {
			return strings.Contains(replica.Must("CLIENT", "LIST", "TYPE", "master").Text, "multi=1")
		})
		relay.Cut()
		replica.AwaitInfo("master_link_status", "down")
		c.Must("INCR", "n")
		relay.Heal()
		converge(t, master, replica)
		expectSyncs(t, master, 1, 1)

		relay.Cut()
		master.AwaitInfo("connected_slaves", "0")
		fill(master, 40)
		relay.Heal()
		converge(t, master, replica)
		expectSyncs(t, master, 2, 1)
		master.Must("CONFIG", "RESETSTAT")
		expectSyncs(t, master, 0, 0)
	})
}

func TestFailoverNeedsNoSnapshot(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, oldKind, newKind harness.Kind) {
		old := harness.StartServer(t, oldKind, "--repl-ping-replica-period", "3600")
		promoted, sibling := startReplica(t, newKind, old.Port), startReplica(t, harness.Shoal, old.Port)
		populate(old, "old:")
		converge(t, old, promoted)
		converge(t, old, sibling)

		promoted.Must("REPLICAOF", "NO", "ONE")
		populate(promoted, "new:")
		for _, server := range []*harness.Server{old, sibling} {
			server.Must("REPLICAOF", "127.0.0.1", promoted.Port)
			converge(t, promoted, server)
		}
		expectSyncs(t, promoted, 0, 2)
	})
}

func TestDivergedMasterIsOverwritten(t *testing.T) {
	t.Parallel()
	old := harness.StartNode(t)
	promoted := startReplica(t, harness.Shoal, old.Port)
	promoted.Must("REPLICAOF", "NO", "ONE")
	old.Must("SET", "only-old", "x")
	populate(promoted, "new:")
	old.Must("REPLICAOF", "127.0.0.1", promoted.Port)
	converge(t, promoted, old)
	expectSyncs(t, promoted, 1, 0)
}

func TestReplicaOfReplica(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, middleKind, endKind harness.Kind) {
		master := harness.StartServer(t, endKind)
		middle := startReplica(t, middleKind, master.Port, "--replica-read-only", "no")
		stop := keepWriting(t, master)
		leaf := startReplica(t, endKind, middle.Port)
		populate(master, "")
		stop()
		converge(t, master, leaf)

		middle.Must("SET", "local", "stays here")
		master.Must("SET", "marker", "x")
		converge(t, master, leaf)

		// A new data set at the top reaches the bottom.
		other := harness.StartNode(t)
		populate(other, "other:")
		middle.Must("REPLICAOF", "127.0.0.1", other.Port)
		converge(t, other, leaf)
	})
}

func TestRestartsResumeFromTheSavedSnapshot(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--save", "3600 1", "--repl-backlog-size", "256mb", "--repl-ping-replica-period", "3600")
	replica := startReplica(t, harness.Shoal, master.Port)
	stop := keepWriting(t, master)
	for range 3 {
		replica.Must("SAVE")
		replica.Restart()
		replica.AwaitInfo("master_link_status", "up")
	}
	stop()
	converge(t, master, replica)
	expectSyncs(t, master, 1, 3)

	master.Stop()
	master.Start()
	master.Must("INCR", "a")
	converge(t, master, replica)
	expectSyncs(t, master, 0, 1)
}

func TestReplicasThatArriveTogetherShareASnapshot(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--repl-diskless-sync-delay", "3600", "--repl-diskless-sync-max-replicas", "3")
	populate(master, "")
	stop := keepWriting(t, master)
	replica := harness.StartNode(t, "--replicaof", "127.0.0.1", strconv.Itoa(master.Port))
	var answers [2]string
	var clients [2]*harness.Client
	for i, capability := range []string{"eof", "psync2"} {
		clients[i] = master.Connect()
		clients[i].Must("REPLCONF", "capa", capability)
		clients[i].Send("PSYNC", "?", -1)
	}
	for i, c := range clients {
		answers[i] = readLine(t, c)
	}
	if !strings.HasPrefix(answers[0], "+FULLRESYNC ") || answers[0] != answers[1] {
		t.Errorf("the answers are %q, want the same offset for both", answers)
	}
	clients[0].Close() // one that leaves costs the others nothing
	stop()
	converge(t, master, replica)
}

func TestReplicaDoesNotWaitForAnotherToReadTheSharedFile(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--repl-diskless-sync-delay", "3600", "--repl-diskless-sync-max-replicas", "2",
		"--rdbcompression", "no", "--repl-timeout", "3600")
	master.Must("SETRANGE", "more than sockets hold", 32<<20, "x")
	master.Connect().Send("SYNC") // and it reads nothing
	replica := startReplica(t, harness.Shoal, master.Port)
	master.Must("SET", "k", "v")
	replica.Connect().Await(`"v"`, "GET", "k")
}

// readLine returns the next line that is not a mere sign of life.
func readLine(t *testing.T, c *harness.Client) string {
	t.Helper()
	var line []byte
	for next := []byte{0}; next[0] != '\n'; line = append(line, next...) {
		if _, err := io.ReadFull(c.Reader, next); err != nil {
			t.Fatal(err)
		}
	}
	if text := strings.TrimSpace(string(line)); text != "" {
		return text
	}
	return readLine(t, c)
}

func TestBrokenTransferKeepsTheOldData(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--rdbcompression", "no")
	populate(master, "")
	relay := harness.StartRelay(t, master.Addr)
	relay.StallAfter(harness.FromTarget, 50000)
	replica := harness.StartNode(t)
	c := replica.Connect()
	c.Must("SET", "old", "kept")
	c.Must("REPLICAOF", "127.0.0.1", relay.Port)
	replica.AwaitInfo("master_sync_in_progress", "1")
	c.Expect(`["old"]`, "KEYS", "*")
	relay.Cut()
	replica.AwaitInfo("master_sync_in_progress", "0")
	c.Expect(`["old"]`, "KEYS", "*")
	relay.Heal()
	converge(t, master, replica)
}

func TestSnapshotFromTheMasterReachesTheLog(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	populate(master, "before:")
	replica := harness.StartNode(t, "--appendonly", "yes")
	replica.Must("SET", "stale", "x")
	replica.Must("REPLICAOF", "127.0.0.1", master.Port)
	converge(t, master, replica)
	populate(master, "after:")
	converge(t, master, replica)
	replica.Stop()
	replica.Start()
	replica.AwaitInfo("role", "master")
	differential.SameData(t, replica.Addr, master.Addr)
}

func TestMasterWithPassword(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, masterKind, replicaKind harness.Kind) {
		master := harness.StartServer(t, masterKind)
		c := master.Connect()
		c.Must("SET", "k", "v")
		c.Must("ACL", "SETUSER", "copier", "on", ">pass word", "+psync", "+replconf", "+ping")
		c.Must("CONFIG", "SET", "requirepass", "secret")
		replica := harness.StartServer(t, replicaKind, "--replicaof", "127.0.0.1", strconv.Itoa(master.Port))
		replica.WaitForLog("NOAUTH")
		replica.Must("CONFIG", "SET", "masteruser", "copier", "masterauth", "pass word")
		replica.Connect().Await(`"v"`, "GET", "k")
	})
}

func TestRedisCLIFetchesSnapshots(t *testing.T) {
	t.Parallel()
	cli := harness.Require(t, "redis-cli")
	master := harness.StartNode(t)
	populate(master, "")
	master.Must("FUNCTION", "LOAD", library)
	for option, keys := range map[string]string{"--rdb": "6", "--functions-rdb": "0"} {
		redis := harness.NewServer(t, harness.Redis)
		if output, code := harness.Run(t, cli, "-p", strconv.Itoa(master.Port), option, filepath.Join(redis.Dir, "dump.rdb")); code != 0 {
			t.Fatalf("redis-cli %s: %s", option, output)
		}
		redis.Start()
		redis.Connect().Expect(keys, "DBSIZE")
		redis.Connect().Expect("1", "FCALL", "one", 0)
	}
	master.AwaitInfo("repl_backlog_active", "0")
}

func TestPlainSync(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--repl-ping-replica-period", "3600")
	c := master.Connect()
	c.Send("SYNC")
	size, err := strconv.ParseInt(strings.TrimPrefix(readLine(t, c), "$"), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.CopyN(io.Discard, c.Reader, size); err != nil {
		t.Fatal(err)
	}
	master.Must("SET", "k", "v")
	c.ExpectNext(`["SELECT" "0"]`)
	c.ExpectNext(`["SET" "k" "v"]`)
	if left, _ := filepath.Glob(filepath.Join(master.Dir, "temp-*")); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestRoleSurvivesConfigRewrite(t *testing.T) {
	t.Parallel()
	master, replica := harness.StartNode(t), harness.NewServer(t, harness.Shoal)
	file := filepath.Join(replica.Dir, "redis.conf")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	replica.Args = append([]string{"node", file}, replica.Args[1:]...)
	replica.Start()
	c := replica.Connect()
	c.Must("MULTI")
	c.Must("REPLICAOF", "127.0.0.1", master.Port)
	c.Must("CONFIG", "REWRITE")
	c.Expect("[+OK +OK]", "EXEC")
	c.Expect(`["slave" ...`, "ROLE")
	replica.Restart()
	replica.AwaitInfo("master_link_status", "up")
}
