//go:build !linux

package netloop

import (
	"os"
	"syscall"
	"time"

	gneterrors "github.com/panjf2000/gnet/v2/pkg/errors"
	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"github.com/panjf2000/gnet/v2/pkg/queue"
	"golang.org/x/sys/unix"
)

// poller adapts gnet's poller to a Loop. Descriptors are edge-triggered, so
// pausing and resuming reads costs no system call.
//
// gnet runs its tasks after a batch of events, which gives us the end of a
// batch. But a task queued by a task runs at once, with no poll in between, so
// work that must let I/O go first goes round through a pipe.
type poller struct {
	events     *netpoll.Poller
	endOfBatch queue.Func
	yieldRead  int
	yieldWrite int
}

// newPoller returns a poller that calls endOfBatch when woken, and stops once
// that returns false.
func newPoller(endOfBatch func() bool) (*poller, error) {
	events, err := netpoll.OpenPoller()
	if err != nil {
		return nil, err
	}
	pair, err := socketPair()
	if err != nil {
		_ = events.Close()
		return nil, err
	}
	p := &poller{events: events, yieldRead: pair[0], yieldWrite: pair[1]}
	p.endOfBatch = func(any) error {
		if endOfBatch() {
			return nil
		}
		return gneterrors.ErrEngineShutdown
	}
	if err := p.add(p.yieldRead); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) run(onEvent func(descriptor int, ready readiness)) error {
	var discard [64]byte
	err := p.events.Polling(func(descriptor int, event netpoll.IOEvent, flags netpoll.IOFlags) error {
		if descriptor == p.yieldRead {
			_, _ = readSocket(descriptor, discard[:])
			p.wake()
			return nil
		}
		failed := netpoll.IsErrorEvent(event, flags)
		onEvent(descriptor, readiness{
			readable: failed || netpoll.IsReadEvent(event),
			writable: failed || netpoll.IsWriteEvent(event),
			hungUp:   failed, // kqueue reports a hang-up as an error event.
		})
		return nil
	})
	if err == gneterrors.ErrEngineShutdown { //nolint:errorlint // It is our own value, unwrapped.
		return nil
	}
	return err
}

// wake asks, from any goroutine, for a call of endOfBatch.
func (p *poller) wake() { _ = p.events.Trigger(queue.HighPriority, p.endOfBatch, nil) }

// endBatchSoon asks, from an event's callback, for a call of endOfBatch.
func (p *poller) endBatchSoon() { p.wake() }

// gather does nothing, because gnet decides when to poll.
func (p *poller) gather(bool) {}

// yield asks, from endOfBatch, for another call after the next poll.
func (p *poller) yield() { _, _ = writeSocket(p.yieldWrite, []byte{0}) }

func (p *poller) add(descriptor int) error {
	return p.events.AddRead(&netpoll.PollAttachment{FD: descriptor}, true)
}

func (p *poller) watchWrites(descriptor int) error {
	return p.events.ModReadWrite(&netpoll.PollAttachment{FD: descriptor}, true)
}

// remove must precede closing a descriptor: epoll keeps reporting it for as
// long as any duplicate is open.
func (p *poller) remove(descriptor int) { _ = p.events.Delete(descriptor) }

func (p *poller) close() {
	_ = p.events.Close()
	_ = unix.Close(p.yieldRead)
	_ = unix.Close(p.yieldWrite)
}

// socketPair returns two connected non-blocking descriptors that no child inherits.
func socketPair() ([2]int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return pair, os.NewSyscallError("socketpair", err)
	}
	for _, descriptor := range pair {
		unix.CloseOnExec(descriptor)
		_ = unix.SetNonblock(descriptor, true) // It cannot fail on a fresh socket.
	}
	return pair, nil
}

// canLinger is false because this poller cannot limit its waits.
const canLinger = false

func (*poller) limitWaits(time.Duration) {}
