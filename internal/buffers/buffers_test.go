package buffers

import (
	"bytes"
	"testing"
	"testing/synctest"
	"time"
)

// inBubble lets the sweeps end before the next test.
func inBubble(t *testing.T, test func(*testing.T)) {
	synctest.Test(t, func(t *testing.T) {
		test(t)
		time.Sleep(3 * sweepInterval)
		if Idle() != 0 {
			t.Errorf("%d unused bytes are still kept", Idle())
		}
	})
}

func TestEverySizeFitsAndIsReused(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		for size := 1; size < 8<<20; size += size/7 + 1 {
			buffer := Get(size)
			if len(buffer) != 0 || cap(buffer) < size || size > Large && cap(buffer) > size*5/4 {
				t.Fatalf("asked for %d, got length %d and capacity %d", size, len(buffer), cap(buffer))
			}
			if Put(buffer); size >= Large && &Get(size)[:1][0] != &buffer[:1][0] {
				t.Fatalf("a buffer for %d bytes was not reused", size)
			}
		}
	})
}

func TestOnlyWhatIsInUseIsKept(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		if Put(make([]byte, 16<<20)); Idle() != 0 {
			t.Fatal("a size that nobody asked for is kept")
		}
		var lent [][]byte
		for range 300 {
			lent = append(lent, Get(1<<20))
		}
		for _, buffer := range lent {
			Put(buffer)
		}
		if Idle() != maxShelved {
			t.Fatalf("%d bytes are kept, not %d", Idle(), maxShelved)
		}
		for range 30 {
			Put(Get(1 << 20))
			time.Sleep(sweepInterval / 10)
		}
		if Idle() != 1<<20 {
			t.Fatalf("%d bytes are kept for one buffer in use", Idle())
		}
	})
}

func TestGrowKeepsContentAndIsLinear(t *testing.T) {
	piece, copies := bytes.Repeat([]byte("abc"), Large), 0
	var buffer []byte
	for range 200 {
		grown := Grow(buffer, len(piece))
		if cap(grown) != cap(buffer) {
			copies++
		}
		buffer = append(grown, piece...)
	}
	if !bytes.Equal(buffer, bytes.Repeat(piece, 200)) || copies > 15 {
		t.Fatalf("%d bytes after %d copies", len(buffer), copies)
	}
}
