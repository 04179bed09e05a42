package security

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestNodeWithoutAPasswordServesOnlyLocalPeers(t *testing.T) {
	inSandbox(t, func() {
		httpPort := harness.FreePort(t)
		outside := func(port int) string { return net.JoinHostPort(outsideIP, strconv.Itoa(port)) }
		start := func(args ...string) *harness.Server {
			return harness.StartNode(t, append(args, "--cluster-enabled", "yes", "--bind", "127.0.0.1", outsideIP)...)
		}
		get := func(address, route string) string {
			request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+address+route, nil)
			response, err := new(http.Transport).RoundTrip(request)
			if err != nil {
				t.Fatal(err)
			}
			defer response.Body.Close()
			body, _ := io.ReadAll(response.Body)
			return string(body)
		}
		node, stranger := start("--http-listen", fmt.Sprint(":", httpPort)), start("--protected-mode", "no")

		harness.Connect(t, outside(node.Port)).ExpectNext("-DENIED This node is in protected mode...")
		if !strings.Contains(get(outside(httpPort), "/metrics"), "protected mode") || get(outside(httpPort), "/healthz") != "ok\n" ||
			!strings.Contains(get(harness.Address(httpPort), "/metrics"), "shoal_node") {
			t.Error("the metrics should be only for local clients, and the probes for all")
		}
		stranger.Must("CLUSTER", "MEET", outsideIP, node.Port)
		node.WaitForLog("its bus serves only local peers")
		expectKnownNodes(t, node, 1)

		// The operator can open it in each of three ways.
		node.Must("CONFIG", "SET", "protected-mode", "no")
		harness.Connect(t, outside(node.Port)).Expect("+PONG", "PING")
		node.AwaitClusterInfo("cluster_known_nodes", "2")

		first, second := start("--cluster-secret", "shared"), start("--cluster-secret", "shared")
		first.Must("CLUSTER", "MEET", outsideIP, second.Port)
		second.AwaitClusterInfo("cluster_known_nodes", "2")

		guarded := start("--requirepass", "password")
		guarded.WaitForLog("can take over this node")
		stranger.Must("CLUSTER", "MEET", outsideIP, guarded.Port)
		guarded.WaitForLog("cluster node joined")
		guarded.WaitForLog("onto the cluster bus unchecked")
	})
}

// The nodes share one port number and differ in address, as containers do.
func TestNodesFindEachOtherAndTheirOwnMastersAfterEveryAddressChanges(t *testing.T) {
	inSandbox(t, func() {
		const shards, count = 3, 6
		etc, port := t.TempDir(), harness.FreePort(t)
		writeFiles(t, etc, map[string]string{"hosts": ""})
		cover(t, "/etc/hosts", filepath.Join(etc, "hosts"))
		var nodes []*harness.Server
		for i := range count {
			nodes = append(nodes, harness.NewServer(t, harness.Shoal, "--port", strconv.Itoa(port), "--cluster-enabled", "yes",
				"--cluster-announce-hostname", fmt.Sprint("node", i), "--cluster-secret", "shared", "--appendonly", "yes", "--bind", ""))
		}
		ip := func(host int) string { return fmt.Sprint("127.0.0.", host) }
		recreate := func(hosts ...int) {
			var table string
			for i, node := range nodes {
				node.Kill()
				node.Args[len(node.Args)-1], node.Addr = ip(hosts[i]), net.JoinHostPort(ip(hosts[i]), strconv.Itoa(port))
				table += fmt.Sprintf("%s node%d\n", ip(hosts[i]), i)
			}
			writeFiles(t, etc, map[string]string{"hosts": table})
			for _, node := range slices.Backward(nodes) { // so that a replica may meet another's master before its own
				node.Process.Start()
			}
			for _, node := range nodes {
				node.WaitReady()
			}
		}

		recreate(10, 11, 12, 13, 14, 15)
		var ids []string
		for i, node := range nodes {
			ids = append(ids, node.ID())
			node.Must("CLUSTER", "SET-CONFIG-EPOCH", i+1)
			for earlier := range i {
				node.Must("CLUSTER", "MEET", ip(10+earlier), port)
			}
		}
		// Each shard has one key, which hashes to its third of the slots.
		keys := []string{"b", "c", "a"}
		for shard := range shards {
			nodes[shard].Must("CLUSTER", "ADDSLOTSRANGE", shard*16384/shards, (shard+1)*16384/shards-1)
			nodes[shards+shard].Connect().Await("+OK", "CLUSTER", "REPLICATE", ids[shard])
		}
		round := 0
		awaitHealed := func() {
			round++
			for i, node := range nodes {
				harness.Eventually(t, func() error {
					table := node.Must("CLUSTER", "NODES").Text
					for j, other := range nodes {
						if !strings.Contains(table, fmt.Sprintf("%s %s@%d,node%d ", ids[j], other.Addr, port+harness.BusOffset, j)) ||
							strings.Contains(table, "disconnected") || strings.Count(table, "slave") != shards {
							return fmt.Errorf("in round %d node%d sees:\n%s", round, i, table)
						}
					}
					return nil
				})
			}
			for shard, key := range keys {
				master, replica := nodes[shard].Connect(), nodes[shards+shard].Connect()
				master.Await(strconv.Itoa(round), "INCR", key)
				replica.Must("READONLY")
				replica.Await(fmt.Sprintf(`"%d"`, round), "GET", key)
			}
		}
		awaitHealed()

		recreate(11, 12, 10, 14, 15, 13) // Each master has another's address.
		awaitHealed()
		recreate(20, 21, 22, 23, 24, 25) // Nobody has an old address.
		awaitHealed()

		// Some other program has every old address, and hangs up on whoever calls.
		for i, node := range nodes {
			node.Kill()
			hangUpOnCallers(t, net.JoinHostPort(ip(20+i), strconv.Itoa(port+harness.BusOffset)))
		}
		recreate(30, 31, 32, 33, 34, 35)
		awaitHealed()
	})
}

func hangUpOnCallers(t *testing.T, address string) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			conn.Close()
		}
	}()
}

func TestNodeFitsItsContainersMemoryLimit(t *testing.T) {
	inSandbox(t, func() {
		const limit, chosen = "1073741824", "466406603"
		proc, groups := t.TempDir(), t.TempDir()
		cover(t, "/proc", proc)
		writeFiles(t, groups, map[string]string{"v2/memory.max": limit, "v1/memory.limit_in_bytes": limit, "v1/memory.stat": ""})
		for group, mount := range map[string]string{
			"0::/":       "/v2 rw - cgroup2 cgroup2 rw",
			"4:memory:/": "/v1 rw - cgroup cgroup rw,memory",
		} {
			writeFiles(t, proc, map[string]string{"self/cgroup": group + "\n", "self/mountinfo": "2 1 0:1 / " + groups + mount + "\n", "redis.conf": ""})
			node, httpAddress := harness.NewServer(t, harness.Shoal), harness.Address(harness.FreePort(t))
			path := filepath.Join(proc, "redis.conf")
			node.Args = append(slices.Insert(node.Args, 1, path), "--http-listen", httpAddress)
			node.Start()
			node.WaitForLog("chose maxmemory")
			node.AwaitInfo("maxmemory", chosen)
			metrics := harness.Connect(t, httpAddress)
			metrics.SendRaw("GET /metrics HTTP/1.0\r\n\r\n")
			if page, _ := io.ReadAll(metrics.Conn); !strings.Contains(string(page), "go_gc_gomemlimit_bytes 9.66367638e+08") {
				t.Errorf("%s: the runtime has not been told the limit", group)
			}
			node.Must("CONFIG", "REWRITE")
			if written, _ := os.ReadFile(path); strings.Contains(string(written), "maxmemory") {
				t.Errorf("%s: the node's own choice is in the file:\n%s", group, written)
			}

			// To ask for no limit is also a choice, and is kept.
			node.Must("CONFIG", "SET", "maxmemory", 0)
			node.Must("CONFIG", "REWRITE")
			node.Restart()
			node.AwaitInfo("maxmemory", "0")
		}
	})
}
