package datatype

import (
	"bytes"
	"runtime"
	"strconv"
	"testing"
)

// fillers make each kind of collection, with a function that adds an element to it.
var fillers = []struct {
	name   string
	create func(limits *Limits) (Object, func(element []byte, number int))
}{
	{"hash", func(limits *Limits) (Object, func([]byte, int)) {
		hash := NewHash()
		return hash, func(element []byte, _ int) { hash.Set(element, element[len(element)/2:], limits) }
	}},
	{"set", func(limits *Limits) (Object, func([]byte, int)) {
		set := NewSet()
		return set, func(element []byte, _ int) { set.Add(element, limits) }
	}},
	{"sorted set", func(limits *Limits) (Object, func([]byte, int)) {
		set := NewSortedSet()
		return set, func(element []byte, number int) { set.Add(element, float64(uint32(number)*2654435761), limits) }
	}},
	{"list", func(limits *Limits) (Object, func([]byte, int)) {
		list := NewList()
		return list, func(element []byte, _ int) { list.Push(Left, element, limits) }
	}},
}

// fill adds count different elements, each a number after prefix.
func fill(add func([]byte, int), prefix []byte, count int) {
	element := append(make([]byte, 0, len(prefix)+maxIntegerLength), prefix...)
	for number := range count {
		add(strconv.AppendInt(element, int64(number), 10), number)
	}
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestSizeIsCloseToHeapUse(t *testing.T) {
	limits := DefaultLimits()
	for _, filler := range fillers {
		for _, shape := range []struct{ objects, elements, prefix int }{{4000, 10, 6}, {40, 600, 6}, {1, 40000, 6}, {1, 3000, 700}} {
			objects, claimed := make([]Object, shape.objects), 0
			before := liveHeap()
			for index := range objects {
				object, add := filler.create(&limits)
				fill(add, bytes.Repeat([]byte("p"), shape.prefix), shape.elements)
				objects[index] = object
				claimed += object.Size()
			}
			if used := liveHeap() - before; claimed < used*9/10 || claimed > used*11/10 {
				t.Errorf("%s %+v: Size adds up to %d, but the heap grew by %d", filler.name, shape, claimed, used)
			}
			runtime.KeepAlive(objects)
		}
	}
}

func TestSteadyUseAllocatesNothing(t *testing.T) {
	for _, length := range []int{10, 5000} {
		limits, element, value := DefaultLimits(), numbered(3), []byte("value")
		hash, set, sorted, list := numberedHash(length), NewSet(), NewSortedSet(), NewList()
		for number := range length {
			set.Add(numbered(number), &limits)
			sorted.Add(numbered(number), float64(number), &limits)
			list.Push(Left, element, &limits)
		}
		// The first round is not counted, and lets the buffers settle.
		allocations := testing.AllocsPerRun(2, func() {
			for round := range 3000 {
				hash.Set(element, value[:round%5], &limits)
				set.Remove(element)
				set.Add(element, &limits)
				sorted.Add(element, float64(round%7), &limits)
				for range sorted.Range(2, 8, round%2 == 0) {
					continue
				}
				list.Push(Left, element, &limits)
				list.Pop(Right)
			}
		})
		if allocations > 0 {
			t.Errorf("%v allocations with %d elements", allocations, length)
		}
	}
}
