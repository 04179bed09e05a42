package proxy_test

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"shoal/test/harness"
)

// failing is a cluster whose masters can be lost. The proxy's patience outlasts a slow election.
var failing = harness.StackOptions{
	Cluster: harness.ClusterOptions{
		Replicas: 1, NodeTimeout: 2 * time.Second,
		Args: []string{"--cluster-require-full-coverage", "no", "--cluster-replica-validity-factor", "0"},
	},
	ProxyArgs: []string{"--timeout", "50s"},
}

func TestFailover(t *testing.T) {
	onEachKind(t, failing, waitCountsOnlyTheShardsWrittenTo, manualFailoverLosesNothing, killWithEtcdDown)
}

func TestFrozenMaster(t *testing.T) { onEachKind(t, failing, frozenMasterIsReplaced) }

func waitCountsOnlyTheShardsWrittenTo(_ *testing.T, s deployment) {
	client, other := s.connect(), s.connect()
	client.Must("SET", s.Key(0, "k"), 1)
	client.Expect(`1`, "WAIT", 1, 0)
	s.Replicas[1][0].Freeze()
	defer s.Replicas[1][0].Thaw()
	other.Must("MSET", s.Key(0, "k"), 2, s.Key(1, "k"), 2)
	other.Expect(`0`, "WAIT", 1, 50)
	client.Expect(`1`, "WAIT", 1, 0)
	client.Must("FLUSHALL")
	client.Expect(`0`, "WAIT", 1, 50)
}

func manualFailoverLosesNothing(t *testing.T, s deployment) {
	key, waiter, replica := s.Key(2, "list"), s.connect(), s.Replicas[2][0]
	waiter.Send("BLPOP", s.Key(2, "queue"), 0)
	awaitBlocked(t, s.Masters[2], 1)
	during(t, pusher(s.connect(), key), func() {
		replica.Promote()
		s.Masters[2].AwaitInfo("role", "slave")
	})
	s.connect().Must("RPUSH", s.Key(2, "queue"), "job")
	waiter.ExpectNext(fmt.Sprintf(`[%q "job"]`, s.Key(2, "queue")))
}

func killWithEtcdDown(t *testing.T, s deployment) {
	client, subscriber, held := s.connect(), s.connect(), s.connect()
	key, master := s.Key(0, "counter"), s.Masters[0]
	client.Must("SET", key, 10)
	client.Expect(`1`, "WAIT", 1, 0)
	subscriber.Must("SUBSCRIBE", "news")
	subscriber.Must("SSUBSCRIBE", key)
	s.Dashboard.Kill()
	master.Kill()
	harness.Until(t, "the proxy has noticed", func() bool { return strings.Contains(s.Proxy.Log(), "cannot reach a node") })

	held.SendRaw(fmt.Sprintf("GET %s\r\nINCR %[1]s\r\nINCR %[1]s\r\n", key))
	client.Expect(`+OK`, "SET", s.Key(1, "elsewhere"), 1)
	sha := client.Must("SCRIPT", "LOAD", incrementScript).Text
	client.Must("PUBLISH", "news", "during")
	for _, want := range []string{`"10"`, `11`, `12`} {
		held.ExpectNext(want)
	}
	client.Expect(`13`, "EVALSHA", sha, 1, key)
	subscriber.ExpectNext(`["message" "news" "during"]`)
	client.Await(`1`, "SPUBLISH", key, "after")
	subscriber.ExpectNext(fmt.Sprintf(`["smessage" %q "after"]`, key))
	if !scanAll(t, []*harness.Client{client}, nil)[key] {
		t.Error("SCAN missed a key of the new master")
	}
	client.Expect(`-ERR users are kept in etcd...`, "ACL", "SETUSER", "late")

	// Nothing but a routine look at the nodes may go to the old address.
	var dials atomic.Int64
	listener, err := net.Listen("tcp", master.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			dials.Add(1)
			conn.Close()
		}
	}()
	harness.Eventually(t, func() error {
		dials.Store(0)
		started := time.Now()
		for range 500 {
			client.Must("INCR", key)
		}
		if count := dials.Load(); count > 2+int64(time.Since(started).Seconds()) {
			return fmt.Errorf("the old master was dialled %d times", count)
		}
		return nil
	})

	s.Dashboard.Start()
	client.Await(`+OK`, "ACL", "SETUSER", "late")
}

func frozenMasterIsReplaced(t *testing.T, s deployment) {
	writer, reader, key := s.connect(), s.connect(), s.Key(1, "k")
	writer.Must("SET", key, "safe")
	writer.Expect(`1`, "WAIT", 1, 0)
	s.Masters[1].Freeze()
	writer.Send("SET", s.Key(1, "lost"), 1)
	reader.Expect(`"safe"`, "GET", key)
	writer.ExpectNext(`-ERR outcome unknown...`)

	s.Masters[1].Thaw()
	s.Masters[1].AwaitInfo("role", "slave")
	// The old master's late replies reach nobody.
	for _, client := range []*harness.Client{writer, reader} {
		client.Expect(`"safe"`, "GET", key)
		client.Expect(`"mine"`, "ECHO", "mine")
	}
	if unknown := figure(s.Proxy, "proxy", "proxy_unknown_outcomes"); unknown != 1 {
		t.Errorf("INFO counts %d unknown outcomes", unknown)
	}
}

func TestShardWithNoReplica(t *testing.T) {
	t.Parallel()
	on(t, harness.Shoal, harness.StackOptions{
		Cluster: harness.ClusterOptions{NodeTimeout: time.Minute}, ProxyArgs: []string{"--timeout", "50s"},
	}, floodIsHeldBackByAFrozenNode, everyWaitIsBounded)
}

func floodIsHeldBackByAFrozenNode(t *testing.T, s deployment) {
	const count, size = 100_000, 1000
	client, before := s.fresh(), s.Proxy.RSS()
	s.Masters[1].Freeze()
	var sent atomic.Int64
	failure := make(chan error, 1)
	go func() {
		var err error
		for value := strings.Repeat("v", size); sent.Load() < count && err == nil; sent.Add(100) {
			var frames []byte
			for index := range 100 {
				frames = harness.Encode(frames, "SET", index, value)
			}
			err = client.TrySendRaw(frames)
		}
		failure <- err
	}()
	last, still := int64(-1), 0
	harness.Until(t, "the sender is held back", func() bool {
		if still++; sent.Load() != last {
			last, still = sent.Load(), 0
		}
		return still > 10
	})
	if grown := s.Proxy.RSS() - before; last == count || grown > 40<<20 {
		t.Errorf("the proxy took %d commands and grew by %d bytes", last, grown)
	}
	s.Masters[1].Thaw()
	for range count {
		client.ExpectNext(`+OK`)
	}
	if err := <-failure; err != nil {
		t.Fatal(err)
	}
	client.Must("SET", "big", strings.Repeat("v", 64<<20))
	client.Must("DEL", "big")
	harness.Until(t, "the memory is given back", func() bool { return s.Proxy.RSS() < before+24<<20 })
}

func everyWaitIsBounded(_ *testing.T, s deployment) {
	s.Masters[2].Kill()
	proxy := s.another("--timeout", "1s")
	client, writer := proxy.Connect(), proxy.Connect()
	client.Await(`+OK`, "SET", s.Key(0, "k"), 1)
	client.Await(`+OK`, "SET", s.Key(1, "k"), 1)
	client.Expect(`-CLUSTERDOWN The command was not run...`, "SET", s.Key(2, "k"), 1)
	client.Expect(`-CLUSTERDOWN The command was not run...`, "MGET", s.Key(0, "k"), s.Key(2, "k"))
	client.Await(`-ERR outcome unknown: the command ran on only some shards...`, "MSET", s.Key(0, "k"), 2, s.Key(2, "k"), 2)
	client.Expect(`-CLUSTERDOWN The command was not run...`, "DBSIZE")

	writer.Await(`+OK`, "SET", s.Key(1, "k"), 1) // Its loop's link is open, so the next write will be sent.
	s.Masters[1].Freeze()
	writer.Send("INCR", s.Key(1, "k"))
	client.Expect(`-CLUSTERDOWN The command was not run...`, "GET", s.Key(1, "k"))
	writer.ExpectNext(`-ERR outcome unknown...`)
	s.Masters[1].Thaw()
	s.Masters[2].Start()
	client.Await(`+OK`, "SET", s.Key(2, "k"), 1)
}

func TestReadsFromReplicas(t *testing.T) {
	options := harness.StackOptions{
		Cluster:   harness.ClusterOptions{Shards: 1, Replicas: 1},
		ProxyArgs: []string{"--read-from", "replica"},
	}
	onEachKind(t, options, readsGoToAReplicaWhileItAnswers)
}

func TestReadsPreferTheProxysZone(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 1, Replicas: 2})
	far, near := cluster.Replicas[0][0], cluster.Replicas[0][1]
	far.Must("CONFIG", "SET", "zone", "west")
	near.Must("CONFIG", "SET", "zone", "east")
	dashboard := harness.StartDashboard(t, "--seed", far.Addr)
	client := harness.StartProxy(t, dashboard.Etcd, "--read-from", "replica", "--zone", "east").Connect()
	harness.Until(t, "the near replica serves every read", func() bool {
		before := figure(near, "stats", "keyspace_misses")
		client.Pipeline(50, func(i int) []any { return []any{"GET", i} })
		return figure(near, "stats", "keyspace_misses") == before+50
	})
}

func readsGoToAReplicaWhileItAnswers(t *testing.T, s deployment) {
	client, replica := s.connect(), s.Replicas[0][0]
	client.Must("SET", "k", "v")
	client.Expect(`1`, "WAIT", 1, 0)
	harness.Until(t, "the replica serves a read", func() bool {
		client.Expect(`"v"`, "GET", "k")
		return figure(replica, "stats", "keyspace_hits") > 0
	})
	replica.Freeze()
	defer replica.Thaw()
	client.Expect(`"v"`, "GET", "k")
	converse(client, "SET k w", `+OK`, "GET k", `"w"`)
}
