// Package node is the storage node: it wires the engine to its listeners and to
// the parts that give it commands, files, replicas and a cluster. Each part is
// added by the file of its name.
package node

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"

	"shoal/internal/acl"
	"shoal/internal/netloop"
	"shoal/storage-node/commands"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

// Node is one storage node.
type Node struct {
	config *config.Live
	engine *engine.Engine
	loops  *netloop.Group
	stages []stages

	serverPart
	scriptingPart
	persistencePart
	replicationPart
	clusterPart

	shuttingDown sync.Mutex
	life         context.Context
	end          context.CancelCauseFunc
}

// stages are what a part does at each point of the node's life. Any may be nil.
type stages struct {
	// load runs at the start, in the order of the parts, while clients are told LOADING.
	load func(ctx context.Context) error
	// run works in the background from then until ctx ends.
	run func(ctx context.Context)
	// shutdown runs in reverse order, with writes paused. An error keeps the
	// node running, unless the flags include ShutdownForce.
	shutdown func(ctx context.Context, flags config.ShutdownFlags) error
	// close runs last, in reverse order, also after a failed start.
	close func()
}

// loadingGrace is how long new clients wait unanswered for a quick load, rather
// than be told LOADING.
const loadingGrace = 100 * time.Millisecond

var errShutDown = errors.New("shut down")

// New puts a node together. Run must follow.
func New(settings *config.Settings) (*Node, error) {
	// A panic may leave stripes locked and data half changed. Only a restart is safe.
	loops, err := netloop.NewGroup(netloop.Options{Loops: settings.Threads, OnPanic: func(any) { os.Exit(2) }})
	if err != nil {
		return nil, err
	}
	n := &Node{config: config.NewLive(fitContainer(settings)), loops: loops}
	n.life, n.end = context.WithCancelCause(context.Background())
	n.engine = engine.New(n.config, acl.New(), loops.Loops())
	commands.Register(n.engine)
	n.add(stages{run: n.engine.Maintain})
	n.add(stages{run: n.paceCollector})
	for _, add := range []func() error{
		n.addServer, n.addScripting, n.addPersistence, n.addReplication, n.addCluster, n.addMigration, n.addTransactions,
	} {
		if err := add(); err != nil {
			n.close()
			return nil, err
		}
	}
	return n, nil
}

func (n *Node) add(s stages) { n.stages = append(n.stages, s) }

// Run loads the data and serves until Shutdown succeeds or a part fails.
func (n *Node) Run() error {
	defer n.close()
	listeners, err := listen(n.config)
	if err != nil {
		return err
	}
	accept := sync.OnceFunc(func() {
		for _, listener := range listeners {
			n.loops.Serve(listener, n.engine.Accept)
		}
	})
	defer accept() // the loops close the listeners
	n.engine.SetLoading(true)
	defer time.AfterFunc(loadingGrace, accept).Stop()
	for _, s := range n.stages {
		if s.load != nil && n.life.Err() == nil {
			if err := s.load(n.life); err != nil {
				n.fail(err)
			}
		}
	}

	var running sync.WaitGroup
	if n.life.Err() == nil {
		n.engine.SetLoading(false)
		for _, s := range n.stages {
			if s.run != nil {
				running.Go(func() { s.run(n.life) })
			}
		}
		accept()
		slog.Info("Ready to accept connections", "port", n.config.Get().Port, "tls_port", n.config.Get().TLSPort)
	}
	<-n.life.Done()
	running.Wait()
	if err := context.Cause(n.life); !errors.Is(err, errShutDown) {
		return err
	}
	return nil
}

// Shutdown makes the data safe as flags say, and then ends Run. After an error
// the node keeps serving. It must not be called on an event loop.
func (n *Node) Shutdown(ctx context.Context, flags config.ShutdownFlags) error {
	n.shuttingDown.Lock()
	defer n.shuttingDown.Unlock()
	if n.life.Err() != nil {
		return nil
	}
	resume := n.engine.Pause(engine.PauseWrites)
	for _, s := range slices.Backward(n.stages) {
		if s.shutdown == nil {
			continue
		}
		if err := s.shutdown(ctx, flags); err != nil {
			if flags&config.ShutdownForce == 0 {
				resume()
				return err
			}
			slog.Warn("shutting down in spite of an error", "error", err)
		}
	}
	n.end(errShutDown)
	return nil
}

// fail ends Run with an error, without saving anything.
func (n *Node) fail(err error) { n.end(err) }

func (n *Node) close() {
	n.end(errShutDown)
	n.loops.Close()
	for _, s := range slices.Backward(n.stages) {
		if s.close != nil {
			s.close()
		}
	}
}
