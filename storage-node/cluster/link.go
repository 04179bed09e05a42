package cluster

// Each link has a goroutine that reads and one that writes, with a bounded queue
// before the writer. Nobody else waits for a peer: one that falls behind loses its link.

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"shoal/storage-node/bus"
	"shoal/storage-node/transport"
)

const (
	// defaultQueueLimit stands in when cluster-link-sendbuf-limit is zero.
	defaultQueueLimit = 256 << 20
	// keptBufferSize is the largest buffer that an idle link keeps.
	keptBufferSize = 64 << 10
	// These bound a peer that has been let in but is not a member.
	strangerQueueLimit = 8 << 10
	strangerFrameLimit = 256 << 10
	strangerPatience   = 30 * time.Second
	// maxBacklog is how many messages are taken in while the driver is busy with the disk.
	maxBacklog = 4096
)

type link struct {
	id     bus.LinkID
	life   context.Context
	cancel context.CancelFunc
	wake   chan struct{}

	// Guarded by the Cluster's mutex.
	inbound bool
	peer    *transport.BusConn // nil until the handshake is over
	sender  string             // the ID in the last message that arrived

	mutex   sync.Mutex
	queue   []byte
	writing int // bytes that the writer has taken from the queue
}

// addLink registers a link, on which frames may be queued before it is connected. The mutex is held.
func (c *Cluster) addLink(id bus.LinkID) *link {
	l := &link{id: id, wake: make(chan struct{}, 1)}
	l.life, l.cancel = context.WithCancel(context.Background())
	c.links[id] = l
	return l
}

func (c *Cluster) removeLink(l *link) {
	l.cancel()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	delete(c.links, l.id)
	c.machine.Closed(c.now(), l.id)
}

// send queues a frame. One frame is taken whatever its size. The mutex is held.
func (c *Cluster) send(id bus.LinkID, frame []byte) {
	l := c.links[id]
	if l == nil || l.life.Err() != nil {
		return
	}
	limit := cmp.Or(c.engine.Config.Get().ClusterLinkSendbufLimit, defaultQueueLimit)
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.inbound && len(l.queue) > strangerQueueLimit && c.isStranger(l) {
		l.cancel()
		return
	}
	if int64(len(l.queue)) > limit {
		slog.Warn("dropping a cluster link whose peer does not keep up: see cluster-link-sendbuf-limit", "queued", len(l.queue))
		c.overflows++
		l.cancel()
		return
	}
	l.queue = append(l.queue, frame...)
	wake(l.wake)
}

// buffered returns the bytes that a link has yet to send, and the memory that holds them.
func (l *link) buffered() (used, allocated int) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return len(l.queue) + l.writing, cap(l.queue) + l.writing
}

// serve runs a connected link until it ends, and reports whether a member spoke on it.
func (c *Cluster) serve(l *link, conn *transport.BusConn) (answered bool) {
	context.AfterFunc(l.life, func() { conn.Close() })
	c.mutex.Lock()
	l.peer = conn
	l.review(c.engine.Config.Get()) // The secrets may have changed during the handshake.
	c.mutex.Unlock()
	go l.write(conn)
	reader := bufio.NewReaderSize(conn, 8<<10)
	var frame bytes.Buffer
	stranger := func() bool {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		return c.isStranger(l)
	}
	idle := time.AfterFunc(strangerPatience, func() {
		if stranger() {
			l.cancel()
		}
	})
	defer idle.Stop()
	for {
		message, err := readMessage(reader, &frame, stranger)
		if err != nil {
			if broken := new(net.OpError); !errors.Is(err, io.EOF) && !errors.As(err, &broken) {
				c.complaints.add("closing a cluster link", conn.RemoteAddr(), err)
			}
			return answered
		}
		if c.receive(l, message) {
			answered = true
		} else {
			idle.Reset(strangerPatience)
		}
		if frame.Cap() > keptBufferSize {
			frame = bytes.Buffer{}
		}
	}
}

// isStranger reports whether a link's peer is not a member. That is looked up when it matters, because
// a link that began with a MEET may carry nothing more until long after its peer has joined. The mutex is held.
func (c *Cluster) isStranger(l *link) bool {
	node := c.machine.Node(l.sender)
	return node == nil || node.Is(bus.FlagHandshake|bus.FlagMyself)
}

// readMessage reads one frame into frame, which grows only as bytes arrive.
func readMessage(reader *bufio.Reader, frame *bytes.Buffer, stranger func() bool) (*bus.Message, error) {
	prefix, err := reader.Peek(bus.PrefixLength)
	if err != nil {
		return nil, err
	}
	length, err := bus.FrameLength(prefix)
	if err != nil {
		return nil, err
	}
	if length > strangerFrameLimit && stranger() {
		return nil, errors.New("a node that is not a member sent a large frame")
	}
	frame.Reset()
	if _, err := io.CopyN(frame, reader, int64(length)); err != nil {
		return nil, err
	}
	return bus.Decode(frame.Bytes())
}

// receive hands a message to the Machine, and reports whether a member sent it.
func (c *Cluster) receive(l *link, message *bus.Message) (member bool) {
	c.mutex.Lock()
	for c.backlog >= maxBacklog && !c.stopped {
		c.drained.Wait()
	}
	l.sender = message.Sender
	member = c.machine.Receive(c.now(), l.id, message)
	if c.machine.Pending() {
		c.backlog++
		wake(c.wakeDriver)
	}
	c.mutex.Unlock()

	switch {
	case member && message.Type == bus.Publish:
		c.engine.PubSub.Publish(message.Channel, message.Payload)
	case member && message.Type == bus.PublishShard:
		c.engine.PubSub.PublishShard(message.Channel, message.Payload)
	}
	return member
}

func (l *link) write(conn net.Conn) {
	var batch []byte
	repeat(l.life, l.wake, func() {
		l.mutex.Lock()
		batch, l.queue = l.queue, batch[:0]
		l.writing = len(batch)
		l.mutex.Unlock()
		if _, err := conn.Write(batch); err != nil {
			l.cancel()
		}
		if cap(batch) > keptBufferSize {
			batch = nil
		}
		l.mutex.Lock()
		defer l.mutex.Unlock()
		l.writing = 0
	})
}
