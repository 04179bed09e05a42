package engine_test

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"shoal/internal/acl"
	"shoal/internal/netloop"
	"shoal/storage-node/commands"
	"shoal/storage-node/config"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
	"shoal/test/harness"
)

// recorder is a sink that keeps each batch as a line of text.
type recorder struct {
	mutex   sync.Mutex
	batches []string
}

func (r *recorder) Append(_ uint64, batch []effect.Effect) {
	var words []string
	for _, e := range batch {
		for line := range strings.FieldsSeq(string(e.Frame)) {
			if line[0] != '*' && line[0] != '$' {
				words = append(words, line)
			}
		}
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.batches = append(r.batches, strings.Join(words, " "))
}

func (r *recorder) String() string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return strings.Join(r.batches, "; ")
}

type fixture struct {
	*engine.Engine
	effects recorder
	connect func() *harness.Client
}

// start serves an engine on two loops. prepare adds the test's hooks.
func start(t *testing.T, prepare func(*engine.Engine)) *fixture {
	t.Parallel()
	loops, err := netloop.NewGroup(netloop.Options{Loops: 2})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(loops.Close)
	f := &fixture{Engine: engine.New(config.NewLive(config.Default()), acl.New(), loops.Loops())}
	commands.Register(f.Engine)
	f.Effects.Attach(&f.effects)
	prepare(f.Engine)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	loops.Serve(listener, f.Accept)
	f.connect = func() *harness.Client { return harness.Connect(t, listener.Addr().String()) }
	return f
}

func expectSilence(t *testing.T, client *harness.Client) {
	t.Helper()
	client.Timeout = 50 * time.Millisecond
	if reply, err := client.TryReceive(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v, %v while the reply should be held", reply, err)
	}
	client.Timeout = harness.Timeout
}

func (f *fixture) awaitSequence(t *testing.T, sequence uint64) {
	harness.Until(t, "the write has run", func() bool { return f.Effects.Sequence() == sequence })
}

func TestEffectsAreDeterministicAndBatched(t *testing.T) {
	f := start(t, func(*engine.Engine) {})
	client := f.connect()
	for line := range strings.SplitSeq("SET a 1 EXAT 4102444800; GET a; SETNX a 2; INCRBYFLOAT a 0.5; MULTI; INCR b; GETDEL a; EXEC; "+
		"SET c 1 PXAT 5; APPEND c x; EXPIRE b -1", "; ") {
		client.Must(strings.Fields(line))
	}
	const want = "SET a 1 PXAT 4102444800000; SET a 1.5 KEEPTTL; INCR b DEL a; SET c 1 PXAT 5; DEL c APPEND c x; DEL b"
	if got := f.effects.String(); got != want {
		t.Errorf("effects:\n got %s\nwant %s", got, want)
	}
}

func TestBarrierHoldsWritesAndTheReadsThatSawThem(t *testing.T) {
	var barrier *engine.Barrier
	f := start(t, func(e *engine.Engine) { barrier = e.NewBarrier(nil) })
	barrier.Engage(0)
	writer, reader := f.connect(), f.connect()
	writer.Send("SET", "k", "1")
	f.awaitSequence(t, 1)
	reader.Expect("nil", "GET", "elsewhere")
	reader.Send("GET", "k")
	expectSilence(t, writer)
	expectSilence(t, reader)
	barrier.Advance(1)
	writer.ExpectNext("+OK")
	reader.ExpectNext(`"1"`)

	writer.Send("SET", "k", "2")
	f.awaitSequence(t, 2)
	barrier.Fail(2, "")
	writer.ExpectClosed()
}

func TestPostponedCommandsRunInOrderAfterAWake(t *testing.T) {
	var closed atomic.Bool
	f := start(t, func(e *engine.Engine) {
		e.AddGuard(func(c *engine.Call) engine.Verdict {
			if closed.Load() && c.Spec.Name == "append" {
				return engine.Postpone
			}
			return engine.Proceed
		})
	})
	client := f.connect()
	closed.Store(true)
	client.SendRaw("SET k a\r\nAPPEND k b\r\nGET k\r\n")
	client.ExpectNext("+OK")
	expectSilence(t, client)
	f.connect().Expect(`"a"`, "GET", "k")
	closed.Store(false)
	f.Wake()
	client.ExpectNext("2")
	client.ExpectNext(`"ab"`)
}

func TestPauseStopsWritesAndExpiry(t *testing.T) {
	f := start(t, func(*engine.Engine) {})
	writer, reader := f.connect(), f.connect()
	writer.Must("SET", "old", "v", "PXAT", 5)
	resume := f.Pause(engine.PauseWrites)
	writer.Send("SET", "k", "v")
	reader.Expect("[nil nil]", "MGET", "old", "k")
	expectSilence(t, writer)
	if sequence := f.Effects.Sequence(); sequence != 1 {
		t.Errorf("the stream moved on to %d during a pause", sequence)
	}
	resume()
	writer.ExpectNext("+OK")
}

func TestAPostponedPopTakesNothingForAClientThatHasLeft(t *testing.T) {
	f := start(t, func(*engine.Engine) {})
	popper, other := f.connect(), f.connect()
	other.Must("RPUSH", "queue", "job")
	resume := f.Pause(engine.PauseWrites)
	popper.Send("BRPOP", "queue", 0)
	if err := popper.Conn.(*net.TCPConn).CloseWrite(); err != nil { // which is all that a node sees of a close
		t.Fatal(err)
	}
	popper.ExpectClosed()
	resume()
	other.Expect("1", "LLEN", "queue")
}

// sinkFunc is a sink that calls a function for each batch.
type sinkFunc func()

func (f sinkFunc) Append(uint64, []effect.Effect) { f() }

// A hand-over sends its last writes, and a failover fixes its offset, as soon as no lock is left.
func TestLocksLastUntilTheirWritesAreInTheStream(t *testing.T) {
	e := engine.New(config.NewLive(config.Default()), acl.New(), nil)
	commands.Register(e)
	e.SetRouter(func(*engine.Call) engine.Verdict { return engine.Proceed })
	var locked []bool
	sink := sinkFunc(func() { locked = append(locked, e.HasLocks(engine.AnySlot)) })
	e.Effects.Attach(&sink)

	holder := e.NewHolder(nil)
	plan, err := holder.Plan([]engine.Step{{Args: bytes.Fields([]byte("LPUSH queue job")), Protocol: 2}})
	if err == nil {
		_, err = holder.Lock(engine.LockRequest{Keys: plan.Keys, Writes: true, Check: func() error { return nil }})
	}
	if err == nil {
		_, err = holder.Run(plan, true)
	}
	if err != nil {
		t.Fatal(err)
	}
	if len(locked) != 1 || !locked[0] || e.HasLocks(engine.AnySlot) {
		t.Errorf("locked as each batch was appended: %v; afterwards: %v", locked, e.HasLocks(engine.AnySlot))
	}
}

func TestALongCommandLeavesItsLoopButKeepsTheNode(t *testing.T) {
	started, finish := make(chan struct{}), make(chan struct{})
	f := start(t, func(e *engine.Engine) {
		e.HandleCommand("eval", engine.Command{Long: true, Run: func(c *engine.Call) {
			c.Yield("BUSY testing")
			close(started)
			<-finish
			c.SetString(c.Args[1], c.Find(c.Args[1]), []byte("late"), 0)
			c.Changed(c.Args[1], engine.EventString, "set")
			c.OK()
		}})
	})
	if err := f.Config.Set(true, "busy-reply-threshold", "20"); err != nil {
		t.Fatal(err)
	}
	runner := f.connect()
	runner.SendRaw("INCR n\r\nMULTI\r\nEVAL k 0\r\nINCR n\r\nEXEC\r\nGET k\r\n")
	<-started
	for _, want := range []string{"1", "+OK", "+QUEUED", "+QUEUED"} {
		runner.ExpectNext(want)
	}
	for range 2 { // one for each loop
		f.connect().Expect("-BUSY testing", "GET", "n")
	}
	close(finish)
	runner.ExpectNext("[+OK 2]")
	runner.ExpectNext(`"late"`)
}

func TestReplayingAllocatesNothing(t *testing.T) {
	e := engine.New(config.NewLive(config.Default()), acl.New(), nil)
	commands.Register(e)
	discard := sinkFunc(func() {})
	e.Effects.Attach(&discard)
	session := e.NewSession(engine.SessionOptions{})
	defer session.Close()
	for _, line := range []string{"SET key value", "SET key value EX 100", "INCR counter", "HSET hash field value"} {
		args := bytes.Fields([]byte(line))
		if n := testing.AllocsPerRun(100, func() { session.Execute(args) }); n > 0 {
			t.Errorf("%s allocates %v times", line, n)
		}
	}
}
