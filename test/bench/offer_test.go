package bench_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"shoal/internal/resp"
	"shoal/test/harness"
)

const offerConnections = 50

// An offer is an open loop of load. Pipelines fall due at random moments, whatever has become of the earlier
// ones, and each wait counts from that moment. So a server that stalls is charged for every request that it
// holds up, where redis-benchmark would just stop sending.
type offer struct {
	rate     int // requests a second
	pipeline int
	duration time.Duration
	command  func(dst []byte, random *rand.Rand) []byte
	reply    string // to every command
}

// setOf returns a command that gives one of so many keys a value of a size in a range.
func setOf(keys, smallest, largest int) func([]byte, *rand.Rand) []byte {
	value := bytes.Repeat([]byte("w"), largest)
	return func(dst []byte, random *rand.Rand) []byte {
		return resp.AppendCommand(dst, []byte("SET"), keyName(random.IntN(keys)), value[:smallest+random.IntN(largest-smallest+1)])
	}
}

// compare gives the servers their turns, with one schedule for each round. The figures are the given quantiles
// of the waits in milliseconds, and then the CPU µs a request.
func (o offer) compare(b *testing.B, rounds int, servers []*harness.Server, shares ...float64) []turns {
	played := map[*harness.Server]uint64{}
	return playRounds(rounds, servers, func(server *harness.Server) (result figures) {
		played[server]++
		schedule := o.schedule(rand.New(rand.NewPCG(played[server], uint64(o.duration))))
		before := server.CPUTime()
		waits, err := o.play(server.Port, schedule)
		if err != nil {
			b.Fatalf("offering load to %s: %v", server.Name, err)
		}
		used := server.CPUTime() - before
		for _, share := range shares {
			result = append(result, quantile(waits, share))
		}
		return append(result, float64(used.Microseconds())/float64(len(waits)))
	})
}

// An arrival is one pipeline of a schedule.
type arrival struct {
	due      time.Duration
	requests []byte
}

// schedule makes all requests beforehand, so that playing them allocates nothing.
func (o offer) schedule(random *rand.Rand) (arrivals []arrival) {
	meanGap := float64(time.Second) * float64(o.pipeline) / float64(o.rate)
	var requests []byte
	for due := time.Duration(0); due < sized(o.duration); due += time.Duration(random.ExpFloat64() * meanGap) {
		requests = requests[:0]
		for range o.pipeline {
			requests = o.command(requests, random)
		}
		arrivals = append(arrivals, arrival{due, bytes.Clone(requests)})
	}
	return arrivals
}

// play returns each request's wait. It makes its own system calls, since Go's timers are up to a millisecond late.
func (o offer) play(port int, schedule []arrival) ([]float64, error) {
	var lines []*line
	var sockets unix.FdSet
	highest := 0
	for range offerConnections {
		l, err := dialLine(port)
		if err != nil {
			return nil, err
		}
		defer unix.Close(l.socket)
		l.dues = make([]time.Duration, 0, (len(schedule)/offerConnections+1)*o.pipeline)
		lines, highest = append(lines, l), max(highest, l.socket)
		sockets.Set(l.socket)
	}
	waits, buffer := make([]float64, 0, len(schedule)*o.pipeline), make([]byte, 64<<10)
	expected := bytes.Repeat([]byte(o.reply), len(buffer)/len(o.reply)+2)
	runtime.GC()
	began := time.Now().Add(20 * time.Millisecond) // by when the server has accepted the connections
	for sent := 0; len(waits) < cap(waits); {
		if sent < len(schedule) && time.Since(began) >= schedule[sent].due {
			if err := lines[sent%len(lines)].send(schedule[sent], o.pipeline); err != nil {
				return nil, err
			}
			sent++
		}
		patience := harness.Timeout
		if sent < len(schedule) {
			patience = max(schedule[sent].due-time.Since(began), 0)
		}
		ready, timeout := sockets, unix.NsecToTimeval(patience.Nanoseconds())
		switch count, err := unix.Select(highest+1, &ready, nil, nil, &timeout); {
		case errors.Is(err, unix.EINTR):
			continue
		case err != nil:
			return nil, err
		case count == 0 && sent == len(schedule):
			return nil, fmt.Errorf("%d requests got no answer", cap(waits)-len(waits))
		}
		for _, l := range lines {
			if !ready.IsSet(l.socket) {
				continue
			}
			size, err := unix.Read(l.socket, buffer)
			if size <= 0 || !bytes.HasPrefix(expected[l.partial:], buffer[:size]) {
				return nil, errors.Join(fmt.Errorf("got %.200q, want replies of %q", buffer[:max(size, 0)], o.reply), err)
			}
			now := time.Since(began)
			for l.partial += size; l.partial >= len(o.reply); l.partial -= len(o.reply) {
				waits, l.dues = append(waits, milliseconds(now-l.dues[0])), l.dues[1:]
			}
		}
	}
	return waits, nil
}

// A line is one blocking connection of an offer.
type line struct {
	socket  int
	dues    []time.Duration // of the unanswered requests
	partial int             // how many bytes of the next reply have come
}

func dialLine(port int) (*line, error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	if err != nil {
		return nil, err
	}
	err = unix.Connect(socket, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port})
	timeout := unix.NsecToTimeval(harness.Timeout.Nanoseconds())
	if err = errors.Join(err, unix.SetsockoptInt(socket, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptTimeval(socket, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &timeout)); err != nil {
		return nil, errors.Join(err, unix.Close(socket))
	}
	return &line{socket: socket}, nil
}

func (l *line) send(next arrival, count int) error {
	for range count {
		l.dues = append(l.dues, next.due)
	}
	for rest := next.requests; len(rest) > 0; {
		size, err := unix.Write(l.socket, rest)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		rest = rest[max(size, 0):]
	}
	return nil
}
