package netloop

import (
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	maxEvents = 512
	// turnLength is how long a loop runs before it offers its processor to other goroutines. After twice
	// that, the runtime would take it by a signal and then watch the loop closely, which costs far more.
	turnLength = 5 * time.Millisecond
	// A gathering loop rests after a batch of few events. The kernel may add 50 µs to the rest.
	fewEvents  = 16
	gatherTime = 30 * time.Microsecond

	readEvents   = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET
	failedEvents = unix.EPOLLERR | unix.EPOLLHUP
)

// poller is a Loop's epoll. Descriptors are edge-triggered, so pausing and
// resuming reads costs no system call. Neither does the end of a batch.
type poller struct {
	epoll      int
	wakeUp     int // an eventfd
	endOfBatch func() bool
	due        bool          // endOfBatch is to be called after the present or next poll
	waitLimit  time.Duration // see limitWaits
	gathering  bool
}

// newPoller returns a poller that calls endOfBatch when asked to, and stops once
// that returns false.
func newPoller(endOfBatch func() bool) (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	wakeUp, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
	if err != nil {
		_ = unix.Close(epoll)
		return nil, os.NewSyscallError("eventfd", err)
	}
	p := &poller{epoll: epoll, wakeUp: wakeUp, endOfBatch: endOfBatch}
	if err := p.add(wakeUp); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) run(onEvent func(descriptor int, ready readiness)) error {
	events, turnBegan := make([]unix.EpollEvent, maxEvents), time.Now()
	for {
		if time.Since(turnBegan) > turnLength {
			runtime.Gosched()
			turnBegan = time.Now()
		}
		count, err := p.poll(events)
		if err != nil {
			return err
		}
		for _, event := range events[:count] {
			if int(event.Fd) == p.wakeUp {
				p.due = true // Each write is a new edge, so the counter need not be read.
				continue
			}
			onEvent(int(event.Fd), readiness{
				readable: event.Events&(unix.EPOLLIN|failedEvents) != 0,
				writable: event.Events&(unix.EPOLLOUT|failedEvents) != 0,
				hungUp:   event.Events&(unix.EPOLLRDHUP|failedEvents) != 0,
			})
		}
		if p.due || p.waitLimit > 0 {
			if p.due = false; !p.endOfBatch() {
				return nil
			}
		}
		if p.gathering && !p.due && count < fewEvents {
			rest := unix.NsecToTimespec(int64(gatherTime))
			_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&rest)), 0, 0)
		}
	}
}

// poll waits for events, unless the end of a batch is due.
func (p *poller) poll(events []unix.EpollEvent) (int, error) {
	first := unsafe.Pointer(unsafe.SliceData(events))
	var count uintptr
	var errno unix.Errno
	if p.due {
		count, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(first), maxEvents, 0, 0, 0)
	} else {
		milliseconds := ^uintptr(0) // for ever
		if p.waitLimit > 0 {
			milliseconds = uintptr(p.waitLimit/time.Millisecond) + 1
		}
		count, _, errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(first), maxEvents, milliseconds, 0, 0)
	}
	switch errno {
	case 0:
		return int(count), nil
	case unix.EINTR:
		return 0, nil
	}
	return 0, os.NewSyscallError("epoll_wait", errno)
}

// wake asks, from any goroutine, for a call of endOfBatch.
func (p *poller) wake() {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(p.wakeUp), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}

// endBatchSoon asks, from an event's callback, for a call of endOfBatch.
func (p *poller) endBatchSoon() { p.due = true }

func (p *poller) gather(on bool) { p.gathering = on }

const canLinger = true

// limitWaits bounds each wait, and has endOfBatch follow it. Zero ends that.
func (p *poller) limitWaits(limit time.Duration) { p.waitLimit = limit }

// yield asks, from endOfBatch, for another call after the next poll.
func (p *poller) yield() { p.due = true }

func (p *poller) add(descriptor int) error {
	return p.control(unix.EPOLL_CTL_ADD, descriptor, readEvents)
}

func (p *poller) watchWrites(descriptor int) error {
	return p.control(unix.EPOLL_CTL_MOD, descriptor, readEvents|unix.EPOLLOUT)
}

// remove must precede closing a descriptor: epoll keeps reporting it for as
// long as any duplicate is open.
func (p *poller) remove(descriptor int) { _ = p.control(unix.EPOLL_CTL_DEL, descriptor, 0) }

func (p *poller) control(operation, descriptor int, events uint32) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.epoll, operation, descriptor, &unix.EpollEvent{Fd: int32(descriptor), Events: events}))
}

func (p *poller) close() {
	_ = unix.Close(p.epoll)
	_ = unix.Close(p.wakeUp)
}
