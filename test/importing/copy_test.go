package importing_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestEverythingReachesAProxyAndACluster(t *testing.T) {
	t.Parallel()
	source := harness.StartRedis(t, "--repl-diskless-sync", "no")
	fill(source, "", 0, 3)
	want := contents(source)
	stack := harness.StartStack(t, harness.StackOptions{})
	for _, to := range []string{stack.Proxy.Addr, "redis://" + stack.Masters[1].Addr} {
		stack.Proxy.Must("FLUSHALL")
		stack.Proxy.Must("FUNCTION", "FLUSH")
		run(t, 0, between(source.Addr, to), "Copied 32 keys")
		expectContents(t, want, stack.Masters...)
		run(t, 0, between(source.Addr, to, "--verify"), "Compared 32 keys: no differences")
	}
	expectContents(t, want, source)

	t.Run("a cluster is not imported into itself", func(t *testing.T) {
		run(t, 1, between(stack.Masters[0].Addr, stack.Proxy.Addr, "--on-conflict", "replace"), "holds the same data as a source")
		run(t, 1, between(stack.Proxy.Addr, stack.Masters[0].Addr, "--on-conflict", "replace"), "holds the same data as a source")
	})
	t.Run("and comes out again", func(t *testing.T) {
		for _, from := range []string{stack.Masters[0].Addr, stack.Proxy.Addr} {
			target := harness.StartRedis(t)
			run(t, 0, between(from, target.Addr))
			expectContents(t, want, target)
		}
	})
}

func snapshotOf(t *testing.T, server *harness.Server) []byte {
	server.Must("SAVE")
	snapshot, err := os.ReadFile(filepath.Join(server.Dir, "dump.rdb"))
	check(t, err)
	return snapshot
}

func archiveOf(t *testing.T, files map[string][]byte) []byte {
	var buffer bytes.Buffer
	archive := tar.NewWriter(&buffer)
	for name, content := range files {
		check(t, archive.WriteHeader(&tar.Header{Name: name, Size: int64(len(content)), Mode: 0o600}))
		_, err := archive.Write(content)
		check(t, err)
	}
	check(t, archive.Close())
	return buffer.Bytes()
}

func TestFilesFoldersAndArchives(t *testing.T) {
	t.Parallel()
	one, two := harness.StartRedis(t), startWith(t, "other", "1")
	fill(one, "", 2)
	first, second, want := snapshotOf(t, one), snapshotOf(t, two), contents(one, two)
	folder, scratch := t.TempDir(), t.TempDir()
	files := []string{writeFile(t, folder, "a.rdb", first), writeFile(t, folder, "b.rdb", second)}
	archive := archiveOf(t, map[string][]byte{"manifest.json": []byte("{}"), "backup/0.rdb": first, "backup/1.rdb": second})
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, err := zipper.Write(archive)
	check(t, err)
	check(t, zipper.Close())

	target := harness.StartNode(t)
	for _, from := range [][]string{files, {folder}, {writeFile(t, scratch, "backup.tar", archive)}, {"file://" + writeFile(t, scratch, "backup", zipped.Bytes())}} {
		run(t, 0, append([]string{"--to", target.Addr, "--from"}, from...), "Copied 17 keys")
		expectContents(t, want, target)
		target.Must("FLUSHALL")
	}

	damaged := bytes.Replace(second, []byte("other"), []byte("otter"), 1)
	for text, content := range map[string][]byte{
		"checksum":             archiveOf(t, map[string][]byte{"0.rdb": first, "1.rdb": damaged}),
		"unexpected EOF":       first[:len(first)/2],
		"not a Redis snapshot": []byte("some text"),
		"append-only log":      harness.Encode(bytes.Clone(second), "SET", "later", "1"),
		"has no .rdb files":    archiveOf(t, map[string][]byte{"notes": nil}),
	} {
		run(t, 1, between(writeFile(t, scratch, "bad", content), target.Addr), text)
		target.Connect().Expect("[]", "KEYS", "*")
	}
	twice := archiveOf(t, map[string][]byte{"0.rdb": second, "1.rdb": second})
	run(t, 1, between(writeFile(t, scratch, "twice.tar", twice), target.Addr), `key "other" in database 0 is in both`)
}

func TestConflicts(t *testing.T) {
	t.Parallel()
	first, second, target := startWith(t, "both", "first"), startWith(t, "both", "second"), harness.StartNode(t)
	first.Connect().Pipeline(3000, func(i int) []any { return []any{"RPUSH", "old", i} })
	first.Must("FUNCTION", "LOAD", harness.Library)
	client := target.Connect()
	reset := func() {
		client.Must("FLUSHALL")
		client.Must("RPUSH", "old", "target's")
	}
	reset()
	run(t, 1, between(first.Addr, target.Addr), `key "old" in database 0 already exists in the target`, "--on-conflict")
	client.Expect("1", "LLEN", "old")
	client.Must("FLUSHALL")
	run(t, 1, between(first.Addr, target.Addr, "--from", second.Addr), `key "both" in database 0 is in both `+first.Addr+" and "+second.Addr)

	reset()
	run(t, 0, between(first.Addr, target.Addr, "--from", second.Addr, "--on-conflict", "skip"), "already there: 2")
	client.Expect(`"first"`, "GET", "both")
	client.Expect("1", "LLEN", "old")
	reset()
	run(t, 0, between(first.Addr, target.Addr, "--from", second.Addr, "--on-conflict", "replace"), "already there: 2")
	client.Expect(`"second"`, "GET", "both")
	client.Expect("3000", "LLEN", "old")

	client.Must("FUNCTION", "LOAD", "REPLACE", harness.Library+"\n-- another version")
	run(t, 1, between(first.Addr, target.Addr), `function library "sample" is already in the target`)
}

func TestOneDatabaseIntoAnother(t *testing.T) {
	t.Parallel()
	source, target := startWith(t, "stays", "1", "moves", "2"), harness.StartNode(t)
	source.Must("MOVE", "moves", 4)
	run(t, 1, between(source.Addr, target.Addr+"/7"), "must name one too")
	run(t, 1, between(source.Addr+"/4", target.Addr+"/99"), "database 99")
	run(t, 0, between(source.Addr+"/4", target.Addr+"/7"), `in other databases: 1, such as "stays"`)
	expectContents(t, map[string]string{"db7 moves": `string expiring -1 "2"`}, target)
}

func TestScanningWherePSYNCIsForbidden(t *testing.T) {
	t.Parallel()
	source, target := harness.StartRedis(t), harness.StartNode(t)
	fill(source, "", 0, 1)
	source.Must("ACL", "SETUSER", "reader", "on", ">a/b", "~*", "+@all", "-psync", "-sync", "-replconf", "-@write")
	from := "redis://reader:a%2Fb@" + source.Addr
	run(t, 1, between(from, target.Addr, "--follow"), "--follow needs PSYNC")
	run(t, 1, between("redis://reader:wrong@"+source.Addr, target.Addr), "WRONGPASS")
	run(t, 0, between(from, target.Addr), "SCAN and DUMP", "may be missed")
	expectContents(t, contents(source), target)
	run(t, 0, between(from, target.Addr, "--verify"), "no differences")
}

func TestVerifyListsEachKindOfDifference(t *testing.T) {
	t.Parallel()
	source, target := harness.StartRedis(t), harness.StartNode(t)
	fill(source, "", 0)
	run(t, 0, between(source.Addr, target.Addr))
	for _, command := range [][]any{
		{"DEL", "empty"}, {"SET", "extra", 1}, {"SET", "smallset", 1}, {"PERSIST", "number"}, {"FUNCTION", "FLUSH"},
		{"LSET", "largelist", 2000, "x"}, {"HSET", "largehash", 7, "x"}, {"ZINCRBY", "smallzset", 1, 1}, {"SETRANGE", "long", 99999, "x"},
		{"XACK", "largestream", "group", 1},
	} {
		target.Must(command...)
	}
	before := contents(target)
	run(t, 1, between(source.Addr, target.Addr, "--verify"), "differences: 10",
		`"empty": missing from the target`, `"extra": only in the target`, `"smallset": a set in the source, a string in the target`,
		`"number": expires 2100-01-01T00:00:00Z in the source, never in the target`, `library "sample": missing`, `"largestream": its value differs`)
	expectContents(t, before, target)
}

func TestTLSWithAClientCertificate(t *testing.T) {
	t.Parallel()
	security, port, target := harness.NewTLS(t), harness.FreePort(t), harness.StartNode(t)
	source, files := harness.StartRedis(t, append(security.Args(), "--tls-port", strconv.Itoa(port))...), security.Files
	from := "rediss://" + harness.Address(port)
	run(t, 1, between(from, target.Addr), "?ca=FILE")
	process := follow(t, between(fmt.Sprintf("%s?ca=%s&cert=%s&key=%s", from, files.CA, files.Cert, files.Key), target.Addr))
	process.WaitForLog("Safe to cut over")
	harness.Until(t, "the import says that it is no longer safe", func() bool {
		source.Must("INCR", "key") // One write would show for only two seconds.
		return strings.Contains(process.Log(), "No longer safe")
	})
	cutOver(t, process)
	expectContents(t, contents(source), target)
}

func TestATwemproxyPoolWithoutItsStaleCopies(t *testing.T) {
	t.Parallel()
	servers := []*harness.Server{harness.StartRedis(t), harness.StartRedis(t)}
	port, target := harness.FreePort(t), harness.StartNode(t)
	file := writeFile(t, t.TempDir(), "nutcracker.yml", fmt.Appendf(nil,
		"alpha:\n  listen: %s\n  redis: true\n  redis_db: 2\n  servers:\n   - %s:1\n   - %s:2\n", harness.Address(port), servers[0].Addr, servers[1].Addr))
	for _, server := range servers {
		client := server.Connect()
		client.Must("SELECT", 2)
		client.Pipeline(500, func(i int) []any { return []any{"SET", i, "stale"} })
	}
	harness.StartProcess(t, harness.Require(t, "nutcracker"), "-c", file, "-a", "127.0.0.1", "-s", strconv.Itoa(harness.FreePort(t))).WaitForPort(port)
	client, want := harness.Connect(t, harness.Address(port)), map[string]string{}
	write := func(value string) {
		client.Pipeline(500, func(i int) []any {
			want[fmt.Sprint("db0 ", i)] = fmt.Sprintf("string expiring -1 %q", value)
			return []any{"SET", i, value}
		})
	}
	write("fresh")
	process := follow(t, between("twemproxy:"+file+"?pool=alpha", target.Addr))
	process.WaitForLog("on another server: 500")
	expectContents(t, want, target)
	write("fresher")
	cutOver(t, process)
	expectContents(t, want, target)
}
