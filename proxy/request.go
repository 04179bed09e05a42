package proxy

import (
	"iter"
	"time"

	"shoal/internal/buffers"
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/catalog"
)

type requestState uint8

const (
	// At first a request waits for a reply from something other than a link.
	_ requestState = iota
	// held requests have not run, and wait to be sent.
	held
	inFlight
	answered
)

// request is one place in a client's queue of replies.
type request struct {
	next       *request // in the client's queue
	nextOnLink *request
	client     *client
	spec       *command.Spec
	// data is the command, or a transaction's commands, kept in case it must be
	// sent again. Once answered it is the reply, if that cannot be written yet.
	data  []byte
	state requestState
	// write says that running it twice could differ from running it once.
	write bool
	// silent says that the client gets no reply.
	silent bool
	// followed says that the client sent more along with it, so its reply may wait a moment for the next.
	followed bool
	// severalKeys and severalSlots describe the keys. slot is that of the first.
	severalKeys, severalSlots bool
	fromReplica               bool
	// counted says that it stands for its client in worker.waiting.
	counted bool
	slot    int

	// queued counts the replies that a transaction gets before that of EXEC.
	// preceding counts those and the preamble's that are still to come.
	queued, preceding int32
	// backend is where it was last sent, and end the link's offset after it.
	backend *backend
	end     uint64
	// heldSince starts the time that it may spend waiting to be sent.
	heldSince time.Duration
	sampledAt time.Duration

	// fanout is set in the parts of a split command, and positions then says
	// which of the command's keys the part has.
	fanout    *fanout
	positions []int32
	options   *options
}

// options are what few requests need.
type options struct {
	// target overrides the owner of the slot.
	target *backend
	// asking says that target is importing the slot; asked that it once was.
	asking, asked bool
	// askedAt and askedIn are the time and the generation of that ASK.
	askedAt time.Duration
	askedIn uint32
	// private and shared insist on a kind of link.
	private, shared bool
	caching         bool
	// bySlot says that the request must not be sent with keys of several slots.
	bySlot bool
	// isolated makes it the client's only request under way.
	isolated bool
	// everyShard marks a transaction with a command on the whole keyspace.
	everyShard bool
	// locked says that its reply is a node's LOCKED.
	locked bool
	// watched marks a transaction, or a further WATCH, that is valid only on the link that ran WATCH.
	watched bool
	// selects marks a transaction that has a SELECT.
	selects bool
	// yields lets messages be written while the request is waiting.
	yields bool
	// scripts must be loaded first. reloaded says that they were, in vain.
	scripts  []*catalog.Script
	reloaded bool
	blocking *blocking
	// then sees the reply and returns the one that the client gets.
	then func(reply []byte) []byte
}

const (
	// smallData is the size of the buffer that a request keeps for good.
	smallData = 256
	// maxFree bounds each list of things kept for reuse.
	maxFree = 4096
)

// freeList keeps objects for reuse on one loop.
type freeList[T any] struct{ items []*T }

func (f *freeList[T]) get() *T {
	last := len(f.items) - 1
	if last < 0 {
		return new(T)
	}
	item := f.items[last]
	f.items = f.items[:last]
	return item
}

func (f *freeList[T]) put(item *T, limit int) {
	if len(f.items) < limit {
		f.items = append(f.items, item)
	}
}

type pools struct {
	freeRequests     freeList[request]
	freeOptions      freeList[options]
	freeFanouts      freeList[fanout]
	freeGuards       freeList[guard]
	freeTransactions freeList[transaction]
}

// setData replaces r.data with a copy of data, which may be part of it.
func (r *request) setData(data []byte) {
	if len(data) > cap(r.data) {
		r.reserve(len(data))
	}
	r.data = append(r.data[:0], data...)
}

// reserve empties r.data and makes room for size bytes.
func (r *request) reserve(size int) {
	if size > cap(r.data) {
		r.releaseData()
		r.data = buffers.Get(max(size, smallData))
	}
	r.data = r.data[:0]
}

func (r *request) releaseData() {
	buffers.Put(r.data)
	r.data = nil
}

// with returns the request's options, which it gives it if it has none.
func (r *request) with() *options {
	if r.options == nil {
		r.options = r.client.worker.freeOptions.get()
	}
	return r.options
}

func (w *worker) recycle(r *request) {
	if cap(r.data) > smallData {
		r.releaseData()
	}
	if r.options != nil {
		clear(r.options.scripts)
		*r.options = options{scripts: r.options.scripts[:0]}
		w.freeOptions.put(r.options, maxFree)
	}
	if cap(r.positions) > smallData {
		r.positions = nil
	}
	*r = request{data: r.data[:0], positions: r.positions[:0]}
	w.freeRequests.put(r, maxFree)
}

// commandsIn yields the commands of frames that the proxy has already accepted.
// The arguments are valid until the next one.
func commandsIn(frames []byte, scratch [][]byte) iter.Seq2[*command.Spec, [][]byte] {
	return func(yield func(*command.Spec, [][]byte) bool) {
		var parser resp.Parser
		for len(frames) > 0 {
			args, length, _ := parser.Parse(frames, scratch)
			if length == 0 || !yield(command.Lookup(args), args) {
				return
			}
			frames, scratch = frames[length:], args
		}
	}
}

// keys returns the keys of a request that has not been answered. They alias r.data.
func (r *request) keys() (keys [][]byte) {
	for spec, args := range commandsIn(r.data, nil) {
		for _, position := range spec.Keys(args, nil) {
			keys = append(keys, args[position])
		}
	}
	return keys
}

// mayBlockFor returns how long the node may rightly say nothing.
func (r *request) mayBlockFor() time.Duration {
	if r.options == nil || r.options.blocking == nil {
		return 0
	}
	return r.options.blocking.timeout
}
