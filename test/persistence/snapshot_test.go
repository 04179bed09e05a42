package persistence

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/rdb"
	"shoal/test/harness"
)

func TestEachLoadsTheOthersSnapshot(t *testing.T) {
	bothWays(t, func(t *testing.T, writerKind, readerKind harness.Kind) {
		writer := harness.StartServer(t, writerKind)
		fill(writer, "")
		writer.Must("SAVE")
		reader := harness.NewServer(t, readerKind)
		writeFile(t, readFile(t, writer.Dir, "dump.rdb"), reader.Dir, "dump.rdb")
		reader.Start()
		expectContents(t, reader, writer.Connect().Contents())
		reader.Connect().Expect(`"-12345"`, "FCALL", "first", 1, "number")
	})
}

func TestEachRestoresTheOthersDumps(t *testing.T) {
	bothWays(t, func(t *testing.T, writerKind, readerKind harness.Kind) {
		source, target := harness.StartServer(t, writerKind).Connect(), harness.StartServer(t, readerKind)
		source.FillEveryType("")
		for _, key := range source.Must("KEYS", "*").Strings() {
			target.Must("RESTORE", key, max(source.Must("PEXPIRETIME", key).Int, 0), source.Must("DUMP", key).Text, "ABSTTL")
		}
		target.Must("FUNCTION", "RESTORE", source.Must("FUNCTION", "DUMP").Text)
		expectContents(t, target, source.Contents())
	})
}

func TestBackgroundSaveIsAPointInTime(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t)
	client := node.Connect()
	addKeys(client, 20000)
	client.FillEveryType("")
	want := client.Contents()

	requests := harness.Encode(nil, "BGSAVE")
	for i := range 2000 {
		requests = harness.Encode(requests, "APPEND", "key:"+strconv.Itoa(i*10), "later")
		requests = harness.Encode(requests, "HDEL", "largehash", i)
	}
	client.SendRaw(string(harness.Encode(requests, "FLUSHDB")))
	client.ExpectNext("+Background saving started")
	node.AwaitInfo("rdb_bgsave_in_progress", "0")
	node.Restart()
	expectContents(t, node, want)
}

func TestSavePointsAndLastSave(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--save", "1 3")
	client := node.Connect()
	started := client.Must("LASTSAVE").Int
	client.Must("MSET", "a", 1, "b", 2)
	if info := node.Info("persistence"); info["rdb_changes_since_last_save"] != "2" || info["rdb_saves"] != "0" {
		t.Errorf("below the save point: %v", info)
	}
	client.Must("SET", "c", 3)
	node.AwaitInfo("rdb_changes_since_last_save", "0")
	if saved := client.Must("LASTSAVE").Int; saved <= started {
		t.Errorf("LASTSAVE went from %d to %d", started, saved)
	}
	node.Restart()
	node.Connect().Expect("3", "DBSIZE")

	node.Must("FLUSHALL")
	node.Restart()
	node.Connect().Expect("0", "DBSIZE")
}

func TestShutdownSavesAsConfigured(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		save, want string
		command    []string
	}{
		{"3600 1", "1", nil}, {"", "0", nil},
		{"3600 1", "0", []string{"SHUTDOWN", "NOSAVE"}}, {"", "1", []string{"SHUTDOWN", "SAVE"}},
	} {
		node := harness.StartNode(t, "--save", test.save)
		node.Must("SET", "key", "value")
		if test.command == nil {
			node.Stop()
		} else {
			node.Connect().Send(test.command)
		}
		if code := node.Wait(); code != 0 {
			t.Errorf("%+v: exit code %d", test, code)
		}
		node.Start()
		node.Connect().Expect(test.want, "DBSIZE")
	}
}

func TestFailingSavesStopWritesAndShutdown(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--save", "3600 1")
	client := node.Connect()
	client.Must("SET", "saved", 1)
	client.Must("SAVE")
	before := readFile(t, node.Dir, "dump.rdb")
	addKeys(client, 20000)
	limitFileSize(t, node, "100000")
	client.Expect("-ERR cannot save...", "SAVE")
	client.Must("BGSAVE")
	node.AwaitInfo("rdb_last_bgsave_status", "err")
	client.Expect("-MISCONF Redis is configured to save RDB snapshots...", "SET", "key", 1)
	client.Expect(`"1"`, "GET", "saved")
	client.Expect("-ERR Errors trying to SHUTDOWN...", "SHUTDOWN")
	if files, _ := filepath.Glob(filepath.Join(node.Dir, "*.rdb")); len(files) != 1 || !bytes.Equal(readFile(t, files[0]), before) {
		t.Errorf("the failed saves left %q", files)
	}

	client.Must("CONFIG", "SET", "stop-writes-on-bgsave-error", "no")
	client.Expect("+OK", "SET", "key", 1)
	client.Must("CONFIG", "SET", "stop-writes-on-bgsave-error", "yes")
	limitFileSize(t, node, "unlimited")
	client.Must("BGSAVE")
	client.Await("+OK", "SET", "key", 2)
}

func TestDamagedSnapshotStopsTheStart(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--save", "3600 1")
	node.Must("SET", "precious", strings.Repeat("x", 10))
	node.Stop()
	sound := readFile(t, node.Dir, "dump.rdb")
	for mention, damaged := range map[string][]byte{
		"checksum": bytes.Replace(sound, []byte("xx"), []byte("xy"), 1),
		"precious": sound[:len(sound)-12],
		"module":   []byte("REDIS0009\x07\x04json\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"),
	} {
		writeFile(t, damaged, node.Dir, "dump.rdb")
		expectRefusedStart(t, node, "dump.rdb", "offset", mention)
		if !bytes.Equal(readFile(t, node.Dir, "dump.rdb"), damaged) {
			t.Error("the file was changed")
		}
	}
}

// The snapshot is a named pipe, so the load lasts as long as the test likes.
func TestClientsAreToldOfLoading(t *testing.T) {
	t.Parallel()
	node := harness.NewServer(t, harness.Shoal)
	path := filepath.Join(node.Dir, "dump.rdb")
	harness.Run(t, harness.Require(t, "mkfifo"), path)
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer pipe.Close()
	node.Process.Start()
	node.AwaitInfo("loading", "1")
	client := node.Connect()
	client.Expect("-LOADING Redis is loading the dataset in memory", "GET", "key")

	w := rdb.NewWriter(pipe, rdb.Options{})
	for name, lifetime := range map[string]time.Duration{"key": time.Hour, "expired": -time.Hour} {
		w.Key(&rdb.Key{Name: []byte(name), ExpireAt: time.Now().Add(lifetime).UnixMilli()})
		w.String([]byte("value"))
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	client.Await(`"value"`, "GET", "key")
	if info := node.Info("persistence"); info["rdb_last_load_keys_loaded"] != "1" || info["rdb_last_load_keys_expired"] != "1" {
		t.Errorf("after loading: %v", info)
	}
}

func TestSecondProcessIsRefused(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"--save", "3600 1"}, {"--appendonly", "yes"}} {
		first := harness.StartNode(t, args...)
		expectRefusedStart(t, harness.NewServer(t, harness.Shoal, append(args, "--dir", first.Dir)...), "in use by another process")
		harness.StartNode(t, append(args, "--dir", first.Dir, "--dbfilename", "other.rdb", "--appendfilename", "other.aof")...)
	}
}

func TestDebugReloadAndLoadAOF(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--appendonly", "yes")
	fill(node, "")
	want := node.Connect().Contents()
	for _, subcommand := range []string{"RELOAD", "LOADAOF", "LOADAOF"} {
		node.Must("DEBUG", subcommand)
		expectContents(t, node, want)
	}
	node.Must("SET", "unsaved", 1)
	node.Must("DEBUG", "RELOAD", "NOSAVE")
	awaitRewrite(node)
	node.Restart()
	expectContents(t, node, want)
}
