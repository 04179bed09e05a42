// Package upstream opens authenticated connections to storage nodes, and runs
// commands on them from ordinary goroutines. The proxy's event loops take over
// such connections for client traffic; everything else uses them as they are.
package upstream

import (
	"context"
	"fmt"
	"net"
	"time"

	"shoal/internal/resp"
)

// Command is a command's name and arguments.
type Command []string

// CommandOf copies a parsed request.
func CommandOf(args [][]byte) Command {
	command := make(Command, len(args))
	for index, arg := range args {
		command[index] = string(arg)
	}
	return command
}

// Session is one connection to a node, for one goroutine at a time.
type Session struct {
	// Conn may be taken over between commands.
	Conn net.Conn
	// Extended is set if the node is a Shoal node, which knows the SHOAL command.
	Extended bool

	address string
	reader  *resp.Reader
	expiry  *time.Timer
}

// Close closes the connection.
func (s *Session) Close() { _ = s.Conn.Close() }

// Pipeline sends the commands together and returns their replies, which may be
// error replies. After an error the session is of no further use.
func (s *Session) Pipeline(ctx context.Context, commands ...Command) ([]resp.Value, error) {
	stop := context.AfterFunc(ctx, s.Close)
	replies, err := s.exchange(commands)
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("node %s did not answer: %w", s.address, err)
	}
	return replies, nil
}

func (s *Session) exchange(commands []Command) ([]resp.Value, error) {
	var frames []byte
	for _, command := range commands {
		frames = resp.AppendCommandStrings(frames, command...)
	}
	if _, err := s.Conn.Write(frames); err != nil {
		return nil, err
	}
	replies := make([]resp.Value, len(commands))
	for index := range replies {
		var err error
		if replies[index], err = s.reader.ReadValue(); err != nil {
			return nil, err
		}
	}
	return replies, nil
}

// Require runs commands that must all succeed, and returns the last reply. The
// first error reply is returned as a Refusal.
func (s *Session) Require(ctx context.Context, commands ...Command) (resp.Value, error) {
	if len(commands) == 0 {
		return resp.Value{}, nil
	}
	replies, err := s.Pipeline(ctx, commands...)
	if err != nil {
		return resp.Value{}, err
	}
	for index, reply := range replies {
		if reply.Err() != nil {
			return reply, &Refusal{Address: s.address, Command: commands[index][0], Reply: resp.Error(reply.Text)}
		}
	}
	return replies[len(replies)-1], nil
}

// Refusal is a node's error reply to a command that sets a session up.
type Refusal struct {
	Address string
	// Command is the name alone, since the arguments may be secret.
	Command string
	Reply   resp.Error
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("node %s refused the proxy's %s: %s", r.Address, r.Command, r.Reply)
	if code := r.Reply.Code(); code == "NOAUTH" || code == "WRONGPASS" || code == "NOPERM" {
		text += " (check --node-user and --node-password)"
	}
	return text
}

// Passing reports whether the node is likely to accept the command shortly.
func (r *Refusal) Passing() bool {
	code := r.Reply.Code()
	return code == "LOADING" || code == "BUSY" || code == "MASTERDOWN"
}
