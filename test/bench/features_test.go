package bench_test

// What it costs to turn something on. In each turn a server with the feature, and then one without, take the same load.

import (
	"strconv"
	"testing"

	"shoal/internal/certificates"
	"shoal/internal/certificates/certtest"
	"shoal/test/harness"
)

var costColumns = []string{"CPU µs a request", "Without it", "Times as much", "Thousand requests/s", "p99 ms"}

// cost returns the figures of costColumns from those of two runs.
func cost(with, without figures) figures {
	return figures{with[cpuColumn], without[cpuColumn], with[cpuColumn] / without[cpuColumn], with[rateColumn], with[p99Column]}
}

// startEach starts a pinned, filled server of each kind.
func startEach(b testing.TB, args ...string) map[harness.Kind]*harness.Server {
	servers := map[harness.Kind]*harness.Server{}
	for _, kind := range kinds {
		servers[kind] = startPinned(b, kind, args...)
		fill(b, servers[kind], sized(100_000), "v")
	}
	return servers
}

func BenchmarkLog(b *testing.B) {
	isolate(b)
	results, plain := newTable("SET with the append-only log", "Redis", costColumns...), startEach(b)
	for _, policy := range []string{"everysec", "always"} {
		rows := newScope(b)
		// A rewrite would fall into some turns only, and Redis's is another process's CPU time.
		logging := startEach(rows, "--appendonly", "yes", "--appendfsync", policy, "--auto-aof-rewrite-percentage", "0")
		for _, w := range atBothDepths(policy, "-t", "set") {
			results.row(w.String(), takeShortTurns(kinds, func(kind harness.Kind) figures {
				return cost(w.run(b, logging[kind]), w.run(b, plain[kind]))
			}))
		}
		rows.end()
	}
}

// BenchmarkReplica measures the master. Its replica shares the load's core.
func BenchmarkReplica(b *testing.B) {
	isolate(b)
	plain, masters := startEach(b), startEach(b)
	for kind, master := range masters {
		harness.StartServer(b, kind, "--replicaof", "127.0.0.1", strconv.Itoa(master.Port)).AwaitInfo("master_link_status", "up")
	}
	results := newTable("A master with one replica", "Redis", costColumns...)
	for _, w := range atBothDepths("SET", "-t", "set") {
		results.row(w.String(), takeShortTurns(kinds, func(kind harness.Kind) figures {
			with, client := w.run(b, masters[kind]), masters[kind].Connect()
			defer client.Close()
			client.Must("SET", "last", "write")
			client.Expect("1", "WAIT", 1, 0)
			return cost(with, w.run(b, plain[kind]))
		}))
	}
}

// BenchmarkTLS encrypts the clients' connections. Its turns are long, for their handshakes to take little from the rate.
func BenchmarkTLS(b *testing.B) {
	isolate(b)
	files := certtest.NewAuthority(b).Issue("bench")
	workloads := []workload{{"SET", 1, 25_000, []string{"-t", "set"}}, {"SET", 16, 300_000, []string{"-t", "set"}}}
	compareNodesWithTLS(b, files, workloads)
	compareProxyWithTLS(b, files, workloads)
}

func compareNodesWithTLS(b *testing.B, files certificates.Files, workloads []workload) {
	servers, ports := map[harness.Kind]*harness.Server{}, map[harness.Kind]string{}
	for _, kind := range kinds {
		ports[kind] = strconv.Itoa(harness.FreePort(b))
		servers[kind] = startPinned(b, kind, "--tls-port", ports[kind], "--tls-auth-clients", "no",
			"--tls-cert-file", files.Cert, "--tls-key-file", files.Key, "--tls-ca-cert-file", files.CA)
		fill(b, servers[kind], sized(100_000), "v")
	}
	results := newTable("A node whose clients use TLS", "Redis", costColumns...)
	for _, w := range workloads {
		results.row(w.String(), takeTurns(kinds, func(kind harness.Kind) figures {
			return cost(w.with("-p", ports[kind], "--tls", "--cacert", files.CA).run(b, servers[kind]), w.run(b, servers[kind]))
		}))
	}
}

// twemproxy has no TLS, so the proxy is its own peer.
func compareProxyWithTLS(b *testing.B, files certificates.Files, workloads []workload) {
	_, etcd := startShards(b, 3)
	secure, plain := startOurProxy(b, etcd, "--tls-cert-file", files.Cert, "--tls-key-file", files.Key), startOurProxy(b, etcd)
	plain.Connect().Await("nil", "GET", "probe")
	fill(b, plain, sized(100_000), "v")
	results := newTableOf("A proxy whose clients use TLS", "with / without", loadColumns...)
	for _, w := range workloads {
		loads := map[*harness.Server]workload{secure: w.with("--tls", "--cacert", files.CA), plain: w}
		results.row(w.String(), takeTurns([]*harness.Server{secure, plain}, func(proxy *harness.Server) figures { return loads[proxy].run(b, proxy) }))
	}
}
