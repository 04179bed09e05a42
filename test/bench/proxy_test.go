package bench_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"shoal/test/harness"
)

// Both proxies stand before stock Redis servers, so that only the proxies differ.
func startProxies(b *testing.B, shards int) []*harness.Server {
	cluster := harness.StartCluster(b, harness.ClusterOptions{Shards: shards, Kinds: []harness.Kind{harness.Redis}})
	dashboard := harness.StartDashboard(b, "--seed", cluster.Nodes[0].Addr)
	ours := startListener(b, harness.Binary(b), func(address string) []string {
		return []string{"proxy", "--listen", address, "--etcd", dashboard.Etcd}
	})
	theirs := startListener(b, harness.Require(b, "nutcracker"), func(address string) []string {
		pool := "bench:\n  listen: " + address + "\n  redis: true\n  hash: fnv1a_64\n  distribution: ketama\n  preconnect: true\n  servers:\n"
		for range shards {
			pool += "    - " + harness.StartRedis(b).Addr + ":1\n"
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
		fill(proxy, 100_000, "v")
	}
	return proxies
}

// startListener starts a pinned program with the arguments that make it listen on an address.
func startListener(b *testing.B, path string, args func(address string) []string) *harness.Server {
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
	mget := workload{"MGET of 10 keys", 1, 40_000, append([]string{"MGET"}, slices.Repeat([]string{"key:__rand_int__"}, 10)...)}
	for _, w := range append(setAndGet(), mget) {
		results.row(w.String(), takeTurns(proxies, func(proxy *harness.Server) figures { return w.run(b, proxy) }))
	}
}
