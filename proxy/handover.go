package proxy

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// handover moves a subscriber from one source to a new home, with no message
// lost or repeated. For a moment it listens to both. It uses two markers, which
// the cluster bus carries in order with the other messages:
//
//  1. Once every proxy should be publishing on the home, one is published on the
//     old source. When the home has it, the home has all that was published there.
//  2. Then one is published on the home. The old source's messages are passed on
//     up to this marker, and the home's after it.
type handover struct {
	from, to *feed
	channel  string
	started  time.Duration
	// markersSent counts the markers. fromMarked and toMarked say where the second has come back.
	markersSent          int
	fromMarked, toMarked bool
	// backlog holds the home's messages: those after the second marker, or all until that comes.
	backlog [][]byte
	size    int
}

const (
	markerPrefix = "__shoal__:handover:"
	// publisherLag is how long other proxies may take to learn of a new home.
	publisherLag = 500 * time.Millisecond
	// handoverTime is how long the markers may take, before the home is listened to regardless.
	handoverTime = 5 * time.Second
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
	case h.markersSent == 0 && w.now()-h.started > publisherLag && h.from.confirmed() && h.to.confirmed():
		h.sendMarker(h.from)
	}
}

func (h *handover) sendMarker(f *feed) {
	h.markersSent++
	f.send("PUBLISH", h.channel, strconv.Itoa(h.markersSent))
}

func (h *handover) hearMarker(f *feed, frame []byte) {
	switch second := bytes.HasSuffix(frame, []byte("2\r\n")); {
	case second && f == h.to:
		h.toMarked, h.backlog, h.size = true, nil, 0
	case second:
		h.fromMarked = true
	case f == h.to:
		h.sendMarker(h.to)
	}
}

func (s *subscriber) startHandover(from, to *feed) {
	w := s.client.worker
	channel := fmt.Sprintf("%s%s:%d:%d", markerPrefix, w.proxy.id, s.client.id, w.now())
	s.handover = &handover{from: from, to: to, channel: channel, started: w.now()}
	for _, f := range []*feed{from, to} {
		f.send("SUBSCRIBE", channel)
		f.requestConfirmation(true)
	}
}

func (s *subscriber) cancelHandover() {
	for _, f := range []*feed{s.handover.from, s.handover.to} {
		f.send("UNSUBSCRIBE", s.handover.channel)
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
		if h != nil && direct && string(channel) == h.channel {
			h.hearMarker(f, frame)
			s.advanceHandover()
		}
	case h != nil && f == h.to:
		h.backlog, h.size = append(h.backlog, bytes.Clone(frame)), h.size+len(frame)
	case f.backend == s.source && (h == nil || !h.fromMarked):
		s.deliver(frame)
	}
}
