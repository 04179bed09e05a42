// Package netloop runs stream connections on event loops. It owns descriptors
// and their buffers, and knows nothing of any protocol.
//
// It polls with epoll on Linux and with gnet's poller (pkg/netpoll) elsewhere.
// gnet's engine cannot pause reads, report a drained buffer or keep a half-closed
// connection, copies all leftover input on every event, and lets a write to a
// closed connection reach whoever reuses the descriptor. With connections and
// buffers of our own, none of that needs a workaround, and replies are built
// in the very buffer that is handed to the kernel.
//
// A Conn belongs to one Loop. Its methods and its Handler run only on that
// loop, so they need no locks. Other goroutines reach a loop through Post.
package netloop

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// ErrStopped is the reason given to connections and dials that end because
// their Group was closed.
var ErrStopped = errors.New("the event loops have stopped")

const (
	// acceptRetryDelay is how long a listener rests after a failed accept, which
	// usually means that the process is out of descriptors.
	acceptRetryDelay = 20 * time.Millisecond
	warningInterval  = 10 * time.Second
)

// cores is how many the process may use, given its affinity, its container's limit and GOMAXPROCS.
var cores = runtime.GOMAXPROCS(0)

// Options configure a Group.
type Options struct {
	// Loops is the number of loops. Zero means one for each usable core.
	Loops int
	// Logger reports panics and failed accepts. Nil means slog.Default.
	Logger *slog.Logger
	// OnPanic, if set, is called on the loop after a panic in a handler or a
	// task has been logged. If it returns, the handler's connection is closed
	// and the loop carries on.
	OnPanic func(value any)
}

// Group is a fixed set of running loops, and the listeners that feed them.
type Group struct {
	options Options
	loops   []*Loop
	next    atomic.Uint32
	running sync.WaitGroup

	handshakes atomic.Int32 // those under way
	farewells  atomic.Int32 // likewise
	// A flood of connections is not to flood the log.
	acceptWarning, handshakeWarning rate.Sometimes

	mutex     sync.Mutex
	listeners []net.Listener
}

// NewGroup starts the loops.
func NewGroup(options Options) (*Group, error) {
	if options.Loops <= 0 {
		options.Loops = cores
	}
	// A loop keeps its processor while it waits in the kernel. With none to spare, the runtime would take
	// it away and give it back at nearly every wait, and other goroutines would queue behind the loops.
	if runtime.GOMAXPROCS(0) <= options.Loops {
		runtime.GOMAXPROCS(options.Loops + 1)
	}
	if options.Logger == nil {
		options.Logger = slog.Default()
	}
	group := &Group{options: options}
	group.acceptWarning.Interval, group.handshakeWarning.Interval = warningInterval, warningInterval
	for index := range options.Loops {
		loop, err := newLoop(group, index)
		if err != nil {
			group.Close()
			return nil, fmt.Errorf("start event loop %d: %w", index, err)
		}
		group.loops = append(group.loops, loop)
		group.running.Go(loop.run)
	}
	return group, nil
}

// Loops returns the loops in Index order. The caller must not change the slice.
func (g *Group) Loops() []*Loop { return g.loops }

// Next returns each loop in turn.
func (g *Group) Next() *Loop { return g.loops[g.next.Add(1)%uint32(len(g.loops))] }

// Serve accepts connections in the background and deals them to the loops in
// turn, until the listener or the Group is closed. It may be TCP, unix or
// from TLSListener. open runs on the connection's loop, as for Loop.Attach.
func (g *Group) Serve(listener net.Listener, open func(*Conn) Handler) {
	g.mutex.Lock()
	g.listeners = append(g.listeners, listener)
	g.mutex.Unlock()
	g.running.Go(func() { g.accept(listener, open) })
}

func (g *Group) accept(listener net.Listener, open func(*Conn) Handler) {
	for {
		socket, err := listener.Accept()
		if secure, ok := socket.(*tls.Conn); ok {
			g.admit(secure, open)
		} else if err == nil {
			err = g.Next().Attach(socket, open)
		}
		if err == nil {
			continue
		}
		if errors.Is(err, net.ErrClosed) || errors.Is(err, ErrStopped) {
			return
		}
		g.acceptWarning.Do(func() {
			g.options.Logger.Warn("cannot accept a connection; if descriptors ran out, raise ulimit -n",
				"address", listener.Addr().String(), "error", err)
		})
		time.Sleep(acceptRetryDelay)
	}
}

// Close closes the listeners, runs the tasks already posted, closes every
// connection with ErrStopped and waits for the loops to end. It must not be
// called from a loop.
func (g *Group) Close() {
	g.mutex.Lock()
	for _, listener := range g.listeners {
		_ = listener.Close() // Its owner may have closed it already.
	}
	g.listeners = nil
	g.mutex.Unlock()
	for _, loop := range g.loops {
		loop.stop()
	}
	g.running.Wait()
}
