package admin

import (
	"context"
	"log/slog"
	"strings"
	"sync"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

// stopping lets SHUTDOWN ABORT cancel the attempts that wait for replicas.
type stopping struct {
	shutdown func(context.Context, config.ShutdownFlags) error

	mutex    sync.Mutex
	attempts map[context.Context]context.CancelFunc
}

// Stop ends the node as SHUTDOWN does. After an error the node keeps serving.
// It must not be called on an event loop.
func (s *Server) Stop(flags config.ShutdownFlags) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	st := &s.stopping
	st.mutex.Lock()
	if st.attempts == nil {
		st.attempts = map[context.Context]context.CancelFunc{}
	}
	st.attempts[ctx] = cancel
	st.mutex.Unlock()

	err := st.shutdown(ctx, flags)
	if err != nil {
		slog.Error("cannot shut down, so still serving", "error", err)
	}
	st.mutex.Lock()
	defer st.mutex.Unlock()
	delete(st.attempts, ctx)
	return err
}

// abort reports whether there was anything to abort.
func (st *stopping) abort() bool {
	st.mutex.Lock()
	defer st.mutex.Unlock()
	for _, cancel := range st.attempts {
		cancel()
	}
	return len(st.attempts) > 0
}

var shutdownOptions = map[string]config.ShutdownFlags{
	"save": config.ShutdownSave, "nosave": config.ShutdownNoSave, "now": config.ShutdownNow, "force": config.ShutdownForce,
}

func (s *Server) shutdown(c *engine.Call) {
	var flags config.ShutdownFlags
	abort, valid := false, true
	for _, arg := range c.Args[1:] {
		option := strings.ToLower(string(arg))
		flags |= shutdownOptions[option]
		abort = abort || option == "abort"
		valid = valid && (option == "abort" || shutdownOptions[option] != 0)
	}
	switch {
	case !valid, abort && flags != 0, flags&config.ShutdownSave != 0 && flags&config.ShutdownNoSave != 0:
		c.Error(errSyntax)
	case abort && s.stopping.abort():
		c.OK()
	case abort:
		c.Error("ERR No shutdown in progress.")
	case !c.CanWait():
		c.Error("ERR SHUTDOWN without NOW or ABORT isn't allowed for DENY BLOCKING client")
	case flags&config.ShutdownNoSave == 0 && s.engine.Busy():
		c.Error("BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.")
	default:
		slog.Info("shutting down at a client's request", "client", c.Client.Address())
		// Success has no reply: the connection closes.
		c.Go(func(_ context.Context, reply *resp.Writer) {
			if s.Stop(flags) != nil {
				reply.Error("ERR Errors trying to SHUTDOWN. Check logs.")
			}
		})
	}
}

func (st *stopping) underWay() bool {
	st.mutex.Lock()
	defer st.mutex.Unlock()
	return len(st.attempts) > 0
}
