package stats

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"shoal/internal/command"
)

func TestBucketsHoldTheirTimes(t *testing.T) {
	for took := time.Duration(0); took < time.Minute; took += took/50 + 1 {
		bucket := bucketOf(took)
		if end := bucketEnd(bucket); took >= end || end > took+max(took/8, tick) || bucket > 0 && took < bucketEnd(bucket-1) {
			t.Fatalf("%v is in bucket %d, which ends at %v", took, bucket, end)
		}
	}
	if bucketOf(-time.Second) != 0 || bucketOf(1<<63-1) != bucketCount-1 {
		t.Error("times out of range are not in the outermost buckets")
	}
}

func TestWorkersAddUp(t *testing.T) {
	commands, get := NewCommands(2), command.MustByName("get")
	var group sync.WaitGroup
	for goroutine := range 4 {
		group.Go(func() {
			for i := range 1000 {
				commands.Ran(goroutine%2, get, time.Duration(i+1)*time.Microsecond)
			}
		})
	}
	group.Wait()
	if total := commands.Total(); total != 4000 {
		t.Fatalf("%d calls", total)
	}
	for _, summary := range commands.All() {
		if median := summary.Percentile(50); median < 500*time.Microsecond || median > 563*time.Microsecond {
			t.Errorf("the median is %v", median)
		}
		for limit, calls := range summary.Doublings() {
			if want := 4 * min(int64((limit-1)/time.Microsecond), 1000); calls != want {
				t.Errorf("%d calls under %v, want %d", calls, limit, want)
			}
		}
	}
}

func TestErrorCodesAreBoundedAndPlain(t *testing.T) {
	var errors Errors
	for _, reply := range []string{"-ERR a\r\n", "-a:b c\r\n", "-\xff x\r\n", "-\r\n", "- \r\n", "-oneword\r\n"} {
		errors.Add([]byte(reply))
	}
	for i := range 1000 {
		errors.Add(fmt.Appendf(nil, "-E%d x\r\n", i))
	}
	if counts, total := errors.Counts(); len(counts) != maxErrorCodes || counts["ERR"] != 6 || counts["E0"] != 1 || total != 1006 {
		t.Errorf("%d errors: %v", total, counts)
	}
}

func TestLatencyKeepsTheWorstOfEachSecond(t *testing.T) {
	var latency Latency
	for second := range int64(200) {
		latency.Add("command", time.Unix(second, 0), time.Duration(1000-second))
		latency.Add("command", time.Unix(second, 1), 1)
	}
	event := latency.Events()[0]
	if len(event.History) != historyLength || event.History[0] != (Spike{40, 960}) || event.Worst != 1000 {
		t.Errorf("%+v", event)
	}
}

func BenchmarkRan(b *testing.B) {
	commands, get := NewCommands(1), command.MustByName("get")
	for b.Loop() {
		commands.Ran(0, get, 300)
	}
}
