package harness

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"shoal/internal/resp"
)

// Etcd is a stand-alone etcd server.
type Etcd struct {
	*Process
	// Addr is the HOST:PORT for clients.
	Addr string
}

// StartEtcd starts the installed etcd and waits until it is healthy.
func StartEtcd(t testing.TB) *Etcd {
	t.Helper()
	path := Require(t, "etcd")
	port := FreePorts(t, 2)
	clients, peers := "http://"+Address(port), "http://"+Address(port+1)
	process := NewProcess(t, fmt.Sprintf("etcd:%d", port), path, "--name", "test", "--data-dir", "data",
		"--listen-client-urls", clients, "--advertise-client-urls", clients, "--listen-peer-urls", peers,
		"--initial-advertise-peer-urls", peers, "--initial-cluster", "test="+peers,
		"--heartbeat-interval", "20", "--election-timeout", "200")
	e := &Etcd{Process: process, Addr: Address(port)}
	e.Start()
	return e
}

// Start starts etcd and waits until it is healthy.
func (e *Etcd) Start() {
	e.t.Helper()
	e.Process.Start()
	e.awaitHTTP("http://" + e.Addr + "/health")
}

// Restart kills etcd if it is running, and starts it with the same ports and data.
func (e *Etcd) Restart() {
	e.t.Helper()
	e.Kill()
	e.Start()
}

// Dashboard is a running `shoal dashboard`.
type Dashboard struct {
	*Process
	// URL has no trailing slash.
	URL string
	// Etcd is the endpoint of the etcd that it uses or embeds.
	Etcd string
}

// StartDashboard starts a dashboard and waits until /healthz answers 200. It
// embeds etcd unless args have "--etcd", ENDPOINT.
func StartDashboard(t testing.TB, args ...string) *Dashboard {
	t.Helper()
	d := NewDashboard(t, args...)
	d.Start()
	return d
}

// NewDashboard prepares a dashboard without starting it.
func NewDashboard(t testing.TB, args ...string) *Dashboard {
	t.Helper()
	port := FreePorts(t, 3)
	d := &Dashboard{URL: "http://" + Address(port), Etcd: Address(port + 1)}
	all := []string{"dashboard", "--dir", "data", "--http", Address(port)}
	if i := slices.Index(args, "--etcd"); i >= 0 {
		d.Etcd = args[i+1]
	} else {
		all = append(all, "--etcd-listen", d.Etcd)
	}
	d.Process = NewProcess(t, fmt.Sprintf("dashboard:%d", port), Binary(t), append(all, args...)...)
	return d
}

// Start starts the dashboard and waits until /healthz answers 200.
func (d *Dashboard) Start() {
	d.t.Helper()
	d.Process.Start()
	d.awaitHTTP(d.URL + "/healthz")
}

// Restart kills the dashboard if it is running, and starts it with the same ports and data.
func (d *Dashboard) Restart() {
	d.t.Helper()
	d.Kill()
	d.Start()
}

// Ctl runs `shoal ctl` against the dashboard, and returns all that it printed and its exit code.
func (d *Dashboard) Ctl(args ...string) (output string, exitCode int) {
	d.t.Helper()
	return Run(d.t, d.Path, append([]string{"ctl", "--dashboard", d.URL}, args...)...)
}

// StartProxy starts a proxy on the given etcd endpoints and waits until it
// listens. It may not have a slot table yet.
func StartProxy(t testing.TB, etcd string, args ...string) *Server {
	t.Helper()
	port := FreePort(t)
	all := append([]string{"proxy", "--listen", Address(port), "--etcd", etcd}, args...)
	process := NewProcess(t, fmt.Sprintf("proxy:%d", port), Binary(t), all...)
	process.Start()
	process.WaitForPort(port)
	return &Server{Process: process, Kind: Shoal, Port: port, Addr: Address(port)}
}

// StackOptions describe a whole deployment. The zero value is three of our
// masters, a dashboard that embeds etcd, and one proxy.
type StackOptions struct {
	Cluster ClusterOptions
	// Proxies is the number of proxies, 1 if zero.
	Proxies int
	// OutsideEtcd runs the installed etcd as a process of its own.
	OutsideEtcd   bool
	DashboardArgs []string
	ProxyArgs     []string
}

// Stack is a cluster with its dashboard and proxies.
type Stack struct {
	*Cluster
	// Etcd is nil unless OutsideEtcd was set.
	Etcd      *Etcd
	Dashboard *Dashboard
	Proxies   []*Server
	// Proxy is the first of Proxies.
	Proxy *Server
}

// StartStack starts a deployment and waits until every proxy reaches every shard.
func StartStack(t testing.TB, options StackOptions) *Stack {
	t.Helper()
	s := &Stack{Cluster: StartCluster(t, options.Cluster)}
	args := append([]string{"--seed", s.Nodes[0].Addr}, options.DashboardArgs...)
	if options.OutsideEtcd {
		s.Etcd = StartEtcd(t)
		args = append(args, "--etcd", s.Etcd.Addr)
	}
	s.Dashboard = StartDashboard(t, args...)
	for range cmp.Or(options.Proxies, 1) {
		s.Proxies = append(s.Proxies, StartProxy(t, s.Dashboard.Etcd, options.ProxyArgs...))
	}
	s.Proxy = s.Proxies[0]
	for _, proxy := range s.Proxies {
		for shard := range s.Masters {
			proxy.await(fmt.Sprintf("reaches shard %d", shard), func() bool {
				reply, err := proxy.TryDo("EXISTS", s.Key(shard, "probe"))
				return err == nil && (reply.Err() == nil || resp.Error(reply.Text).Code() == "NOAUTH")
			})
		}
	}
	return s
}

func (p *Process) awaitHTTP(url string) {
	p.t.Helper()
	client := http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	p.await("answers "+url, func() bool {
		response, err := client.Get(url)
		if err != nil {
			return false
		}
		response.Body.Close()
		return response.StatusCode == http.StatusOK
	})
}
