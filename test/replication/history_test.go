package replication

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"shoal/test/harness"
)

// access is a SET of a value that is never used again, or a GET with what it returned.
type access struct {
	key, value string
	write      bool
}

// registers is the model: each key is a register on one machine.
var registers = porcupine.Model{
	Partition: func(history []porcupine.Operation) [][]porcupine.Operation {
		byKey := map[string][]porcupine.Operation{}
		for _, operation := range history {
			key := operation.Input.(access).key
			byKey[key] = append(byKey[key], operation)
		}
		return slices.Collect(maps.Values(byKey))
	},
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

// workload is clients that use whichever member of a shard will serve them, and
// stay with it for as long as it does. Besides the registers they increment one
// counter, on which a lost write shows as a number that is handed out twice.
type workload struct {
	addresses []string
	began     time.Time
	stopping  atomic.Bool
	clients   sync.WaitGroup

	mutex      sync.Mutex
	history    []porcupine.Operation
	increments []int64
}

const unknownOutcome = math.MaxInt64

func startWorkload(t *testing.T, s *shard, seed uint64) *workload {
	w := &workload{began: time.Now()}
	for _, m := range s.members {
		w.addresses = append(w.addresses, m.Addr)
	}
	for client := range 5 {
		w.clients.Go(func() { w.run(client, rand.New(rand.NewPCG(seed, uint64(client)))) })
	}
	t.Cleanup(w.stop)
	return w
}

func (w *workload) stop() {
	w.stopping.Store(true)
	w.clients.Wait()
}

func (w *workload) run(client int, random *rand.Rand) {
	for serial := 0; !w.stopping.Load(); time.Sleep(10 * time.Millisecond) {
		// Some clients are quick to try elsewhere, and some wait for a late reply.
		patience := time.Duration(1+client*client) * 250 * time.Millisecond
		c, err := harness.Dial(w.addresses[random.IntN(len(w.addresses))], patience)
		if err != nil {
			continue
		}
		for served := true; served && !w.stopping.Load(); time.Sleep(5 * time.Millisecond) {
			serial++
			served = w.step(c, random, fmt.Sprintf("%d.%d", client, serial))
		}
		c.Close()
	}
}

// step runs and records one command, and reports whether it was served.
func (w *workload) step(c *harness.Client, random *rand.Rand, unique string) bool {
	a := access{key: fmt.Sprintf("{a}%d", random.IntN(4))}
	command := []any{"GET", a.key}
	switch random.IntN(4) {
	case 0:
		command = []any{"INCR", "{a}counter"}
	case 1:
		a.write, a.value, command = true, unique, []any{"SET", a.key, unique}
	}
	operation := porcupine.Operation{Call: int64(time.Since(w.began))}
	reply, err := c.TryDo(command...)
	operation.Return = int64(time.Since(w.began))
	served := err == nil && reply.Err() == nil

	w.mutex.Lock()
	defer w.mutex.Unlock()
	switch {
	case served && command[0] == "INCR":
		w.increments = append(w.increments, reply.Int)
		return true
	case served && !a.write:
		a.value = reply.Text
	case served:
	case a.write && (err != nil || strings.HasPrefix(reply.Text, "ERR outcome unknown")):
		operation.Return = unknownOutcome
	default:
		return false // refused, so it must have had no effect
	}
	operation.Input = a
	w.history = append(w.history, operation)
	return served
}

func (w *workload) acknowledged() int {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return len(w.increments)
}

// awaitProgress waits until some more writes have been acknowledged.
func (w *workload) awaitProgress(t *testing.T) {
	t.Helper()
	w.awaitWrites(t, 15)
}

func (w *workload) awaitWrites(t *testing.T, count int) {
	t.Helper()
	goal := w.acknowledged() + count
	harness.Until(t, "writes are acknowledged", func() bool { return w.acknowledged() >= goal })
}

// verdict stops the clients and judges all that they saw.
func (w *workload) verdict(t *testing.T) (linearizable bool, lost int) {
	t.Helper()
	w.stop()
	// A write of unknown outcome that nobody read may as well not have happened.
	read := map[string]bool{}
	for _, operation := range w.history {
		if a := operation.Input.(access); !a.write {
			read[a.value] = true
		}
	}
	history := slices.DeleteFunc(w.history, func(operation porcupine.Operation) bool {
		return operation.Return == unknownOutcome && !read[operation.Input.(access).value]
	})
	result := porcupine.CheckOperationsTimeout(registers, history, harness.Timeout)
	if result == porcupine.Unknown {
		t.Fatalf("the history of %d operations could not be checked in time", len(history))
	}
	lost = len(w.increments) - len(slices.Compact(slices.Sorted(slices.Values(w.increments))))
	t.Logf("%d operations, %s; %d of %d acknowledged increments lost", len(history), result, lost, len(w.increments))
	return result == porcupine.Ok, lost
}
