// Package cluster makes a storage node a member of a Redis Cluster. It runs the
// state machine of package bus over real connections, a clock and nodes.conf,
// routes every command by the result, and serves the CLUSTER command.
//
// Inputs reach the Machine under one mutex, from the goroutine of each link and
// from command handlers. Two goroutines carry its decisions out. The driver
// stores nodes.conf and only then sends. The applier changes routing and
// replication; it has to wait for running commands, a long script included, and
// is separate so that the node keeps answering on the bus meanwhile.
//
// Lock order: the engine's stripes, then Cluster.mutex, then a link's mutex.
package cluster

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/durable"
	"shoal/storage-node/bus"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

// minimumNodeTimeout is the shortest node timeout that is used, whatever is set.
const minimumNodeTimeout = 100 * time.Millisecond

// Replication is what the cluster needs of the node's replication.
type Replication interface {
	// Follow makes the node a replica of a master. It takes nothing from another node at that address.
	Follow(master config.Master)
	// Promote makes the node a master.
	Promote()
	// Progress returns the replication offset, and when the link to the master was
	// last in step: zero if it has not been since Follow.
	Progress() (offset int64, lastContact time.Time)
}

// Cluster is a node's membership of a cluster.
type Cluster struct {
	engine      *engine.Engine
	replication Replication
	file        *durable.Lock
	started     time.Time
	onChange    []func()
	names       *names
	complaints  complaints

	mutex     sync.Mutex
	machine   *bus.Machine
	links     map[bus.LinkID]*link
	inbound   int
	backlog   int       // messages received since the last Ready
	drained   sync.Cond // signalled when backlog is reset
	rounds    uint64    // how many times Ready has been taken
	mustSave  bool
	next      update // what the applier is to apply
	applied   uint64 // the last round that it has applied
	changedIn uint64 // the last round that made a new View
	progress  chan struct{}
	proposed  []string
	overflows int64
	stopped   bool

	// resumeClients, if not nil, is to be called once round heldUntil is in effect. See holdClients.
	resumeClients func()
	heldUntil     uint64

	publishTo   []bus.LinkID // scratch space of publish
	publication []byte

	wakeDriver, wakeApplier, wakeSweeper chan struct{}

	view atomic.Pointer[View]
	routes
	leftovers
	role
}

// New reads and locks nodes.conf, and registers the router and the commands.
// Load and Run must follow, and Close in any case.
func New(e *engine.Engine, replication Replication) (*Cluster, error) {
	settings := e.Config.Get()
	options, err := optionsOf(settings)
	if err != nil {
		return nil, err
	}
	path := settings.Path(settings.ClusterConfigFile)
	file, err := durable.Acquire(path)
	if err != nil {
		return nil, fmt.Errorf("%w: every node needs a cluster-config-file or a dir of its own", err)
	}
	c := &Cluster{
		engine: e, replication: replication, file: file, started: time.Now(),
		links: map[bus.LinkID]*link{}, names: newNames(), progress: make(chan struct{}),
		wakeDriver: make(chan struct{}, 1), wakeApplier: make(chan struct{}, 1), wakeSweeper: make(chan struct{}, 1),
	}
	c.drained.L = &c.mutex
	if c.machine, err = openMachine(path, c.now(), options); err != nil {
		file.Release()
		return nil, fmt.Errorf("cannot load %s: %w. Restore the file, or remove it to start as a new node", path, err)
	}
	c.view.Store(newView(c.machine))
	e.SetRouter(c.route)
	e.Config.OnChange(c.reconfigure)
	e.Config.OnChange(c.reviewLinks)
	c.register()
	return c, nil
}

func openMachine(path string, now bus.Time, options bus.Options) (*bus.Machine, error) {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var seed [32]byte
	cryptorand.Read(seed[:])
	return bus.New(now, text, options, rand.New(rand.NewChaCha8(seed)), slog.Default())
}

func optionsOf(s *config.Settings) (bus.Options, error) {
	address, err := announcedAddress(s)
	if err != nil {
		return bus.Options{}, err
	}
	if len(s.ClusterAnnounceIP) > bus.MaxIPLength || !bus.ValidHost(s.ClusterAnnounceIP) || !bus.ValidHost(s.ClusterAnnounceHostname) {
		return bus.Options{}, fmt.Errorf("cluster-announce-ip must be an address of at most %d characters, and cluster-announce-hostname a host name", bus.MaxIPLength)
	}
	return bus.Options{
		Address:               address,
		Hostname:              s.ClusterAnnounceHostname,
		NodeTimeout:           nodeTimeout(s),
		ValidityFactor:        s.ClusterReplicaValidityFactor,
		ReplicaPingPeriod:     s.ReplPingReplicaPeriod,
		MigrationBarrier:      s.ClusterMigrationBarrier,
		AllowReplicaMigration: s.ClusterAllowReplicaMigration,
		RequireFullCoverage:   s.ClusterRequireFullCoverage,
		NoFailover:            s.ClusterReplicaNoFailover,
		Lossless:              s.Lossless,
	}, nil
}

// NodeTimeout returns the node timeout in force.
func (c *Cluster) NodeTimeout() time.Duration { return nodeTimeout(c.engine.Config.Get()) }

// nodeTimeout keeps the setting within what the protocol's arithmetic can use.
func nodeTimeout(s *config.Settings) time.Duration {
	return min(max(s.ClusterNodeTimeout, minimumNodeTimeout), 365*24*time.Hour)
}

func (c *Cluster) reconfigure(old, next *config.Settings) error {
	before, _ := optionsOf(old)
	options, err := optionsOf(next)
	if err != nil || options == before {
		return err
	}
	round, _ := c.change(func(m *bus.Machine) error {
		if options.Lossless != before.Lossless {
			c.proposed = nil
		}
		m.SetOptions(c.now(), options)
		return nil
	})
	if !c.engine.Loading() { // when nothing is served, and no round would end the hold
		c.holdClients(round)
	}
	return nil
}

// Load reconciles the data that the node has loaded with nodes.conf, and takes up the stored role.
// replayed says that the data came from a log with writes in it.
func (c *Cluster) Load(replayed bool) error {
	c.engine.Exclusive(func(call *engine.Call) {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		grade := bus.CopyStored
		// A lossless master may have acknowledged the removal of its last key while its replicas were behind.
		if emptied := replayed && call.Settings.Lossless && countKeys(call) == 0; !emptied && !hasKeysOfShard(call, c.machine) {
			grade = bus.CopyNone
		} else if call.Settings.AppendOnly {
			grade = bus.CopyLive
		}
		c.machine.Restored(c.now(), grade)
		adoptStrayKeys(call, c.machine)
	})
	ready, err := c.prepare()
	if err != nil {
		return err
	}
	c.apply()
	c.dispatch(ready)
	slog.Info("cluster node started", "id", c.ID())
	return nil
}

// Run serves the bus on the listeners until ctx ends or nodes.conf cannot be stored. It closes them.
func (c *Cluster) Run(ctx context.Context, listeners []net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	c.warnIfOpen(listeners)
	var running sync.WaitGroup
	for _, listener := range listeners {
		running.Go(func() { c.accept(listener) })
	}
	// These two are not waited for: either may be behind a script that never ends.
	go repeat(ctx, c.wakeApplier, c.apply)
	go repeat(ctx, c.wakeSweeper, func() { c.sweep(ctx) })
	err := c.drive(ctx)
	cancel()
	for _, listener := range listeners {
		listener.Close()
	}
	running.Wait()
	return err
}

// Close drops the links and unlocks nodes.conf.
func (c *Cluster) Close() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.stopped = true
	c.drained.Broadcast()
	for _, l := range c.links {
		l.cancel()
	}
	c.file.Release()
}

// ID returns this node's ID.
func (c *Cluster) ID() string { return c.View().Myself.ID }

// CurrentEpoch returns the highest epoch that this node has seen.
func (c *Cluster) CurrentEpoch() uint64 {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.machine.CurrentEpoch()
}

// OnChange adds a function that is called, with no lock held, after the View or
// the result of Electable may have changed. It must be called before Load.
func (c *Cluster) OnChange(changed func()) { c.onChange = append(c.onChange, changed) }

// now is the wall clock at the start, moved on by the monotonic clock.
func (c *Cluster) now() bus.Time { return c.timeOf(time.Now()) }

func (c *Cluster) timeOf(instant time.Time) bus.Time {
	return bus.Time(c.started.UnixNano()) + instant.Sub(c.started)
}

func wake(sleeper chan struct{}) {
	select {
	case sleeper <- struct{}{}:
	default:
	}
}

func repeat(ctx context.Context, woken chan struct{}, work func()) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-woken:
			work()
		}
	}
}
