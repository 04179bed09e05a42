package engine

import (
	"shoal/internal/acl"
	"shoal/internal/resp"
)

// A state is what a client believes of its connection, going by its replies.
type state struct {
	db, protocol int
	user         *acl.User
	transaction  *transaction
}

func (c *Client) state() state { return state{c.DB, c.Protocol, c.User, c.transaction} }

// differs leaves out the end of a transaction, which an error in EXEC's place implies too.
func (s state) differs(before state) bool {
	if s.transaction == nil {
		before.transaction = nil
	}
	return s != before
}

// refuseHeld replaces each reply that a barrier holds by an error, and lets them
// go. Pushed messages stay. A RESP2 subscriber's messages look like replies, so
// its connection is closed instead. So is one whose state has changed meanwhile,
// for an error in place of SELECT's OK would say that it has not.
func (l *connection) refuseHeld(message string) {
	changed := l.changedAt > l.holds[0].offset
	l.holds = nil
	if changed || message == "" || l.client.status.Monitor || l.client.status.subscribed() {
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
