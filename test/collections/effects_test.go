package collections

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/internal/resp"
	"shoal/test/harness"
)

// logged returns the writes in the append-only log, without what frames them.
func (s stage) logged() (commands []string) {
	s.t.Helper()
	paths, _ := filepath.Glob(filepath.Join(s.server.Dir, "appendonlydir", "*.incr.aof"))
	if len(paths) != 1 {
		s.t.Fatalf("the log has these increments: %q", paths)
	}
	content, err := os.ReadFile(paths[0])
	if err != nil {
		s.t.Fatal(err)
	}
	for reader := resp.NewReader(bytes.NewReader(content)); ; {
		args, _, err := reader.ReadCommand()
		if err != nil {
			return commands
		}
		if name := string(args[0]); name != "SELECT" && name != "MULTI" && name != "EXEC" {
			commands = append(commands, string(bytes.Join(args, []byte(" "))))
		}
	}
}

func TestEffectsAreDeterministicAndStayInOneSlot(t *testing.T) {
	t.Parallel()
	s := newStage(t, harness.Shoal, "--cluster-enabled", "yes", "--appendonly", "yes", "--appendfsync", "always")
	s.run("CLUSTER ADDSLOTSRANGE 0 16383; SHOAL MULTISLOT")
	s.server.AwaitClusterInfo("cluster_state", "ok")
	for _, step := range []struct{ setup, command, want string }{
		{"HSET a f 1", "HINCRBYFLOAT a f 0.25", "HSET a f 1.25"},
		{"SADD a x", "SPOP a", "SREM a x"},
		{"SADD a x y", "SPOP a 2", "DEL a"},
		{"RPUSH b x", "BRPOP a b 0", "RPOP b"},
		{"RPUSH b x y", "BLMPOP 0 2 a b LEFT COUNT 9", "LPOP b 2"},
		{"RPUSH a x", "BRPOPLPUSH a {a}2 0", "LMOVE a {a}2 RIGHT LEFT"},
		{"RPUSH a x", "LMOVE a b LEFT RIGHT", "RPUSH b x; LPOP a"},
		{"SADD a x", "SMOVE a b x", "SADD b x; SREM a x"},
		{"ZADD b 1 x", "BZPOPMAX a b 0", "ZPOPMAX b 1"},
		{"ZADD b 1 x 2 y", "ZMPOP 2 a b MIN COUNT 9", "ZPOPMIN b 2"},
		{"SADD a 2 1", "SUNIONSTORE {a}2 a", "SUNIONSTORE {a}2 a"},
		{"SADD a 2 1", "SUNIONSTORE b a", "DEL b; SADD b 1 2"},
		{"SADD b x", "SINTERSTORE b a", "DEL b"},
		{"ZADD a 0.5 x inf y", "ZUNIONSTORE b 1 a", "DEL b; ZADD b 0.5 x inf y"},
		{"RPUSH a 2 1", "SORT a STORE {a}2", "DEL {a}2; RPUSH {a}2 1 2"},
		{"GEOADD a 0 0 x", "GEORADIUSBYMEMBER a x 1 m STOREDIST {a}2", "DEL {a}2; ZADD {a}2 0 x"},
		{"ZADD a 1 x", "ZADD a 1 x; ZPOPMIN a 0; SPOP b; LMPOP 1 b LEFT; SDIFFSTORE c b; BLPOP b 0.001", ""},
	} {
		s.run("FLUSHALL;" + step.setup)
		before := len(s.logged())
		s.run(step.command)
		if got := strings.Join(s.logged()[before:], "; "); got != step.want {
			t.Errorf("%s was logged as %q, want %q", step.command, got, step.want)
		}
	}
	s.expect("-ERR BY option of SORT denied in Cluster mode.", "SORT a BY weight*")
}

func TestAStockReplicaEndsWithTheSameData(t *testing.T) {
	t.Parallel()
	s, replica := newStage(t, harness.Shoal), harness.StartRedis(t)
	replica.Must("REPLICAOF", "127.0.0.1", s.server.Port)
	replica.AwaitInfo("master_link_status", "up")
	eventsOf(s, eventfulCommands())
	s.Pipeline(3000, func(number int) []any { return []any{"SADD", "many", number} })
	s.run("SPOP many 1500; SPOP many; SORT many BY none* ALPHA STORE tied")
	s.expect("1", "WAIT 1 0")
	if difference := cmp.Diff(s.Contents(), replica.Connect().Contents()); difference != "" {
		t.Errorf("the replica differs (-master +replica):\n%s", difference)
	}
}
