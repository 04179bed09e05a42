package engine

import (
	"slices"
	"sync"
	"sync/atomic"

	"shoal/internal/resp"
	"shoal/storage-node/store"
)

// Tracking is a client's CLIENT TRACKING settings. It is never changed once set.
type Tracking struct {
	// Redirect is the client that receives the invalidations, or 0 for this one.
	Redirect uint64
	// Broadcast reports every key under one of the Prefixes, read or not.
	Broadcast bool
	Prefixes  []string
	OptIn     bool
	OptOut    bool
	NoLoop    bool
}

// tracking lists the clients that track. The keys that they have read are kept
// in the stripes, by client id, so that a client can leave without clearing them.
type tracking struct {
	mutex      sync.Mutex
	clients    map[*Client]struct{}
	broadcasts atomic.Pointer[[]*Client] // nil if there is none
}

// Tracking returns the client's settings, or nil if it does not track.
func (c *Client) Tracking() *Tracking { return c.tracking.Load() }

// SetTracking switches tracking on, or off with nil.
func (c *Client) SetTracking(settings *Tracking) {
	c.caching = c.caching && settings != nil
	if c.tracking.Swap(settings) == nil && settings == nil {
		return
	}
	t := &c.engine.tracking
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if settings == nil {
		delete(t.clients, c)
	} else {
		t.clients[c] = struct{}{}
	}
	var broadcasts []*Client
	if old := t.broadcasts.Load(); old != nil {
		broadcasts = slices.DeleteFunc(slices.Clone(*old), func(other *Client) bool { return other == c })
	}
	if settings != nil && settings.Broadcast {
		broadcasts = append(broadcasts, c)
	}
	if len(broadcasts) == 0 {
		t.broadcasts.Store(nil)
	} else {
		t.broadcasts.Store(&broadcasts)
	}
}

// InvertCaching makes the client's next command or transaction the exception to OptIn or OptOut.
func (c *Client) InvertCaching() { c.caching = true }

// CachingInverted reports whether InvertCaching holds for the current command.
func (c *Client) CachingInverted() bool { return c.caching }

// TrackingTotals returns the number of tracking clients and of tracked keys. It needs every stripe.
func (c *Call) TrackingTotals() (clients, keys int) {
	e := c.Engine
	for i := range e.stripes {
		keys += len(e.stripes[i].readers)
	}
	e.tracking.mutex.Lock()
	defer e.tracking.mutex.Unlock()
	return len(e.tracking.clients), keys
}

// trackKeys remembers that the client has read the command's keys.
func (c *Call) trackKeys() {
	settings, inverted := c.Client.tracking.Load(), c.Client.CachingInverted()
	if settings.Broadcast || settings.OptIn && !inverted || settings.OptOut && inverted {
		return
	}
	limit := (c.Settings.TrackingTableMaxKeys + store.Stripes - 1) / store.Stripes
	for _, position := range c.Keys {
		name := c.Args[position]
		s := &c.Engine.stripes[store.StripeOf(c.locate(name).Slot)]
		if s.readers == nil {
			s.readers = map[string]map[uint64]struct{}{}
		}
		if s.readers[string(name)] == nil {
			for victim := range s.readers {
				if limit == 0 || len(s.readers) < limit {
					break
				}
				c.Engine.invalidateReaders(s, []byte(victim), nil)
			}
			s.readers[string(name)] = map[uint64]struct{}{}
		}
		s.readers[string(name)][c.Client.ID] = struct{}{}
	}
}

func (c *Call) invalidate(s *stripe, name []byte) {
	c.Engine.invalidateReaders(s, name, c.Client)
	broadcasts := c.Engine.tracking.broadcasts.Load()
	if broadcasts == nil {
		return
	}
	covers := func(prefix string) bool { return len(name) >= len(prefix) && string(name[:len(prefix)]) == prefix }
	for _, client := range *broadcasts {
		if settings := client.tracking.Load(); settings != nil && slices.ContainsFunc(settings.Prefixes, covers) {
			client.sendInvalidation(name, false, c.Client)
		}
	}
}

func (e *Engine) invalidateReaders(s *stripe, name []byte, writer *Client) {
	for id := range s.readers[string(name)] {
		if client := e.Client(id); client != nil {
			client.sendInvalidation(name, false, writer)
		}
	}
	delete(s.readers, string(name))
}

func (e *Engine) invalidateAll() {
	for i := range e.stripes {
		e.stripes[i].readers = nil
	}
	e.tracking.mutex.Lock()
	defer e.tracking.mutex.Unlock()
	for client := range e.tracking.clients {
		client.sendInvalidation(nil, true, nil)
	}
}

// invalidationChannel carries invalidations to RESP2 clients.
const invalidationChannel = "__redis__:invalidate"

func (c *Client) sendInvalidation(name []byte, everything bool, writer *Client) {
	settings, receiver := c.tracking.Load(), c
	if settings == nil || settings.NoLoop && writer == c {
		return
	}
	if settings.Redirect != 0 {
		receiver = c.engine.Client(settings.Redirect)
	}
	if receiver == nil {
		c.Push(func(w *resp.Writer) {
			if w.RESP3() {
				w.Push(2)
				w.BulkString("tracking-redir-broken")
				w.Int(int64(settings.Redirect))
			}
		})
		return
	}
	receiver.Push(func(w *resp.Writer) {
		switch {
		case w.RESP3():
			w.Push(2)
			w.BulkString("invalidate")
		case settings.Redirect != 0 && receiver.status.subscribed():
			w.Push(3)
			w.BulkString("message")
			w.BulkString(invalidationChannel)
		default:
			return
		}
		if everything {
			w.Null()
		} else {
			w.Array(1)
			w.Bulk(name)
		}
	})
}
