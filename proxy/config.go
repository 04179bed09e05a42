package proxy

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/topology"
	"shoal/internal/twemproxy"
	"shoal/proxy/upstream"
)

// The values of Config.ReadFrom.
const (
	ReadFromMaster  = "master"
	ReadFromReplica = "replica"
)

// minTimeout is the shortest timeout that can be kept, with links checked once a tick.
const minTimeout = 2 * tickInterval

// Config is what a proxy is started with. Each field is a flag of `shoal proxy`,
// which describes it.
type Config struct {
	Listen    string
	Advertise string
	HTTP      string
	Zone      string
	Etcd      topology.Config
	Nodes     upstream.Credentials
	Password  string
	Threads   int

	TLS              certificates.Settings
	NodeTLS, EtcdTLS bool
	ProtectedMode    bool

	MaxClients   int
	Timeout      time.Duration
	DrainTimeout time.Duration
	ReadFrom     string
	SentinelName string
	AtomicFanOut bool

	Twemproxy    string
	Pool         string
	ClearEjected bool
	// pool is the one of that file's pools that this Proxy serves.
	pool *twemproxy.Pool
}

// DefaultConfig returns the defaults. Etcd has none.
func DefaultConfig() Config {
	return Config{
		Listen: "127.0.0.1:6379", MaxClients: 10000, Timeout: 10 * time.Second, DrainTimeout: 10 * time.Second,
		ReadFrom: ReadFromMaster, SentinelName: "mymaster", ProtectedMode: true,
	}
}

func (c *Config) validate() error {
	switch {
	case c.Twemproxy == "" && (c.Pool != "" || c.ClearEjected):
		return errors.New("--pool and --clear-ejected need --twemproxy")
	case c.Twemproxy == "" && len(c.Etcd.Endpoints) == 0:
		return errors.New("--etcd is missing: give the address of the cluster's etcd, such as 127.0.0.1:2379")
	case c.Threads < 0 || c.Threads > 1024:
		return fmt.Errorf("--threads is %d: use 1 to 1024, or 0 for one a core", c.Threads)
	case c.MaxClients < 1:
		return fmt.Errorf("--max-clients is %d: use at least 1", c.MaxClients)
	case c.Timeout < minTimeout:
		return fmt.Errorf("--timeout is %v: use at least %v", c.Timeout, minTimeout)
	case c.DrainTimeout < 0:
		return fmt.Errorf("--drain-timeout is %v: it cannot be negative", c.DrainTimeout)
	case c.ReadFrom != ReadFromMaster && c.ReadFrom != ReadFromReplica:
		return fmt.Errorf("--read-from is %q: use %s or %s", c.ReadFrom, ReadFromMaster, ReadFromReplica)
	case c.SentinelName == "" || strings.ContainsAny(c.SentinelName, " \t\r\n"):
		return fmt.Errorf("--sentinel-name is %q: use one word", c.SentinelName)
	}
	if _, _, err := net.SplitHostPort(c.Advertise); c.Advertise != "" && err != nil {
		return fmt.Errorf("--advertise is %q: use HOST:PORT", c.Advertise)
	}
	return nil
}

// The bounds on what one client can make the proxy hold.
const (
	// maxInput bounds the input that has been read but not run, and a transaction.
	maxInput = 1 << 30
	// At outputBrake of unsent replies, the client's further commands wait for
	// it to read. At maxOutput, or maxPushOutput of messages that it did not
	// ask for one by one, it is closed.
	outputBrake   = 32 << 20
	maxOutput     = 1 << 30
	maxPushOutput = 32 << 20
	// A client has at most maxWindow requests under way, and fewer while its
	// requests or replies are so big that they would add up to over windowBytes.
	maxWindow   = 1024
	firstWindow = 64
	windowBytes = 8 << 20
	// maxLinkBacklog bounds the requests waiting to be written to one node.
	maxLinkBacklog = 64 << 20

	databases = 16
)
