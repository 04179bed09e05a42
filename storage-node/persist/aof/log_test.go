package aof

import (
	"testing"

	"shoal/storage-node/effect"
)

// testOwner remembers how far replies may leave.
type testOwner struct {
	t      *testing.T
	policy Policy
	safe   uint64
}

func (o *testOwner) Policy() Policy       { return o.policy }
func (o *testOwner) Safe(sequence uint64) { o.safe = sequence }
func (o *testOwner) Failed(err error)     { o.t.Error(err) }
func (o *testOwner) Recovered()           {}

// manualLog returns a started log without its goroutine, whose part the test plays.
func manualLog(t *testing.T, owner Owner) *Log {
	directory, err := Open(t.TempDir(), "logs", "log")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(directory.Close)
	increment, err := directory.Extend()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(increment.Close)
	log := NewLog(increment, 0, owner)
	log.started.Store(true)
	return log
}

func TestALoopWritesOnlyIfThatFreesRepliesOrBoundsTheBuffer(t *testing.T) {
	for _, test := range []struct {
		name          string
		policy        Policy
		size          int
		written, safe bool
	}{
		{"everysec", Policy{SyncEverySecond: true}, 10, true, true},
		{"always", Policy{SyncAlways: true}, 10, false, false},
		{"always, far behind", Policy{SyncAlways: true}, stallBytes, true, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			owner := &testOwner{t: t, policy: test.policy}
			log := manualLog(t, owner)
			log.Append(1, []effect.Effect{{Frame: make([]byte, test.size)}})
			log.Flush()
			if written, safe := log.Size() > 0, owner.safe == 1; written != test.written || safe != test.safe {
				t.Errorf("after Flush: written %v, safe %v", written, safe)
			}
			if !test.safe && len(log.wake) == 0 {
				t.Error("the log's goroutine was not woken")
			}
			if err := log.Sync(); err != nil || owner.safe != 1 || log.Size() < int64(test.size) {
				t.Errorf("after Sync: %d bytes, safe up to %d, %v", log.Size(), owner.safe, err)
			}
		})
	}
}
