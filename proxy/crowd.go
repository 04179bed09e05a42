package proxy

// Most of an unpipelined request's cost is the kernel's: a wake-up, and a write
// to a node that carries little else. When many clients are waiting for the nodes,
// a new request would queue behind theirs anyway. So the loop then lets requests
// gather for a moment, and each wake-up and write serves more of them. With few
// clients waiting, nothing is delayed.

// crowd is how many waiting clients make the loop gather.
const crowd = 12

func (c *client) noteSent(r *request, l *link) {
	// A client on a private link may be blocked, which is no sign of load.
	if c.inFlight++; c.inFlight == 1 && !l.private {
		r.counted = true
		c.worker.countWaiting(+1)
	}
}

func (c *client) noteReturned(r *request) {
	if c.inFlight--; r.counted {
		r.counted = false
		c.worker.countWaiting(-1)
	}
}

func (w *worker) countWaiting(change int) {
	w.waiting += change
	w.loop.Gather(w.waiting >= crowd)
}
