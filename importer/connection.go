package importer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/internal/twemproxy"
)

const (
	dialTimeout = 5 * time.Second
	// silenceTimeout is how long a server may say nothing when it owes something.
	silenceTimeout = time.Minute
)

var tlsAdvice = certificates.Advice{
	TurnOn: "start the URL with rediss://", TurnOff: "start the URL with redis://",
	Trust: "give the URL ?ca=FILE or server-name=NAME", Show: "give the URL ?cert=FILE&key=FILE",
}

// linkError is a failure that a new connection may not have.
type linkError struct {
	address string
	cause   error
}

func (e *linkError) Error() string {
	if e.cause == io.EOF { //nolint:errorlint // One that is wrapped has advice.
		return e.address + " closed the connection"
	}
	return fmt.Sprintf("no answer from %s: %v", e.address, e.cause)
}

func isLinkError(err error) bool { return errors.As(err, new(*linkError)) }

func isTimeout(err error) bool {
	broken, ok := errors.AsType[*linkError](err)
	return ok && errors.Is(broken.cause, os.ErrDeadlineExceeded)
}

// connection is a RESP2 connection, which closes when its context ends.
type connection struct {
	address string
	socket  net.Conn
	secure  bool
	reader  *resp.Reader
	release func() bool
	// patience bounds each read, and heard is when one last got something.
	patience time.Duration
	heard    time.Time
	database int
	// answered says that the server ever has, after which a failure is not put down to TLS.
	answered atomic.Bool
}

func (l login) dial(ctx context.Context, address string) (*connection, error) {
	bounded, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(bounded, twemproxy.Network(address), address)
	if err == nil {
		socket, err = l.tls.Secure(bounded, tls.Client, socket, address)
	}
	if err = tlsAdvice.Explain(err, l.tls != nil); certificates.Untrusted(err) {
		return nil, fmt.Errorf("%s: %w", address, err)
	} else if err != nil {
		return nil, &linkError{address, err}
	}
	c := &connection{address: address, socket: socket, secure: l.tls != nil, patience: silenceTimeout}
	c.reader, c.release = resp.NewReader(c), context.AfterFunc(ctx, func() { _ = socket.Close() })
	switch {
	case l.user != "":
		_, err = c.call("AUTH", l.user, l.password)
	case l.password != "":
		_, err = c.call("AUTH", l.password)
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *connection) close() {
	c.release()
	_ = c.socket.Close()
}

// Read implements io.Reader.
func (c *connection) Read(buffer []byte) (int, error) {
	_ = c.socket.SetReadDeadline(time.Now().Add(c.patience)) // It fails only if Read will.
	count, err := c.socket.Read(buffer)
	if count == 0 && err != nil {
		return 0, c.broken(err)
	}
	c.heard = time.Now()
	c.answered.Store(true)
	return count, nil
}

func (c *connection) write(frames []byte) error {
	const step = 1 << 20 // Each step has the whole timeout.
	for ; len(frames) > 0; frames = frames[min(step, len(frames)):] {
		_ = c.socket.SetWriteDeadline(time.Now().Add(silenceTimeout)) // It fails only if Write will.
		if _, err := c.socket.Write(frames[:min(step, len(frames))]); err != nil {
			return c.broken(err)
		}
	}
	return nil
}

func (c *connection) broken(cause error) error {
	if !c.answered.Load() && !errors.Is(cause, os.ErrDeadlineExceeded) {
		cause = tlsAdvice.Explain(cause, c.secure)
	}
	return &linkError{c.address, cause}
}

func (c *connection) send(command ...string) error {
	return c.write(resp.AppendCommandStrings(nil, command...))
}

// call runs a command. An error reply is an error that wraps a resp.Error.
func (c *connection) call(command ...string) (resp.Value, error) {
	if err := c.send(command...); err != nil {
		return resp.Value{}, err
	}
	reply, err := c.reader.ReadValue()
	if err == nil && reply.Err() != nil {
		err = c.refusal(command[0], resp.Error(reply.Text))
	}
	return reply, err
}

func (c *connection) refusal(command string, reply resp.Error) error {
	switch reply.Code() {
	case "LOADING", "BUSY", "NOMASTERLINK", "MASTERDOWN", "CLUSTERDOWN":
		return &linkError{c.address, reply}
	case "NOAUTH", "WRONGPASS":
		return fmt.Errorf("%s refused %s: %s; give the login in the URL, as in redis://USER:PASSWORD@HOST:PORT", c.address, command, reply.Error())
	}
	return fmt.Errorf("%s refused %s: %w", c.address, command, reply)
}

// isRefusal reports whether a server will not run a command, now or later.
func isRefusal(err error) bool { return errors.As(err, new(resp.Error)) }

func (c *connection) use(database int) error {
	if database == c.database {
		return nil
	}
	if _, err := c.call("SELECT", strconv.Itoa(database)); err != nil {
		return fmt.Errorf("database %d: %w", database, err)
	}
	c.database = database
	return nil
}

// information is the fields of INFO.
type information map[string]string

func (c *connection) info() (information, error) {
	reply, err := c.call("INFO")
	fields := information{}
	for line := range strings.Lines(reply.Text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields, err
}

// sizes returns the number of keys in each database that has any, and their sum.
func (i information) sizes() (sizes map[int]int64, total int64) {
	sizes = map[int]int64{}
	for name, value := range i {
		var database int
		var keys int64
		if _, err := fmt.Sscanf(name+" "+value, "db%d keys=%d", &database, &keys); err == nil {
			sizes[database], total = keys, total+keys
		}
	}
	return sizes, total
}

// members returns what a cluster node knows of its cluster. Under TLS nodes go
// by their host names, if they have any, since that is what certificates name.
func (c *connection) members() ([]topology.Member, error) {
	reply, err := c.call("CLUSTER", "NODES")
	if err != nil {
		return nil, err
	}
	members, err := topology.ParseMembers(reply.Text, c.address)
	for index, member := range members {
		if _, port, err := net.SplitHostPort(member.Addr); err == nil && c.secure && member.Hostname != "" {
			members[index].Addr = net.JoinHostPort(member.Hostname, port)
		}
	}
	return members, err
}

// scan calls visit with the keys of the selected database, some at a time.
func (c *connection) scan(visit func(keys []string) error) error {
	for cursor := "0"; ; {
		reply, err := c.call("SCAN", cursor, "COUNT", "1000")
		if err != nil {
			return err
		}
		if len(reply.Elements) != 2 {
			return fmt.Errorf("%s answered SCAN with %.100s", c.address, reply)
		}
		if err := visit(reply.Elements[1].Strings()); err != nil {
			return err
		}
		if cursor = reply.Elements[0].Text; cursor == "0" {
			return nil
		}
	}
}
