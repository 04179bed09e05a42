package proxy

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// handover moves a subscriber from one source to a new home, with no message
// lost or repeated. For a moment it listens to both, and publishes a marker on
// the new home, which the cluster bus carries to the old source in order with
// the other messages. It passes on the old source's messages up to the marker,
// and the home's after it.
type handover struct {
	from, to *feed
	marker   string
	started  time.Duration
	// published says that the marker has been sent, and fromMarked and toMarked that it has come back.
	published, fromMarked, toMarked bool
	// backlog holds the home's messages: those after the marker, or all until that comes.
	backlog [][]byte
	size    int
}

const (
	markerPrefix = "__shoal__:handover:"
	// handoverTime is how long the old source may take to bring the marker.
	handoverTime = time.Second
)

// chooseSource stops relying on a source that the cluster has given up on.
func (s *subscriber) chooseSource() {
	home := s.client.worker.home
	if s.handover != nil && s.handover.to.backend != home {
		s.cancelHandover()
	}
	if s.source == nil || s.source != home && (s.source.failed || s.source.retired || len(s.wanted[channels])+len(s.wanted[patterns]) == 0) {
		s.switchToHome()
	}
}

// replaceSource turns to another master when the connection to the source is lost.
func (s *subscriber) replaceSource() {
	masters := s.client.worker.masters()
	if s.handover != nil || len(masters) == 0 {
		s.switchToHome()
		return
	}
	s.source = masters[(slices.Index(masters, s.source)+1)%len(masters)]
}

func (s *subscriber) advanceHandover() {
	w, h := s.client.worker, s.handover
	if h == nil {
		from, to := s.feeds[s.source], s.feeds[w.home]
		if s.source == w.home || to == nil || to.conn == nil {
			return
		}
		if from == nil || from.conn == nil {
			s.switchToHome()
			return
		}
		s.startHandover(from, to)
		return
	}
	switch {
	case h.fromMarked && h.toMarked, w.now()-h.started > handoverTime, h.size > maxPushOutput:
		s.switchToHome()
	case !h.published && h.from.confirmed() && h.to.confirmed():
		h.published = true
		h.to.send("PUBLISH", h.marker, "")
	}
}

func (s *subscriber) startHandover(from, to *feed) {
	w := s.client.worker
	marker := fmt.Sprintf("%s%s:%d:%d", markerPrefix, w.proxy.id, s.client.id, w.now())
	s.handover = &handover{from: from, to: to, marker: marker, started: w.now()}
	for _, f := range []*feed{from, to} {
		f.send("SUBSCRIBE", marker)
		f.requestConfirmation(true)
	}
}

func (s *subscriber) cancelHandover() {
	for _, f := range []*feed{s.handover.from, s.handover.to} {
		f.send("UNSUBSCRIBE", s.handover.marker)
	}
	s.handover = nil
}

func (s *subscriber) switchToHome() {
	if h := s.handover; h != nil {
		s.cancelHandover()
		for _, frame := range h.backlog {
			s.deliver(frame)
		}
	}
	s.source, s.stale = s.client.worker.home, true
}

// hearPublished takes a published message, which every node brings. direct is
// false if it came through a pattern.
func (s *subscriber) hearPublished(f *feed, channel []byte, direct bool, frame []byte) {
	h := s.handover
	switch {
	case bytes.HasPrefix(channel, []byte(markerPrefix)):
		if h != nil && direct && string(channel) == h.marker {
			if f == h.to {
				h.toMarked, h.backlog = true, nil
			} else {
				h.fromMarked = true
			}
			s.advanceHandover()
		}
	case h != nil && f == h.to:
		h.backlog, h.size = append(h.backlog, bytes.Clone(frame)), h.size+len(frame)
	case f.backend == s.source && (h == nil || !h.fromMarked):
		s.deliver(frame)
	}
}
