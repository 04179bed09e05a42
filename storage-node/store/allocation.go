package store

import "math/bits"

const (
	largestSizeClass = 32 << 10
	pageSize         = 8 << 10
)

// sizeClasses maps a size, in units of 8 bytes, to what the runtime allocates for it.
var sizeClasses = func() (classes [largestSizeClass/8 + 1]uint16) {
	class := 0
	for i := range classes {
		if i*8 > class {
			class = cap(append([]byte(nil), make([]byte, i*8)...))
		}
		classes[i] = uint16(min(class, largestSizeClass))
	}
	return classes
}()

func allocationSize(size int) int {
	if size <= largestSizeClass {
		return int(sizeClasses[(size+7)/8])
	}
	return roundUp(size, pageSize)
}

// packedSize gives a large raw string up to a quarter more than it needs, so
// that appending takes amortised constant time. Size classes do that for small ones.
func packedSize(size int, raw bool) int {
	if size > largestSizeClass && raw {
		return roundUp(size, 1<<(bits.Len(uint(size-1))-3))
	}
	return allocationSize(size)
}

func roundUp(size, powerOfTwo int) int { return (size + powerOfTwo - 1) &^ (powerOfTwo - 1) }

// A bin keeps a few of the small entries that a stripe has let go, so that the
// next ones of their sizes need no allocation. Where keys come and go or change
// their sizes, as in a cache, that leaves the collector little to do.
//
// A command may go on reading an entry that it has replaced or deleted, so an
// entry is not used again before the stripe has been released: see Reclaim.
type bin struct {
	retired, free uint32 // sets of places
	evicted       uint8  // the place that was last taken over in a full bin
	sizes         [binPlaces]uint16
	entries       [binPlaces]*Entry
}

const (
	binPlaces     = 32
	largestBinned = 1536
)

// retire takes an entry that neither the keyspace nor a snapshot holds any longer.
func (b *bin) retire(e *Entry) {
	size := e.Size()
	if e.Boxed() || size > largestBinned {
		return
	}
	place := bits.TrailingZeros32(^(b.retired | b.free))
	if place == binPlaces {
		b.evicted = (b.evicted + 1) % binPlaces
		place = int(b.evicted)
	}
	b.entries[place], b.sizes[place] = e, uint16(size)
	b.retired, b.free = b.retired|1<<place, b.free&^(1<<place)
}

// take returns size zero bytes that begin with a head.
func (b *bin) take(size int) *Entry {
	for places := b.free; places != 0; places &= places - 1 {
		if place := bits.TrailingZeros32(places); int(b.sizes[place]) == size {
			e := b.entries[place]
			b.entries[place], b.free = nil, b.free&^(1<<place)
			clear(e.span(0, size))
			return e
		}
	}
	return allocateEntry(size)
}

// Reclaim lets the memory of the entries that have left these stripes be used
// again. The caller is about to release them, and has finished with every entry.
func (k *Keyspace) Reclaim(stripes LockSet) {
	for stripe := range stripes.All() {
		if b := &k.stripes[stripe].bin; b.retired != 0 {
			b.retired, b.free = 0, b.free|b.retired
		}
	}
}
