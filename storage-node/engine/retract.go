package engine

import "shoal/internal/resp"

// refuseHeld replaces each reply that a barrier holds by an error, and lets them
// go. Pushed messages stay. A RESP2 subscriber's messages look like replies, so
// its connection is closed instead.
func (l *connection) refuseHeld(message string) {
	l.holds = nil
	if message == "" || l.client.status.Monitor || l.client.status.Subscriptions != [len(l.client.status.Subscriptions)]int{} {
		l.conn.Close()
		return
	}
	var scanner resp.Scanner
	for held := l.conn.Retract(); len(held) > 0; {
		size, _ := scanner.Scan(held)
		switch {
		case size == 0:
			l.conn.Close()
			return
		case resp.Kind(held[0]) == resp.KindPush:
			l.conn.Write(held[:size])
		default:
			l.conn.Commit(resp.AppendError(l.conn.Buffer(), message))
		}
		held = held[size:]
	}
	l.conn.Release()
}
