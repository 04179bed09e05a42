package nodes

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"

	"shoal/internal/resp"
)

// maxReplyBytes bounds one reply on a Line.
const maxReplyBytes = 32 << 20

// Line is a connection of the caller's own, to a node or a proxy, for what a pool's shared connections cannot
// do: choose a database, run a user's command, or receive a snapshot. It is closed when its context ends.
type Line struct {
	net.Conn
	// Addr is the address that was dialled.
	Addr string
	// Replies reads what arrives.
	Replies *resp.Reader
	release func() bool
}

// Dial connects, logs in and selects a database. If the server refuses either, the error is a resp.Error.
func Dial(ctx context.Context, addr string, credentials Credentials, database int) (*Line, error) {
	conn, err := credentials.dial(ctx, "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("no answer from %s: %w", addr, err)
	}
	line := &Line{Conn: conn, Addr: addr, Replies: resp.NewReader(conn), release: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	line.Replies.MaxFrame = maxReplyBytes
	var setup [][]string
	if credentials.User != "" || credentials.Password != "" {
		setup = append(setup, []string{"AUTH", cmp.Or(credentials.User, "default"), credentials.Password})
	}
	if database != 0 {
		setup = append(setup, []string{"SELECT", strconv.Itoa(database)})
	}
	replies, err := line.Pipeline(setup...)
	for _, reply := range replies {
		err = cmp.Or(err, reply.Err())
	}
	if err != nil {
		_ = line.Close()
		return nil, err
	}
	return line, nil
}

// Close ends the connection.
func (l *Line) Close() error {
	l.release()
	return l.Conn.Close()
}

// Send writes commands and does not wait for their replies.
func (l *Line) Send(commands ...[]string) error {
	var request []byte
	for _, command := range commands {
		request = resp.AppendCommandStrings(request, command...)
	}
	if _, err := l.Write(request); err != nil {
		return fmt.Errorf("no answer from %s: %w", l.Addr, err)
	}
	return nil
}

// Pipeline sends commands together and returns their replies. An error reply is a reply like any other.
func (l *Line) Pipeline(commands ...[]string) (replies []resp.Value, err error) {
	if err := l.Send(commands...); err != nil {
		return nil, err
	}
	replies = make([]resp.Value, len(commands))
	for index := range replies {
		if replies[index], err = l.Replies.ReadValue(); err != nil {
			return nil, fmt.Errorf("no whole reply of up to %d MiB came from %s in time: %w", maxReplyBytes>>20, l.Addr, err)
		}
	}
	return replies, nil
}

// Do sends one command. An error reply is returned both as the value and as a resp.Error.
func (l *Line) Do(command ...string) (resp.Value, error) {
	replies, err := l.Pipeline(command)
	if err != nil {
		return resp.Value{}, err
	}
	return replies[0], replies[0].Err()
}
