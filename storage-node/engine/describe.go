package engine

import (
	"net"
	"time"

	"shoal/internal/command"
	info "shoal/internal/connection"
	"shoal/storage-node/pubsub"
)

// Address returns the client's address as CLIENT LIST and SLOWLOG show it.
func (c *Client) Address() string { return c.formatAddress(c.RemoteAddr) }

func (c *Client) formatAddress(address net.Addr) string {
	if socket, ok := c.LocalAddr.(*net.UnixAddr); ok {
		return socket.Name + ":0"
	}
	if address == nil {
		return ""
	}
	return address.String()
}

// Blocked reports whether the client waits in a command on data. One whose INFO
// is being put together in the background must not count itself.
func (s *Status) Blocked() bool {
	const onData = command.Write | command.ReadOnly | command.MayReplicate
	spec := s.LastCommand
	return s.Waiting && spec != nil && (spec.Is(onData) || spec == execSpec || spec.Name == "wait")
}

// measuringPatience bounds the wait for a loop that is busy.
const measuringPatience = 100 * time.Millisecond

// MeasureBuffers brings the buffer sizes in every client's Status up to date,
// which otherwise date from its last command, and counts a slow transfer as
// activity. It waits for the loops, so it must not be called on one.
func (e *Engine) MeasureBuffers() {
	links := map[*worker][]*connection{}
	for _, client := range e.Clients() {
		if l := client.link; l != nil {
			links[l.worker] = append(links[l.worker], l)
		}
	}
	done, now := make(chan struct{}, len(links)), time.Now()
	for worker, own := range links {
		worker.loop.Post(func() {
			for _, l := range own {
				l.measureBuffers(now)
			}
			done <- struct{}{}
		})
	}
	patience := time.After(measuringPatience)
	for range links {
		select {
		case <-done:
		case <-patience:
			return
		}
	}
}

func (l *connection) measureBuffers(now time.Time) {
	input, output := l.conn.Buffered(), l.conn.Unsent()
	l.client.mutex.Lock()
	defer l.client.mutex.Unlock()
	s := &l.client.status
	if input > s.InputBytes || output > 0 && output < s.OutputBytes {
		s.LastActive = now
	}
	s.InputBytes, s.OutputBytes = input, output
}

// Type returns the class of the client.
func (s *Status) Type() info.Type {
	switch {
	case s.Role == RoleMaster:
		return info.Master
	case s.Role == RoleReplica:
		return info.Replica
	case s.subscribed():
		return info.PubSub
	}
	return info.Normal
}

// Describe returns the client as CLIENT LIST shows it, from its Status. Any goroutine may call it.
func (c *Client) Describe() info.Info {
	status, tracking := c.Status(), c.Tracking()
	description := info.Info{
		ID: int64(c.ID), Type: status.Type(), Addr: c.Address(), LocalAddr: c.formatAddress(c.LocalAddr), Descriptor: c.Descriptor,
		Name: status.Name, Library: info.Library{Name: status.LibraryName, Version: status.LibraryVersion},
		Age: time.Since(c.Created), Idle: time.Since(status.LastActive), Flags: c.flagLetters(&status, tracking), Database: status.DB,
		Channels: status.Subscriptions[pubsub.Channel], Patterns: status.Subscriptions[pubsub.Pattern],
		ShardChannels: status.Subscriptions[pubsub.Shard], Queued: status.Queued,
		InputBytes: status.InputBytes, QueuedBytes: status.QueuedBytes, OutputBytes: status.OutputBytes,
		Command: status.LastCommand, User: status.User.Name(), Redirect: -1, Protocol: status.Protocol,
	}
	if c.internal {
		description.User = "(superuser)"
	}
	if tracking != nil {
		description.Redirect = int64(tracking.Redirect)
	}
	return description
}

func (c *Client) flagLetters(status *Status, tracking *Tracking) (letters string) {
	_, overSocket := c.LocalAddr.(*net.UnixAddr)
	for _, flag := range []struct {
		letter string
		set    bool
	}{
		{"O", status.Monitor}, {"S", status.Role == RoleReplica}, {"M", status.Role == RoleMaster},
		{"P", status.Type() == info.PubSub}, {"x", status.Queued >= 0}, {"b", status.Blocked()},
		{"t", tracking != nil}, {"B", tracking != nil && tracking.Broadcast},
		{"U", overSocket}, {"r", status.ReadOnly}, {"e", status.NoEvict},
	} {
		if flag.set {
			letters += flag.letter
		}
	}
	return letters
}
