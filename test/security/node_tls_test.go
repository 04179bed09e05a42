package security

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/internal/slot"
	"shoal/test/harness"
)

// servedName returns the name in the certificate of a server that answers PING.
func servedName(address string, config *tls.Config) (string, error) {
	client, err := harness.DialTLS(address, config, harness.Timeout)
	if err != nil {
		return "", err
	}
	defer client.Close()
	_, err = client.TryDo("PING")
	return client.Conn.(*tls.Conn).ConnectionState().PeerCertificates[0].Subject.CommonName, err
}

func TestNodeChecksClientsAsItsTLSDirectivesSay(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	node := ours.StartServer(t, harness.Shoal)
	idle := harness.Connect(t, node.Addr) // It never shakes hands, and holds up nobody.
	admin := node.Connect()

	anonymous, foreign, old := ours.Client.Clone(), ours.Client.Clone(), ours.Client.Clone()
	anonymous.GetClientCertificate = nil
	foreign.GetClientCertificate = harness.NewTLS(t).Client.GetClientCertificate
	old.MaxVersion = tls.VersionTLS12
	for _, step := range []struct{ directive, value, served string }{
		{"tls-auth-clients", "yes", "old ours"},
		{"tls-auth-clients", "optional", "anonymous old ours"},
		{"tls-auth-clients", "no", "anonymous foreign old ours"},
		{"tls-protocols", "TLSv1.3", "anonymous foreign ours"},
	} {
		admin.Must("CONFIG", "SET", step.directive, step.value)
		for name, config := range map[string]*tls.Config{"ours": ours.Client, "anonymous": anonymous, "foreign": foreign, "old": old} {
			if _, err := servedName(node.Addr, config); (err == nil) != strings.Contains(step.served, name) {
				t.Errorf("with %s %s, the client %q gets the error %v", step.directive, step.value, name, err)
			}
		}
	}
	idle.Send("PING")
	idle.ExpectClosed()

	output, _ := harness.Run(t, harness.Require(t, "redis-cli"), "--tls", "--cacert", ours.Files.CA,
		"--cert", ours.Files.Cert, "--key", ours.Files.Key, "-h", "127.0.0.1", "-p", strconv.Itoa(node.Port), "INFO", "server")
	if got := harness.Fields(output)["tcp_port"]; got != strconv.Itoa(node.Port) {
		t.Errorf("redis-cli prints:\n%s", output)
	}
}

func TestNodeReloadsItsCertificate(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	files, httpAddress := ours.Authority.Issue("first"), harness.Address(harness.FreePort(t))
	node := ours.StartServer(t, harness.Shoal, "--tls-cert-file", files.Cert, "--tls-key-file", files.Key, "--http-listen", httpAddress)
	admin := node.Connect()
	serves := func(want string) bool {
		name, err := servedName(node.Addr, ours.Client)
		return name == want && err == nil
	}
	ours.Authority.Overwrite(files, "renewed")
	harness.Until(t, "the renewed certificate is served", func() bool { return serves("renewed") })

	moved := ours.Authority.Issue("moved")
	admin.Expect("-ERR CONFIG SET failed...", "CONFIG", "SET", "tls-cert-file", moved.Cert)
	if !serves("renewed") {
		t.Error("a certificate without its key displaced the good one")
	}
	admin.Must("CONFIG", "SET", "tls-cert-file", moved.Cert, "tls-key-file", moved.Key)
	if !serves("moved") {
		t.Error("CONFIG SET did not change the certificate")
	}
	expiry := node.Connect().Conn.(*tls.Conn).ConnectionState().PeerCertificates[0].NotAfter.Unix()
	metrics := harness.Connect(t, httpAddress)
	metrics.SendRaw("GET /metrics HTTP/1.0\r\n\r\n")
	if page, _ := io.ReadAll(metrics.Conn); !strings.Contains(string(page), fmt.Sprint("expiry_timestamp_seconds ", float64(expiry))) {
		t.Errorf("the metrics lack the certificate's expiry, %d", expiry)
	}
}

func TestNodeResumesSessionsOnlyWhileItWouldAdmitTheirClients(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	node := ours.StartServer(t, harness.Shoal)
	admin, returning := node.Connect(), ours.Client.Clone()
	returning.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	resumes := func() bool {
		client := harness.ConnectTLS(t, node.Addr, returning)
		client.Must("PING")
		return client.Conn.(*tls.Conn).ConnectionState().DidResume
	}
	for _, caching := range []string{"no", "yes"} {
		admin.Must("CONFIG", "SET", "tls-session-caching", caching)
		if resumes(); resumes() != (caching == "yes") {
			t.Errorf("tls-session-caching %s is not obeyed", caching)
		}
	}
	admin.Must("CONFIG", "SET", "tls-ca-cert-file", harness.NewTLS(t).Files.CA)
	if _, err := servedName(node.Addr, returning); err == nil {
		t.Error("a session outlives the trust in its client's authority")
	}
}

func TestNodeAnnouncesTheTLSPortsThatRedisWould(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	for _, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		port := harness.FreePort(t)
		node := ours.StartServer(t, kind, "--cluster-enabled", "yes", "--port", strconv.Itoa(port),
			"--cluster-announce-tls-port", "1", "--cluster-announce-port", "2", "--cluster-announce-bus-port", "3")
		for want, client := range map[string]*harness.Client{":1@3 ": node.Connect(), ":2@3 ": harness.Connect(t, harness.Address(port))} {
			if table := client.Must("CLUSTER", "NODES").Text; !strings.Contains(table, want) {
				t.Errorf("%s lacks %q in %s", kind, want, table)
			}
		}
	}
}

func TestNodeReplicatesOverTLSWithRedisOnEitherSide(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	head := ours.StartServer(t, harness.Shoal)
	head.Connect().FillEveryType("before")
	own := ours.Authority.Issue("replica")
	middle := ours.StartServer(t, harness.Redis, "--replicaof", "127.0.0.1", strconv.Itoa(head.Port))
	tail := ours.StartServer(t, harness.Shoal, "--replicaof", "127.0.0.1", strconv.Itoa(middle.Port),
		"--tls-client-cert-file", own.Cert, "--tls-client-key-file", own.Key)
	tail.AwaitInfo("master_link_status", "up")
	head.Must("SET", "after", "1")
	reader := tail.Connect()
	reader.Await(`"1"`, "GET", "after")
	reader.Expect(head.Must("DBSIZE").String(), "DBSIZE")
	if replica := middle.Info()["slave0"]; !strings.Contains(replica, fmt.Sprintf("port=%d,", tail.Port)) {
		t.Errorf("the replica is announced as %s", replica)
	}

	// The client's pair is the one that is shown.
	foreign := harness.NewTLS(t).Files
	reader.Must("CONFIG", "SET", "tls-client-cert-file", foreign.Cert, "tls-client-key-file", foreign.Key)
	reader.Must("REPLICAOF", "127.0.0.1", head.Port)
	head.WaitForLog("a TLS handshake failed")
	tail.WaitForLog("tls-client-cert-file")
	harness.StartNode(t, "--replicaof", "127.0.0.1", strconv.Itoa(head.Port)).WaitForLog("set tls-replication to yes")

	// A master from another authority is not followed.
	impostor := harness.NewTLS(t).StartServer(t, harness.Shoal, "--tls-auth-clients", "no")
	reader.Must("REPLICAOF", "127.0.0.1", impostor.Port)
	tail.WaitForLog("signed by unknown authority")
	reader.Expect(`"1"`, "GET", "after")
}

func TestNodeAndRedisShareATLSCluster(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	cluster := harness.StartCluster(t, harness.ClusterOptions{
		Shards: 2, Replicas: 1, TLS: ours, Kinds: []harness.Kind{harness.Shoal, harness.Redis, harness.Redis, harness.Shoal},
	})
	for shard, master := range cluster.Masters {
		key, client := cluster.Key(shard, "key"), master.Connect()
		client.Must("SET", key, 1)
		client.Expect("1", "WAIT", 1, harness.Timeout.Milliseconds())
		cluster.Masters[1-shard].Connect().Expect(fmt.Sprintf("-MOVED %d %s", slot.Of([]byte(key)), master.Addr), "GET", key)
	}

	// Two more masters, which also have plain ports. Each kind must describe both as the other does.
	var plain []string
	var both []*harness.Server
	for i, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		port := harness.FreePort(t)
		both, plain = append(both, cluster.AddNode(kind, "--port", strconv.Itoa(port))), append(plain, harness.Address(port))
		number := slot.Of([]byte(cluster.Key(i, "moved")))
		for _, master := range slices.Concat(both[i:], cluster.Masters) {
			master.Must("CLUSTER", "SETSLOT", number, "NODE", both[i].ID())
		}
		both[i].Must("CLUSTER", "BUMPEPOCH")
	}
	for i, asked := range both {
		other, key := both[1-i], cluster.Key(1-i, "moved")
		for address, client := range map[string]*harness.Client{other.Addr: asked.Connect(), plain[1-i]: harness.Connect(t, plain[i])} {
			client.Await(fmt.Sprintf("-MOVED %d %s", slot.Of([]byte(key)), address), "GET", key)
			_, port, _ := net.SplitHostPort(address)
			_, plainPort, _ := net.SplitHostPort(plain[1-i])
			for subcommand, want := range map[string]string{
				"NODES":  fmt.Sprintf("%s %s@%d ", other.ID(), address, other.Port+harness.BusOffset),
				"SLOTS":  fmt.Sprintf(`"127.0.0.1" %s "%s"`, port, other.ID()),
				"SHARDS": fmt.Sprintf(`"%s" "port" %s "tls-port" %d "ip"`, other.ID(), plainPort, other.Port),
			} {
				if got := client.Must("CLUSTER", subcommand).String(); !strings.Contains(got, want) {
					t.Errorf("CLUSTER %s on %s lacks %s:\n%s", subcommand, asked.Name, want, got)
				}
			}
		}
	}

	// MIGRATE, from each kind to the other.
	key := cluster.Key(0, "key")
	for from, source := range cluster.Masters {
		target, number := cluster.Masters[1-from], slot.Of([]byte(key))
		target.Must("CLUSTER", "SETSLOT", number, "IMPORTING", source.ID())
		source.Must("CLUSTER", "SETSLOT", number, "MIGRATING", target.ID())
		source.Connect().Expect("+OK", "MIGRATE", "127.0.0.1", target.Port, key, 0, harness.Timeout.Milliseconds())
		target.Must("CLUSTER", "SETSLOT", number, "NODE", target.ID())
		source.Must("CLUSTER", "SETSLOT", number, "NODE", target.ID())
		target.Connect().Expect(`"1"`, "GET", key)
	}
}

func TestNodesMigrateAndTransactOverTLSAndAdmitNoStranger(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, TLS: ours, Args: []string{"--tls-auth-clients", "no"}})
	source, target, here, there := cluster.Masters[0], cluster.Masters[1], cluster.Key(0, "here"), cluster.Key(1, "there")
	target.Must("SET", there, strings.Repeat("v", 1<<20))
	coordinator := source.Connect()
	coordinator.Must("SHOAL", "COORDINATE", "PRIVATE")
	coordinator.Must("RENAME", there, here)
	source.Connect().Expect("1048576", "STRLEN", here)

	number := slot.Of([]byte(here))
	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", number, number, "NODE", target.ID())
	target.Connect().Await("1048576", "STRLEN", here)

	// The bus wants a certificate although the client port does not. The stranger trusts us, so that it is we who refuse.
	stranger := harness.NewTLS(t).NewServer(t, harness.Shoal, "--cluster-enabled", "yes", "--tls-ca-cert-file", ours.Files.CA, "--tls-auth-clients", "no")
	stranger.Start()
	stranger.Must("CLUSTER", "MEET", "127.0.0.1", source.Port)
	source.WaitForLog("unknown authority")
	harness.StartNode(t, "--cluster-enabled", "yes").Must("CLUSTER", "MEET", "127.0.0.1", target.Port)
	target.WaitForLog("the same tls-cluster")
	for _, node := range cluster.Nodes {
		expectKnownNodes(t, node, 2)
	}
}
