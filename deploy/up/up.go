// Package up is `shoal up`: a whole cluster on one machine, from one command. It owns a folder and the child
// processes in it. It knows the parts only as a user does: by their command lines and the dashboard's API.
package up

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"shoal/dashboard/api"
)

// maxNodes bounds the node processes of one folder.
const maxNodes = 256

// Config is what `shoal up` is told.
type Config struct {
	Dir string
	// Shards and Replicas shape a new cluster. A folder that has one keeps it as it is.
	Shards, Replicas int
	// Reshaped says that the user gave Shards or Replicas, and so should hear if they go unheeded.
	Reshaped bool
	// Port is the proxy's, and NodePort the first node's.
	Port, NodePort int
	// HTTP is the dashboard's HOST:PORT.
	HTTP string
	// Directives go to every node, as in "--maxmemory", "1gb".
	Directives []string
	// Out gets what the user is told.
	Out io.Writer
}

// reservedDirectives would break the cluster that up builds, or hide a node from it.
var reservedDirectives = []string{
	"--port", "--bind", "--dir", "--cluster-enabled", "--cluster-port", "--daemonize", "--requirepass", "--requirepass-file",
}

// Validate reports settings that cannot work.
func (c Config) Validate() error {
	switch {
	case c.Dir == "":
		return errors.New("--dir is empty")
	case c.Shards < 1 || c.Replicas < 0:
		return errors.New("--shards must be at least 1, and --replicas at least 0")
	case c.Shards > maxNodes || c.Replicas >= maxNodes || c.Shards*(c.Replicas+1) > maxNodes:
		return fmt.Errorf("--shards and --replicas ask for more than %d nodes, which is too many for one machine", maxNodes)
	case len(c.Directives) > 0 && !strings.HasPrefix(c.Directives[0], "--"):
		return fmt.Errorf("%q is not a node directive: write them after --, as in `shoal up -- --maxmemory 1gb`", c.Directives[0])
	}
	for _, word := range c.Directives {
		if slices.Contains(reservedDirectives, strings.ToLower(word)) {
			return fmt.Errorf("the nodes' %s cannot be set under `shoal up`", word)
		}
	}
	return nil
}

// cluster is a running `shoal up`.
type cluster struct {
	Config
	folder   *folder
	ports    *portPicker
	family   *family
	client   *api.Client
	etcdAddr string

	mutex sync.Mutex // Guards nodes and the folder's layout.
	nodes []*child
}

// Run starts the cluster, keeps it running until ctx ends, and stops it.
func Run(ctx context.Context, config Config) error {
	if err := checkEnvironment(); err != nil {
		return err
	}
	folder, err := openFolder(ctx, config.Dir, config.Shards, config.Replicas)
	if err != nil {
		return ignoreInterrupt(ctx, err)
	}
	defer folder.close()
	c := &cluster{Config: config, folder: folder, ports: &portPicker{}}
	defer c.ports.close()
	if err := c.claimPorts(); err != nil {
		return err
	}
	if err := folder.save(); err != nil {
		return err
	}
	if config.Reshaped && (folder.layout.Shards != config.Shards || folder.layout.Replicas != config.Replicas) {
		fmt.Fprintf(c.Out, "%s has a cluster already, so --shards and --replicas do not apply: use `shoal ctl`, or another --dir.\n", config.Dir)
	}
	if c.client, err = api.NewClient(c.dashboardURL()); err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	if c.family, err = newFamily(folder); err != nil {
		return err
	}
	defer c.family.close()
	return ignoreInterrupt(ctx, c.run(ctx))
}

func ignoreInterrupt(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (c *cluster) run(ctx context.Context) error {
	// Stopped in the reverse order: clients are seen off first, and the nodes go together, so none fails over.
	defer func() {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		stop(c.nodes...)
	}()
	for _, node := range c.folder.layout.Nodes {
		if err := c.startNode(node); err != nil {
			return err
		}
	}
	launcher, err := c.startLauncher()
	if err != nil {
		return err
	}
	defer launcher.close()
	c.client.Token = launcher.secret
	dashboard := c.family.start("dashboard", c.dashboardArgs, "SHOAL_LAUNCHER="+launcher.url)
	defer stop(dashboard)
	proxy := c.family.start("proxy", func() []string { return []string{"proxy", "--listen", loopback(c.Port), "--etcd", c.etcdAddr} })
	defer stop(proxy)

	seen, err := c.awaitReady(ctx)
	if err != nil {
		return err
	}
	c.announce(seen)
	for {
		select {
		case <-ctx.Done():
			fmt.Fprintln(c.Out, "stopping")
			return nil
		case death := <-c.family.deaths:
			fmt.Fprintf(c.Out, "%s ended (%v) and is being restarted; its log is %s\n", death.name, death.cause, death.log)
		}
	}
}

// startNode is called with the mutex held, or before anything else runs.
func (c *cluster) startNode(node nodeLayout) error {
	port := c.NodePort + node.PortOffset
	dir := filepath.Join(c.folder.path, node.Name)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	busPort := port + busPortOffset
	if c.ports.claim(busPort) != nil {
		var err error
		if busPort, err = c.ports.pick(); err != nil {
			return err
		}
	}
	args := slices.Concat([]string{
		"node", "--port", strconv.Itoa(port), "--bind", "127.0.0.1", "--dir", dir,
		"--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(busPort),
		"--cluster-node-timeout", "2000", "--cluster-require-full-coverage", "no",
		"--appendonly", "yes", "--save", "", "--repl-diskless-sync-delay", "0",
	}, c.Directives)
	c.nodes = append(c.nodes, c.family.start(node.Name, func() []string { return args }))
	return nil
}

func (c *cluster) nodeAddrs() []string {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	var addresses []string
	for _, node := range c.folder.layout.Nodes {
		addresses = append(addresses, loopback(c.NodePort+node.PortOffset))
	}
	return addresses
}

// dashboardArgs makes every node a seed, so that the dashboard finds the spares, and nodes whose ports have changed.
func (c *cluster) dashboardArgs() []string {
	return []string{
		"dashboard", "--dir", filepath.Join(c.folder.path, "dashboard"), "--http", c.HTTP,
		"--etcd-listen", c.etcdAddr, "--seed", strings.Join(c.nodeAddrs(), ","),
	}
}

func (c *cluster) dashboardURL() string {
	host, port, _ := net.SplitHostPort(c.HTTP)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port)
}

func (c *cluster) announce(seen api.Cluster) {
	nodes := c.nodeAddrs()
	fmt.Fprintf(c.Out, `ready: Redis clients connect to %s

  dashboard  %s
  shards     %d, on nodes %s to %s
  data, logs %s

Try:
  redis-cli -p %d set greeting hello
  %s ctl --dashboard %[2]s status

Ctrl-C stops it. The data is there when you start it again.
`, loopback(c.Port), c.dashboardURL(), len(seen.Shards), nodes[0], nodes[len(nodes)-1], c.Dir, c.Port, os.Args[0])
}
