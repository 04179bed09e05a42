package replication

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

// Whatever is written, resized, opened and read, a cursor yields exactly the
// stream from its offset on, and the backlog holds no more than is needed.
func TestBacklogAgainstTheWholeStream(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type reader struct {
			*cursor
			lent []byte
		}
		size := int64(chunkSize)
		b := newBacklog(size)
		var stream []byte
		var readers []*reader
		t.Repeat(map[string]func(*rapid.T){
			"write": func(t *rapid.T) {
				data := bytes.Repeat([]byte{rapid.Byte().Draw(t, "byte"), 1, 2}, rapid.IntRange(1, chunkSize).Draw(t, "count"))
				b.relay(data, 0)
				stream = append(stream, data...)
			},
			"resize": func(t *rapid.T) {
				size = rapid.Int64Range(1, 3*chunkSize).Draw(t, "size")
				b.resize(size)
				needed := int64(len(stream)) - size
				for _, r := range readers {
					needed = min(needed, r.offset)
				}
				if start := b.held().start; start+chunkSize <= needed {
					t.Fatalf("holds from %d, but nothing before %d is needed", start, needed)
				}
			},
			"open": func(t *rapid.T) {
				offset, held := rapid.Int64Range(-1, int64(len(stream))+1).Draw(t, "offset"), b.held()
				c := b.open(offset)
				if (c != nil) != (offset >= held.start && offset <= int64(len(stream))) {
					t.Fatalf("open(%d) = %v with %+v", offset, c, held)
				}
				if c != nil {
					readers = append(readers, &reader{cursor: c})
				}
			},
			"read": func(*rapid.T) {
				for _, r := range readers {
					if r.unsent() > int64(len(r.lent)) {
						r.lent = r.next(len(r.lent))
					}
				}
			},
			"close": func(*rapid.T) {
				if len(readers) > 0 {
					readers[0].close()
					readers = readers[1:]
				}
			},
			"": func(t *rapid.T) {
				for _, r := range readers {
					if !bytes.HasPrefix(stream[r.offset:], r.lent) {
						t.Fatalf("wrong bytes at offset %d", r.offset)
					}
				}
			},
		})
	})
}

func TestRestartEndsCursors(t *testing.T) {
	b := newBacklog(chunkSize)
	c := b.open(0)
	ended := make(chan []byte)
	go func() { ended <- c.next(0) }()
	b.restart(500, 3)
	b.ping()
	if data := <-ended; data != nil {
		t.Errorf("a cursor of the old stream read %q of the new", data)
	}
}

func TestHistoryIncludesOnlyWhatWasShared(t *testing.T) {
	h := newHistory("old", true)
	h.fork("new", 100)
	if !h.includes("old", 100) || h.includes("old", 101) || !h.includes("NEW", 500) || h.includes("other", 0) {
		t.Errorf("wrong answers from %+v", h)
	}
	if h.widestID(100) != "old" || h.widestID(101) != "new" {
		t.Errorf("wrong widest id from %+v", h)
	}
}
