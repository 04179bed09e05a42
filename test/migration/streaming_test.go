package migration

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

func startPair(t *testing.T, args ...string) (cluster *harness.Cluster, source, target *harness.Server) {
	t.Parallel()
	cluster = harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Args: args})
	return cluster, cluster.Masters[0], cluster.Masters[1]
}

func TestEverythingArrivesAndSurvivesARestart(t *testing.T) {
	cluster, source, target := startPair(t, "--appendonly", "yes")
	client := source.Connect()
	client.Must("SELECT", 5)
	client.Must("SET", otherTag+"elsewhere", "value", "PXAT", 4102444800000)
	client.Must("SELECT", 0)
	fill(source)
	// A stream that goes in pieces, with pending entries that were trimmed or deleted.
	client.Pipeline(3000, func(i int) []any { return []any{"XADD", tag + "queue", i + 1, "field", strings.Repeat("v", 100)} })
	client.Must("XGROUP", "CREATE", tag+"queue", "group", 0)
	client.Must("XREADGROUP", "GROUP", "group", "reader", "COUNT", 1500, "STREAMS", tag+"queue", ">")
	client.Must("XDEL", tag+"queue", 1400)
	client.Must("XTRIM", tag+"queue", "MINID", 1200)
	want := client.Contents()

	job := move(t, source, target)
	if keys := job.Field("keys_done").Int; keys != 2018 || job.Field("bytes_done").Int != job.Field("bytes_total").Int {
		t.Errorf("the source reports %s", job)
	}
	expectEnd(t, target, "success", "")
	client.Expect(fmt.Sprintf("-MOVED %d %s", slot.Of([]byte(tag)), target.Addr), "GET", tag+"number")
	target.Connect().Expect(`"-12345"`, "FCALL", "first", 1, tag+"number")
	expectContents(t, cluster, want)
	source.Restart()
	target.Restart()
	expectContents(t, cluster, want)
}

func TestTargetWithOnlySnapshotsSavesWhatItTook(t *testing.T) {
	_, source, target := startPair(t, "--save", "3600 1")
	source.Must("SET", tag+"key", "value")
	move(t, source, target)
	target.WaitForLog("DB saved on disk")
	target.Restart()
	target.Connect().Await(`"value"`, "GET", tag+"key")
}

func TestHandOverWaitsForAMigrateInItsSlots(t *testing.T) {
	_, source, target := startPair(t)
	relay, migrating := harness.StartRelay(t, harness.StartNode(t).Addr), source.Connect()
	source.Must("SET", tag+"key", "value")
	relay.Stall(harness.FromTarget)
	migrating.Send("MIGRATE", "127.0.0.1", relay.Port, tag+"key", 0, 60000)
	harness.Until(t, "MIGRATE has connected", func() bool { return relay.Connections() == 1 })
	begin(source, target)
	harness.Until(t, "a hand-over has been tried", func() bool { return lastJob(source).Field("pause_micros").Int > 0 })
	relay.Heal()
	migrating.ExpectNext("+OK")
	expectEnd(t, source, "success", "")
	target.Connect().Await("0", "EXISTS", tag+"key")
}

func TestThereAndBackAndThenAFailover(t *testing.T) {
	t.Parallel()
	for _, lossless := range []string{"no", "yes"} {
		t.Run("lossless "+lossless, func(t *testing.T) { thereAndBack(t, "--lossless", lossless, "--appendonly", lossless) })
	}
}

func thereAndBack(t *testing.T, args ...string) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, Args: args})
	want := fill(cluster.Masters[0])
	counting := startCounting(t, cluster, 0)
	for range 2 {
		move(t, cluster.Masters[0], cluster.Masters[1])
		move(t, cluster.Masters[1], cluster.Masters[0])
	}
	for _, replicas := range cluster.Replicas {
		replicas[0].Connect().Await("+OK", "CLUSTER", "FAILOVER") // a lossless one that has lagged must catch up first
		replicas[0].AwaitInfo("role", "master")
	}
	counting.expectCount(t, cluster)
	expectContents(t, cluster, want, counter)
}

// The same commands go to the source and to a plain Redis, while the job is held
// in its snapshot. Many name keys both inside and outside the moving slots.
func TestWritesMeanwhileArrive(t *testing.T) {
	cluster, source, target := startPair(t)
	oracle := harness.StartRedis(t)
	for _, server := range []*harness.Server{source, oracle} {
		fill(server)
		server.Must("DEL", tag+"smallstream", tag+"largestream") // their delivery times differ
	}
	begin(source, target, "THROTTLE", 1000, "NAME", "slow")
	harness.Until(t, "the snapshot has begun", func() bool { return lastJob(source).Field("state").Text == "snapshotting" })

	templates := []string{
		"RPUSH @list a b c", "LPUSH @list # #", "LMOVE @list @list LEFT RIGHT", "LMOVE @list @list RIGHT LEFT", "RPOPLPUSH @list @list",
		"SADD @set # # #", "SMOVE @set @set #", "SUNIONSTORE @set @set @set", "SINTERSTORE @set @set @set",
		"MSET @text # @text #", "MSETNX @text # @text #", "DEL @text @list @set", "APPEND @text x", "RENAME @text @text", "RENAME @list @list",
		"COPY @set @set DB 1 REPLACE", "MOVE @text 1", "BITOP XOR @text @text @text", "PEXPIREAT @list 4102444800000", "SORT @list ALPHA STORE @list",
		"MULTI;RPOPLPUSH @list @list;RPUSH @list #;RENAME @list @list;APPEND @text y;EXEC", "MULTI;RPOPLPUSH @list @list;LPOP @list;EXEC",
		"SELECT 1;MSET @text # @text #;SELECT 0", "HDEL " + tag + "largehash #",
	}
	clients := []*harness.Client{source.Connect(), oracle.Connect()}
	clients[0].Must("SHOAL", "MULTISLOT")
	random := rand.New(rand.NewPCG(5, 9))
	for range 1500 {
		for command := range strings.SplitSeq(templates[random.IntN(len(templates))], ";") {
			words := strings.Fields(command)
			for i, word := range words {
				if word == "#" {
					words[i] = fmt.Sprint(random.IntN(5))
				} else if word[0] == '@' {
					words[i] = fmt.Sprint([]string{tag, otherTag, stayingTag}[random.IntN(3)], word[1:], random.IntN(2))
				}
			}
			clients[0].Do(words)
			clients[1].Do(words)
		}
	}
	for _, client := range clients {
		client.Must("RENAME", tag+"largelist", stayingTag+"big")
		client.Must("RENAME", stayingTag+"big", otherTag+"big")
		client.Must("LPOP", otherTag+"big")
		client.Must("FUNCTION", "LOAD", "REPLACE", harness.Library+" -- changed")
	}
	source.Must("SHOAL", "THROTTLE", "slow", 0)
	expectEnd(t, source, "success", "")
	expectContents(t, cluster, clients[1].Contents())
}

var (
	bigHashFields  = flag.Int64("big-hash-fields", 200_000, "the size of the hash that moves under writes")
	bigHashTimeout = flag.Duration("big-hash-node-timeout", 5*time.Second, "the node timeout meanwhile")
)

func TestBigHashMovesUnderWritesWithNoElection(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{NodeTimeout: *bigHashTimeout})
	source, target, key := cluster.Masters[0], cluster.Masters[1], tag+"hash"
	fields := *bigHashFields
	source.Connect().Pipeline(int(fields/200), func(i int) []any {
		command := []any{"HSET", key}
		for j := range 200 {
			command = append(command, i*200+j, 0)
		}
		return command
	})
	w := startWriter(t, cluster.Addrs(), 0, func(n int64) []any { return []any{"HINCRBY", key, n * 7919 % fields, 1} })
	move(t, source, target)
	w.stop()
	var sum int64
	values := target.Must("HVALS", key).Strings()
	for _, value := range values {
		sum += int64(value[0] - '0')
	}
	if int64(len(values)) != fields || sum != w.acknowledged || w.doubtful > 0 {
		t.Errorf("%d fields add up to %d after %+v", len(values), sum, w)
	}
	for _, node := range cluster.Nodes {
		if failures := harness.Fields(node.Must("CLUSTER", "INFO").Text)["cluster_stats_messages_fail_sent"]; failures != "" {
			t.Errorf("%s took another node for dead", node.Name)
		}
	}
}

func TestImportIsInvisibleAndCancelDiscardsIt(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1})
	source, target, replica := cluster.Masters[0], cluster.Masters[1], cluster.Replicas[1][0]
	want := fill(source)
	wire := layTripwire(t, cluster, "MARK")
	begin(source, target)
	wire.await(t)
	awaitProgress(t, target)
	target.Must("WAIT", 1, 0)
	for _, node := range []*harness.Server{target, replica} {
		client := node.Connect()
		client.Expect("0", "DBSIZE")
		client.Expect("[]", "KEYS", "*")
		client.Expect(`["0" []]`, "SCAN", 0, "COUNT", 100000)
		client.Expect("nil", "RANDOMKEY")
		client.Expect("0", "CLUSTER", "COUNTKEYSINSLOT", slot.Of([]byte(tag)))
		client.Expect("-MOVED...", "GET", tag+"number")
	}
	source.Must("CLUSTER", "CANCELSLOTMIGRATIONS")
	expectEnd(t, source, "cancelled", "")
	wire.drop()
	expectEnd(t, target, "failed", "")
	expectContents(t, cluster, want)
	move(t, source, target)
	expectContents(t, cluster, want)
}

func TestFreezeCancelThawRetry(t *testing.T) {
	cluster, source, target := startPair(t)
	want := fill(source)
	begin(source, target, "THROTTLE", 200_000, "NAME", "first")
	awaitProgress(t, target)
	target.Freeze()
	source.Must("SHOAL", "THROTTLE", "first", 0)
	source.Must("CLUSTER", "CANCELSLOTMIGRATIONS", "NAME", "first")
	expectEnd(t, source, "cancelled", "")
	source.Connect().Expect(`"-12345"`, "GET", tag+"number")
	target.Thaw()
	move(t, source, target)
	expectContents(t, cluster, want)
}

func TestCancelledSlotsCanBeMovedAtOnce(t *testing.T) {
	_, source, target := startPair(t)
	fill(source)
	client := source.Connect()
	pipeline := fmt.Sprintf("CLUSTER MIGRATESLOTS SLOTSRANGE %d %d NODE %s THROTTLE 1000\r\nCLUSTER CANCELSLOTMIGRATIONS\r\n",
		moving.First, moving.Last, target.ID())
	client.SendRaw(strings.Repeat(pipeline, 5))
	for range 2 * 5 {
		client.ExpectNext("+OK")
	}
}

func TestBadRequestsStoreNothing(t *testing.T) {
	_, source, target := startPair(t)
	client, id := source.Connect(), target.ID()
	for request, want := range map[string]string{
		"SLOTSRANGE 0 16384 NODE " + id:                                "-ERR Invalid or out of range slot",
		"SLOTSRANGE -1 5 NODE " + id:                                   "-ERR Invalid or out of range slot",
		"SLOTSRANGE 9 5 NODE " + id:                                    "-ERR start slot number 9 is greater...",
		"SLOTSRANGE 0 5 5 9 NODE " + id:                                "-ERR Slots 5 are specified multiple times",
		"SLOTSRANGE 0 5 7 NODE " + id:                                  "-ERR SLOTSRANGE takes pairs...",
		"SLOTSRANGE 0 5 NODE nobody":                                   `-ERR the target "nobody" is not a known node`,
		"SLOTSRANGE 0 5 NODE " + source.ID():                           "-ERR Slots cannot be migrated to the node that has them",
		"SLOTSRANGE 16000 16001 NODE " + id:                            "-ERR slot 16000 is not owned...",
		"SLOTSRANGE 0 5 NODE":                                          "-ERR syntax error",
		"SLOTSRANGE 0 5 NODE " + id + " THROTTLE -1":                   "-ERR The throttle...",
		"SLOTSRANGE 0 5 NODE " + id + " NAME a/b":                      "-ERR A slot migration's name...",
		"SLOTSRANGE 0 5 NODE " + id + " SLOTSRANGE 5 6 NODE " + id:     "-ERR slots 5 are already being migrated...",
		"SLOTSRANGE 0 5 NODE " + id + " SLOTSRANGE 6 99999 NODE " + id: "-ERR Invalid or out of range slot",
	} {
		client.Expect(want, "CLUSTER", "MIGRATESLOTS", strings.Fields(request))
	}
	client.Must("CLUSTER", "SETSLOT", 3, "MIGRATING", id)
	client.Expect("-ERR slot 3 is being moved key by key...", "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 0, 5, "NODE", id)
	client.Expect("[]", "CLUSTER", "GETSLOTMIGRATIONS")
}

func TestTargetRefusals(t *testing.T) {
	cluster, source, target := startPair(t)
	want := fill(source)
	refused := func(mention string) {
		t.Helper()
		begin(source, target)
		expectEnd(t, source, "failed", mention)
	}
	target.Must("CONFIG", "SET", "maxmemory", 300_000)
	refused("OOM")
	target.Must("CONFIG", "SET", "maxmemory", 0)
	if runtime.GOOS == "linux" { // the test poses as a source with a petabyte of keys
		target.Connect().Expect("-OOM the target's machine or container has...",
			"SHOAL", "IMPORT", "START", "huge", target.ID(), 1, source.ID(), 1, int64(1)<<50, moving.First, moving.Last)
	}

	target.Must("FUNCTION", "LOAD", harness.Library+" -- another")
	refused("same function libraries")
	target.Must("FUNCTION", "FLUSH")

	admin := target.Connect()
	admin.Must("CONFIG", "SET", "requirepass", "secret")
	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", moving.First, moving.Last, "NODE", admin.Must("CLUSTER", "MYID").Text)
	expectEnd(t, source, "failed", "masterauth")
	source.Must("CONFIG", "SET", "masterauth", "secret")
	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 0, 9, "NODE", admin.Must("CLUSTER", "MYID").Text)
	expectEnd(t, source, "success", "")
	admin.Must("CONFIG", "SET", "requirepass", "")

	begin(source, target, "THROTTLE", 200_000)
	awaitProgress(t, target)
	target.Must("FLUSHALL")
	expectEnd(t, source, "failed", "flushall was run on the target")
	target.Must("FUNCTION", "FLUSH")
	expectContents(t, cluster, want)

	stock := cluster.AddNode(harness.Redis)
	begin(source, stock)
	expectEnd(t, source, "failed", "no streaming migration")
}

func TestBacklogIsBounded(t *testing.T) {
	_, source, target := startPair(t, "--client-output-buffer-limit", "replica 100000 0 0")
	fill(source)
	begin(source, target, "THROTTLE", 1000)
	harness.Until(t, "the snapshot has begun", func() bool { return lastJob(source).Field("state").Text == "snapshotting" })
	source.Connect().Pipeline(200, func(int) []any { return []any{"SET", tag, strings.Repeat("v", 1000)} })
	expectEnd(t, source, "failed", "piled up")
}

func TestPipelineKeepsItsOrderAndBlockedClientsMoveOn(t *testing.T) {
	_, source, target := startPair(t)
	blocked := source.Connect()
	blocked.Send("BLPOP", tag+"queue", 0)
	source.AwaitInfo("blocked_clients", "1")
	begin(source, target)

	// Once one push of a pipeline is redirected, all that follow are.
	client, next := source.Connect(), 0
	for moved := false; !moved; {
		var requests []byte
		for i := range 100 {
			requests = harness.Encode(requests, "RPUSH", tag+"list", next+i)
		}
		client.SendRaw(string(requests))
		for range 100 {
			if reply := client.Receive(); reply.Err() != nil {
				moved = true
			} else if next++; moved {
				t.Fatal("the source took a push after redirecting an earlier one")
			}
		}
	}
	pushed := target.Must("LRANGE", tag+"list", 0, -1).Strings()
	for i, element := range pushed {
		if element != fmt.Sprint(i) {
			t.Fatalf("element %d is %s", i, element)
		}
	}
	if len(pushed) != next {
		t.Errorf("%d of %d pushes arrived", len(pushed), next)
	}
	blocked.ExpectNext("-MOVED...")
}

// Three shards become five and then three again, all jobs of a step at once.
func TestScaleOutAndIn(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Args: []string{"--cluster-allow-replica-migration", "no"}})
	want := map[string]string{}
	for shard, master := range cluster.Masters {
		client := master.Connect()
		client.Pipeline(1000, func(i int) []any {
			return []any{"SET", cluster.Key(shard, fmt.Sprint("key", i, ":")), i, "PXAT", 4102444800000 + i}
		})
		for key, value := range client.Contents() {
			want[key] = value
		}
	}
	added := []*harness.Server{cluster.AddNode(harness.Shoal), cluster.AddNode(harness.Shoal)}
	counting := startCounting(t, cluster, 0)
	for _, outwards := range []bool{true, false} {
		for shard, master := range cluster.Masters {
			for i, other := range added {
				source, target, first := master, other, cluster.Slots(shard).First+1000*i
				if !outwards {
					source, target = other, master
				}
				source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", first, first+999, "NODE", target.ID())
			}
		}
		for _, node := range cluster.Nodes {
			harness.Eventually(t, func() error {
				for _, job := range node.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements {
					if job.Field("state").Text == "failed" {
						t.Fatalf("%s reports %s", node.Name, job)
					} else if job.Field("state").Text != "success" {
						return fmt.Errorf("%s reports %s", node.Name, job)
					}
				}
				return nil
			})
		}
		expectContents(t, cluster, want, counter)
	}
	counting.expectCount(t, cluster)
}

// With save points FLUSHALL answers from the background, after it has saved.
func TestFlushAllOnANodeWithSavePoints(t *testing.T) {
	_, source, _ := startPair(t, "--save", "3600 1")
	fill(source)
	client := source.Connect()
	client.Expect("+OK", "FLUSHALL")
	client.Expect("0", "DBSIZE")
}
