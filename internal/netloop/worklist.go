package netloop

// maxIdleWorklist is the most capacity that an emptied worklist keeps.
const maxIdleWorklist = 4096

// worklist is a queue that may be added to while it is being worked through.
// It swaps between two slices, so in a steady state it allocates nothing.
type worklist[T any] struct{ items, spare []T }

func (w *worklist[T]) add(item T) { w.items = append(w.items, item) }

func (w *worklist[T]) empty() bool { return len(w.items) == 0 }

// take empties the list. The caller hands the result to recycle when done.
func (w *worklist[T]) take() []T {
	items := w.items
	w.items, w.spare = w.spare, nil
	return items
}

func (w *worklist[T]) recycle(items []T) {
	if cap(items) <= maxIdleWorklist {
		clear(items)
		w.spare = items[:0]
	}
}

// drain visits the items present now. Those added meanwhile stay in the list.
func (w *worklist[T]) drain(visit func(T)) {
	if w.empty() {
		return
	}
	items := w.take()
	for _, item := range items {
		visit(item)
	}
	w.recycle(items)
}
