package upstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/netloop"
	"shoal/internal/resp"
)

const (
	// DialTimeout bounds connecting to a node and setting the session up.
	DialTimeout = 2 * time.Second
	// maxIdle bounds the sessions kept for each node and database.
	maxIdle  = 8
	idleTime = 3 * time.Second
)

// Credentials are what the proxy logs in to the nodes with.
type Credentials struct {
	// User is empty for the default user.
	User     string
	Password string
}

// Target is a database on a node.
type Target struct {
	Address string
	DB      int
}

// Client reaches any node. It is safe for concurrent use, and its zero value
// suits nodes that ask for no password.
type Client struct {
	Credentials
	// TLS is nil for plain text.
	TLS certificates.Dialling
	// Standalone says that the nodes are plain servers that know nothing of each other.
	Standalone bool
	// FirstDatabase is the nodes' database that stands for database 0.
	FirstDatabase int

	mutex sync.Mutex
	idle  map[Target][]*Session
}

// Dial opens a session that speaks the given protocol version, 2 or 3.
func (c *Client) Dial(ctx context.Context, target Target, protocol int) (*Session, error) {
	ctx, cancel := context.WithTimeout(ctx, DialTimeout)
	defer cancel()
	network := "tcp"
	if strings.HasPrefix(target.Address, "/") {
		network = "unix"
	}
	conn, err := new(net.Dialer).DialContext(ctx, network, target.Address)
	if err != nil {
		return nil, err
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // Once a request has been given up, the kernel must not go on sending it.
	}
	if conn, err = c.TLS.Secure(ctx, netloop.TLSClient, conn, target.Address); err != nil {
		return nil, certificates.NodeAdvice.Explain(err, true)
	}
	session := &Session{Conn: conn, address: target.Address, reader: resp.NewReader(conn)}
	if err := c.greet(ctx, session, c.FirstDatabase+target.DB, protocol); err != nil {
		session.Close()
		return nil, certificates.NodeAdvice.Explain(err, c.TLS != nil)
	}
	return session, nil
}

func (c *Client) greet(ctx context.Context, session *Session, db, protocol int) error {
	hello := Command{"HELLO", strconv.Itoa(protocol)}
	if c.Password != "" || c.User != "" {
		hello = append(hello, "AUTH", cmp.Or(c.User, "default"), c.Password)
	}
	setup := []Command{hello}
	if db != 0 {
		setup = append(setup, Command{"SELECT", strconv.Itoa(db)})
	}
	_, err := session.Require(ctx, setup...)
	if refusal, ok := errors.AsType[*Refusal](err); ok && c.Standalone && protocol == 2 &&
		strings.HasPrefix(string(refusal.Reply), "ERR unknown command") { // It is older than Redis 6.
		if setup[0] = (Command{"PING"}); c.Password != "" {
			setup[0] = Command{"AUTH", c.Password}
		}
		_, err = session.Require(ctx, setup...)
	}
	if err != nil || c.Standalone {
		return err
	}
	replies, err := session.Pipeline(ctx, Command{"SHOAL", "MULTISLOT"})
	session.Extended = err == nil && replies[0].Err() == nil
	return err
}

// Use lends a RESP3 session to use, which must leave its state as it was. Each
// caller gets a session of its own, so the callers bound their number.
func (c *Client) Use(ctx context.Context, target Target, use func(*Session) error) error {
	session, err := c.borrow(ctx, target)
	if err != nil {
		return fmt.Errorf("cannot reach node %s: %w", target.Address, err)
	}
	if err = use(session); err != nil {
		session.Close()
		return err
	}
	c.keep(target, session)
	return nil
}

// Pipeline is Session.Pipeline on a borrowed session.
func (c *Client) Pipeline(ctx context.Context, target Target, commands ...Command) (replies []resp.Value, err error) {
	err = c.Use(ctx, target, func(session *Session) (err error) {
		replies, err = session.Pipeline(ctx, commands...)
		return err
	})
	return replies, err
}

// Do runs one command in database 0. An error reply is a Value, not an error.
func (c *Client) Do(ctx context.Context, address string, command ...string) (resp.Value, error) {
	replies, err := c.Pipeline(ctx, Target{Address: address}, command)
	if err != nil {
		return resp.Value{}, err
	}
	return replies[0], nil
}

// borrow checks an idle session before lending it, so that a node's restart
// does not make the next write's outcome unknown. HELLO serves for that because
// a node answers it in any state.
func (c *Client) borrow(ctx context.Context, target Target) (*Session, error) {
	if session := c.takeIdle(target); session != nil {
		check, cancel := context.WithTimeout(ctx, DialTimeout)
		defer cancel()
		if _, err := session.Require(check, Command{"HELLO", "3"}); err == nil {
			return session, nil
		}
		session.Close()
	}
	return c.Dial(ctx, target, 3)
}

func (c *Client) takeIdle(target Target) *Session {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	idle := c.idle[target]
	if len(idle) == 0 {
		return nil
	}
	session := idle[len(idle)-1]
	session.expiry.Stop()
	c.forget(target, session)
	return session
}

func (c *Client) keep(target Target, session *Session) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.idle[target]) >= maxIdle {
		session.Close()
		return
	}
	if c.idle == nil {
		c.idle = map[Target][]*Session{}
	}
	c.idle[target] = append(c.idle[target], session)
	session.expiry = time.AfterFunc(idleTime, func() {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		if slices.Contains(c.idle[target], session) {
			c.forget(target, session)
			session.Close()
		}
	})
}

func (c *Client) forget(target Target, session *Session) {
	c.idle[target] = slices.DeleteFunc(c.idle[target], func(other *Session) bool { return other == session })
	if len(c.idle[target]) == 0 {
		delete(c.idle, target)
	}
}
