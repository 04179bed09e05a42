package persistence

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"shoal/test/harness"
)

const firstIncrement = "appendonly.aof.1.incr.aof"

func TestEachLoadsAndContinuesTheOthersLog(t *testing.T) {
	for _, preamble := range []string{"yes", "no"} {
		t.Run("preamble "+preamble, func(t *testing.T) {
			bothWays(t, func(t *testing.T, writerKind, readerKind harness.Kind) {
				args := []string{"--appendonly", "yes", "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes"}
				writer := harness.StartServer(t, writerKind, args...)
				fill(writer, "base:")
				writer.Must("BGREWRITEAOF")
				awaitRewrite(writer)
				fill(writer, "increment:")
				writer.Must("EVAL", "redis.call('SPOP', KEYS[1]); redis.call('PUBLISH', 'c', 'm'); redis.call('EXPIRE', KEYS[1], 999)", 1, "base:largeset")
				want := writer.Connect().Contents()
				writer.Stop()

				reader := harness.StartServer(t, readerKind, append(args, "--dir", writer.Dir)...)
				expectContents(t, reader, want)
				reader.Must("RPUSH", "base:smalllist", "continued")
				want = reader.Connect().Contents()
				reader.Stop()
				writer.Start()
				expectContents(t, writer, want)
			})
		})
	}
}

// Each writer counts in a transaction over two keys, while the log is rewritten
// again and again. A write reaches the kernel before its reply under any policy.
func TestKillLosesNoAcknowledgedWrite(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"always", "everysec", "no"} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			node := harness.StartNode(t, "--appendonly", "yes", "--appendfsync", policy)
			addKeys(node.Connect(), 5000)
			random := rand.New(rand.NewPCG(1, 2))
			for range 6 {
				var acknowledged [4]int64
				var total atomic.Int64
				var writers sync.WaitGroup
				for i := range acknowledged {
					client := node.Connect()
					if !count(client, i) { // Its keys must exist, even if the others write enough before it starts.
						t.Fatal("the first transaction failed")
					}
					acknowledged[i] = client.Must("INCRBY", fmt.Sprint("a", i), 0).Int
					writers.Go(func() {
						for count(client, i) {
							acknowledged[i]++
							total.Add(1)
						}
					})
				}
				enough := 20 + random.Int64N(200)
				harness.Until(t, "enough is written", func() bool {
					_, _ = node.TryDo("BGREWRITEAOF")
					return total.Load() > enough
				})
				node.Kill()
				writers.Wait()
				node.Start()
				client := node.Connect()
				for i, want := range acknowledged {
					a, b := client.Must("INCRBY", fmt.Sprint("a", i), 0).Int, client.Must("LLEN", fmt.Sprint("b", i)).Int
					if a != b || a < want || a > want+1 {
						t.Fatalf("%d writes were acknowledged, and the keys count %d and %d", want, a, b)
					}
				}
				client.Expect("5008", "DBSIZE")
			}
		})
	}
}

func count(client *harness.Client, writer int) bool {
	for _, command := range [][]any{{"MULTI"}, {"INCR", fmt.Sprint("a", writer)}, {"RPUSH", fmt.Sprint("b", writer), "x"}, {"EXEC"}} {
		if reply, err := client.TryDo(command...); err != nil || reply.Err() != nil {
			return false
		}
	}
	return true
}

func TestTornTailAndDamage(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--appendonly", "yes")
	node.Must("SET", "first", 1)
	node.Must("SET", "second", 2)
	node.Kill()
	sound := readFile(t, node.Dir, logDir, firstIncrement)
	second := bytes.LastIndex(sound, []byte("*3"))

	for _, damage := range [][2]string{{"*3", "?3"}, {"SET", "SEX"}, {"SET", "DEL\r"}, {"$3\r\nSET", "$4\r\nLPOP"}} {
		damaged := append(bytes.Clone(sound[:second]), strings.Replace(string(sound[second:]), damage[0], damage[1], 1)...)
		damaged = bytes.Replace(damaged, []byte("$6\r\nsecond"), []byte("$5\r\nfirst"), 1)
		writeFile(t, damaged, node.Dir, logDir, firstIncrement)
		expectRefusedStart(t, node, firstIncrement, fmt.Sprint("offset ", second))
		if !bytes.Equal(readFile(t, node.Dir, logDir, firstIncrement), damaged) {
			t.Error("the file was changed")
		}
	}

	writeFile(t, sound[:len(sound)-3], node.Dir, logDir, firstIncrement)
	node.Start()
	node.WaitForLog("torn write")
	node.Must("SET", "third", 3)
	node.Restart()
	node.Connect().Expect(`["1" nil "3"]`, "MGET", "first", "second", "third")
}

func TestFullDiskRefusesWritesAndRecovers(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"always", "everysec"} {
		node := harness.StartNode(t, "--appendonly", "yes", "--appendfsync", policy)
		client, value := node.Connect(), strings.Repeat("v", 10000)
		limitFileSize(t, node, "100000")
		written := 0
		for ; client.Do("SET", written, value).Err() == nil; written++ {
			if written > 10 {
				t.Fatal("more was acknowledged than fits")
			}
		}
		client.Expect("-MISCONF Errors writing to the AOF file: File too large", "SET", "refused", 1)
		client.Expect("10000", "STRLEN", 0)
		node.AwaitInfo("aof_last_write_status", "err")

		limitFileSize(t, node, "unlimited")
		client.Await("+OK", "SET", "recovered", 1)
		want := client.Contents()
		node.Restart()
		expectContents(t, node, want)
		node.Connect().Expect("0", "EXISTS", "refused")
	}
}

func TestFailedRewriteKeepsTheLog(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--appendonly", "yes")
	client := node.Connect()
	addKeys(client, 20000)
	limitFileSize(t, node, "100000")
	client.Must("BGREWRITEAOF")
	node.AwaitInfo("aof_last_bgrewrite_status", "err")
	client.Must("SET", "after", 1)
	node.Restart()
	node.Connect().Expect("20001", "DBSIZE")
}

func TestAutomaticRewrite(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--appendonly", "yes", "--auto-aof-rewrite-min-size", "50kb")
	node.Connect().Pipeline(5000, func(int) []any { return []any{"INCR", "counter"} })
	harness.Until(t, "the log has shrunk", func() bool {
		size, _ := strconv.Atoi(node.Info("persistence")["aof_current_size"])
		return size <= 50<<10
	})
	awaitRewrite(node)
	if files, _ := filepath.Glob(filepath.Join(node.Dir, logDir, "[^.]*")); len(files) != 3 {
		t.Errorf("the directory holds %q", files)
	}
	node.Restart()
	node.Connect().Expect(`"5000"`, "GET", "counter")
}

func TestSwitchingTheLogWhileRunning(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t)
	client := node.Connect()
	addKeys(client, 20000)
	for _, setting := range []string{"yes", "no", "yes", "no", "yes"} {
		client.Must("CONFIG", "SET", "appendonly", setting)
		client.Pipeline(100, func(int) []any { return []any{"INCR", "counter"} })
	}
	node.Stop() // perhaps in the middle of the first rewrite
	node.Args = append(node.Args, "--appendonly", "yes")
	node.Start()
	client = node.Connect()
	client.Expect("20001", "DBSIZE")
	client.Must("CONFIG", "SET", "appendonly", "no")
	client.Expect("501", "INCR", "counter")
	node.Restart()
	node.Connect().Expect(`"500"`, "GET", "counter")
}

func TestFirstLogStartsFromTheSnapshot(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t)
	node.Must("SET", "key", "value")
	node.Must("SAVE")
	node.Args = append(node.Args, "--appendonly", "yes")
	node.Restart()
	if err := os.Remove(filepath.Join(node.Dir, "dump.rdb")); err != nil {
		t.Fatal(err)
	}
	node.Restart()
	node.Connect().Expect(`"value"`, "GET", "key")
}

func TestSingleFileLogOfOlderRedis(t *testing.T) {
	t.Parallel()
	source := harness.StartRedis(t)
	source.Must("SET", "counter", 5, "PXAT", 4102444800000)
	source.Must("SAVE")
	log := harness.Encode(readFile(t, source.Dir, "dump.rdb"), "INCR", "counter")
	log = harness.Encode(log, "EVAL", "redis.call('INCR', KEYS[1]); error('halfway')", 1, "counter")
	node := harness.NewServer(t, harness.Shoal, "--appendonly", "yes")
	writeFile(t, log, node.Dir, "appendonly.aof")
	node.Start()
	node.Connect().Expect("8", "INCR", "counter")
	node.Restart()
	node.Connect().Expect(`"8"`, "GET", "counter")
	if !bytes.Equal(readFile(t, node.Dir, logDir, "appendonly.aof"), log) {
		t.Error("the file was not moved in as it was")
	}
}

// A key that has expired by the time of the replay was alive for the commands after it.
func TestStreamsInOddStatesAreReplayed(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--appendonly", "yes", "--aof-use-rdb-preamble", "no")
	for _, command := range []string{
		"XADD counted 1-0 a b", "XGROUP CREATE counted g 0 ENTRIESREAD 9223372036854775807", "XREADGROUP GROUP g c STREAMS counted >",
		"XADD lowered 1-0 a b", "XADD lowered 2-0 a b", "XDEL lowered 2-0", "XSETID lowered 1-0",
	} {
		node.Must(strings.Fields(command))
	}
	describe := func() string {
		return node.Must("XINFO", "GROUPS", "counted").String() + node.Must("XINFO", "STREAM", "lowered").String()
	}
	want := describe()
	for _, rewritten := range []bool{false, true} {
		if rewritten {
			node.Must("BGREWRITEAOF")
			node.AwaitInfo("aof_rewrites", "1")
			node.AwaitInfo("aof_rewrite_in_progress", "0")
		}
		if node.Restart(); describe() != want {
			t.Errorf("got %s, want %s", describe(), want)
		}
	}
}

func TestReplayDoesNotExpireEarly(t *testing.T) {
	t.Parallel()
	node := harness.NewServer(t, harness.Shoal, "--appendonly", "yes")
	var log []byte
	for _, command := range []string{"SET kept 1 PXAT 1000", "INCR kept", "PERSIST kept", "SET gone 1 PXAT 1000", "INCR gone"} {
		log = harness.Encode(log, strings.Fields(command))
	}
	writeFile(t, log, node.Dir, "appendonly.aof")
	node.Start()
	node.Connect().Expect(`["2" nil]`, "MGET", "kept", "gone")
}
