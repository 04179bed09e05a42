package datatype

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"
)

// BenchmarkWrite writes random elements out of 100,000, as redis-benchmark -r 100000 does.
func BenchmarkWrite(b *testing.B) {
	limits, elements := DefaultLimits(), make([][]byte, 100000)
	for number := range elements {
		elements[number] = numbered(number)
	}
	for _, filler := range fillers {
		b.Run(filler.name, func(b *testing.B) {
			b.ReportAllocs()
			_, add := filler.create(&limits)
			for b.Loop() {
				add(elements[rand.IntN(len(elements))], rand.Int())
			}
		})
	}
}

// BenchmarkSmall builds collections of ten elements.
func BenchmarkSmall(b *testing.B) {
	limits := DefaultLimits()
	for _, filler := range fillers {
		b.Run(filler.name, func(b *testing.B) {
			size := 0
			for b.Loop() {
				object, add := filler.create(&limits)
				fill(add, []byte("field:"), 10)
				size = object.Size()
			}
			b.ReportMetric(float64(size), "B/collection")
		})
	}
}

// BenchmarkTenMillion builds collections of ten million elements. Run it with -benchtime 1x.
func BenchmarkTenMillion(b *testing.B) {
	const count = 10_000_000
	limits := DefaultLimits()
	for _, filler := range fillers {
		b.Run(filler.name, func(b *testing.B) {
			for b.Loop() {
				object, add := filler.create(&limits)
				b.ReportMetric(float64(timed(func() { fill(add, []byte("element:"), count) }))/count, "ns/element")
				b.ReportMetric(float64(object.Size())/count, "B/element")
				runtime.GC()
				b.ReportMetric(float64(timed(runtime.GC).Microseconds()), "µs/collection-cycle")
				b.ReportMetric(float64(timed(func() { object.Clone() }).Microseconds()), "µs/clone")
				b.ReportMetric(float64(timed(func() { add([]byte("another"), 1) }).Microseconds()), "µs/write-after-clone")
				if object.Len() != count+1 {
					b.Fatalf("the collection has %d elements", object.Len())
				}
			}
		})
	}
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}
