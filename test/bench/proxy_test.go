package bench_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/internal/topology"
	"shoal/test/harness"
)

// Both proxies stand before the same stock Redis servers, so that only the proxies differ.
func startProxies(b testing.TB, count int) []*harness.Server {
	shards, etcd := startShards(b, count)
	ours := startOurProxy(b, etcd)
	theirs := startListener(b, harness.Require(b, "nutcracker"), func(address string) []string {
		pool := "bench:\n  listen: " + address + "\n  redis: true\n  hash: fnv1a_64\n  distribution: ketama\n  preconnect: true\n  servers:\n"
		for _, shard := range shards {
			pool += "    - " + shard.Master.Addr + ":1\n"
		}
		file := filepath.Join(b.TempDir(), "nutcracker.yml")
		if err := os.WriteFile(file, []byte(pool), 0o600); err != nil {
			b.Fatal(err)
		}
		return []string{"-c", file, "-a", "127.0.0.1", "-s", strconv.Itoa(harness.FreePort(b))}
	})
	proxies := []*harness.Server{ours, theirs}
	for _, proxy := range proxies {
		proxy.Connect().Await("nil", "GET", "probe")
		fill(b, proxy, sized(100_000), "v")
	}
	return proxies
}

// startShards starts stock servers, and an etcd with a slot table that shares the slots among them. They are no
// cluster: the gossip of a hundred nodes, and a dashboard that watches them, would take the load's core.
func startShards(b testing.TB, count int) (shards []topology.Shard, etcd string) {
	for i := range count {
		shards = append(shards, topology.Shard{
			Master: topology.Node{ID: fmt.Sprintf("%040x", i+1), Addr: harness.StartRedis(b, "--hz", "1").Addr},
			Slots:  topology.Ranges{{First: i * slot.Count / count, Last: (i+1)*slot.Count/count - 1}},
			Epoch:  uint64(i + 1),
		})
	}
	etcd = harness.StartEtcd(b).Addr
	store, err := topology.Open(topology.Config{Endpoints: []string{etcd}})
	if err != nil {
		b.Fatal(err)
	}
	defer store.Close()
	harness.Eventually(b, func() error {
		_, err := store.Publish(b.Context(), topology.Table{Shards: shards})
		return err
	})
	return shards, etcd
}

func startOurProxy(b testing.TB, etcd string, args ...string) *harness.Server {
	return startListener(b, harness.Binary(b), func(address string) []string {
		return append([]string{"proxy", "--listen", address, "--etcd", etcd}, args...)
	})
}

// startListener starts a pinned program with the arguments that make it listen on an address.
func startListener(b testing.TB, path string, args func(address string) []string) *harness.Server {
	port := harness.FreePort(b)
	process := harness.NewProcess(b, fmt.Sprint(filepath.Base(path), ":", port), path, args(harness.Address(port))...)
	pin(b, process)
	process.Start()
	process.WaitForPort(port)
	return &harness.Server{Process: process, Port: port, Addr: harness.Address(port)}
}

func BenchmarkProxy(b *testing.B) {
	isolate(b)
	proxies := startProxies(b, 3)
	results := newTable("A proxy over three shards under redis-benchmark", "twemproxy", loadColumns...)
	mget := workload{"MGET of 10 keys", 1, 8_000, append([]string{"MGET"}, slices.Repeat([]string{"key:__rand_int__"}, 10)...)}
	for _, w := range append(setAndGet(), mget) {
		results.row(w.String(), w.compare(b, proxies))
	}
}

// BenchmarkLatency offers both proxies the same requests at the same moments, at rates that both can bear.
func BenchmarkLatency(b *testing.B) {
	isolate(b)
	proxies := startProxies(b, 3)
	results := newTable("A proxy over three shards at equal offered load", "twemproxy", "p99 ms", "p50 ms", "p99.9 ms", "CPU µs a request")
	keys := sized(100_000)
	get := func(dst []byte, random *rand.Rand) []byte {
		return resp.AppendCommand(dst, []byte("GET"), keyName(random.IntN(keys)))
	}
	for _, load := range []offer{{rate: 4_000, pipeline: 1}, {rate: 10_000, pipeline: 1}, {rate: 50_000, pipeline: 16}} {
		load.duration, load.command, load.reply = 800*time.Millisecond, get, string(resp.AppendBulkString(nil, strings.Repeat("v", 64)))
		name := fmt.Sprintf("%d thousand GETs a second, pipeline %d", load.rate/1000, load.pipeline)
		results.row(name, load.compare(b, shortRounds(), proxies, 0.99, 0.5, 0.999))
	}
}

// BenchmarkShards shows what a proxy pays for spreading its requests over more links.
func BenchmarkShards(b *testing.B) {
	isolate(b)
	results := newTable("A proxy over more shards under redis-benchmark", "twemproxy", loadColumns...)
	for _, size := range []struct{ shards, pipelined int }{{3, 60_000}, {30, 24_000}, {100, 16_000}} {
		row := newScope(b)
		proxies, name := startProxies(row, size.shards), fmt.Sprint(size.shards, " shards, GET")
		for _, w := range []workload{{name, 1, 5_000, []string{"-t", "get"}}, {name, 16, size.pipelined, []string{"-t", "get"}}} {
			results.row(w.String(), w.compare(b, proxies))
		}
		row.end()
	}
}
