package migration

// The source opens the link on the target's client port, with
//
//	SHOAL IMPORT START name target-id version source-id keys bytes first last [first last ...]
//
// After the target's +OK it sends write commands, which get no reply, and among them:
//
//	PROGRESS keys bytes           how much of the snapshot has been sent
//	FUNCTIONS ADD|REPLACE code    a library that the target is to have
//	MARK SYNC|FLUSH|PREPARE       answered +SAFE once all before it is in the target's log and replicas;
//	                              SYNC has the log synced, and PREPARE says that a hand-over is next
//	COMMIT epoch lease-micros     answered +TAKEN, or with the target's current epoch for "not now"
//	RELEASE                       the source has let go of the slots
//
// The target also says +ALIVE each second. An error from it ends the link.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/transport"
)

const protocolVersion = "1"

const (
	messageProgress  = "PROGRESS"
	messageFunctions = "FUNCTIONS"
	messageMark      = "MARK"
	messageCommit    = "COMMIT"
	messageRelease   = "RELEASE"

	markSync    = "SYNC"
	markFlush   = "FLUSH"
	markPrepare = "PREPARE"

	answerSafe  = "SAFE"
	answerTaken = "TAKEN"
	answerAlive = "ALIVE"

	aliveInterval = time.Second
)

// A link is a connection on which every read and write has a time limit.
type link struct {
	conn     net.Conn
	patience time.Duration
	reader   *resp.Reader
}

func newLink(conn net.Conn, patience time.Duration) *link {
	l := &link{conn: conn, patience: patience}
	l.reader = resp.NewReader(l)
	return l
}

func dial(ctx context.Context, settings *config.Settings, address string, patience time.Duration) (*link, error) {
	conn, err := transport.DialNode(ctx, settings, address, patience)
	if err != nil {
		return nil, err
	}
	return newLink(conn, patience), nil
}

func (l *link) Read(buffer []byte) (int, error) {
	_ = l.conn.SetReadDeadline(time.Now().Add(l.patience)) // on a closed connection, Read fails too
	return l.conn.Read(buffer)
}

// Write allows the time limit anew for each part of the data.
func (l *link) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		_ = l.conn.SetWriteDeadline(time.Now().Add(l.patience)) // on a closed connection, Write fails too
		var count int
		count, err = l.conn.Write(data[written:min(len(data), written+batchBytes)])
		written += count
	}
	return written, err
}

func (l *link) send(words ...string) error {
	_, err := l.Write(resp.AppendCommandStrings(nil, words...))
	return err
}

// receive returns the next reply other than +ALIVE. An error reply is a resp.Error.
func (l *link) receive(heard func()) (resp.Value, error) {
	for {
		reply, err := l.reader.ReadValue()
		if err != nil {
			return reply, err
		}
		if heard(); reply.Text != answerAlive {
			return reply, reply.Err()
		}
	}
}

// callTarget connects to a job's target, as a replica would to its master, and
// sends SHOAL IMPORT. The link is closed when ctx ends.
func (s *Service) callTarget(ctx context.Context, j *job, verb string, arguments ...string) (*link, resp.Value, error) {
	settings, target := s.engine.Config.Get(), s.cluster.View().Member(j.target)
	if target == nil {
		return nil, resp.Value{}, errors.New("the target is not a known node")
	}
	l, err := dial(ctx, settings, target.Addr(), silenceLimit(settings))
	if err != nil {
		return nil, resp.Value{}, fmt.Errorf("cannot reach the target: %w", err)
	}
	context.AfterFunc(ctx, func() { l.conn.Close() })
	ask := func(words ...string) (resp.Value, error) {
		if err := l.send(words...); err != nil {
			return resp.Value{}, err
		}
		return l.receive(j.heard)
	}
	var loginErr error // which matters only if the target wants a password
	if password := cmp.Or(settings.MasterAuth, settings.RequirePass); password != "" {
		_, loginErr = ask("AUTH", cmp.Or(settings.MasterUser, "default"), password)
	}
	reply, err := ask(append([]string{"SHOAL", "IMPORT", verb, j.name, j.target}, arguments...)...)
	var refusal resp.Error
	switch {
	case !errors.As(err, &refusal):
	case refusal.Code() == "NOAUTH" || refusal.Code() == "NOPERM" || strings.Contains(refusal.Error(), "unauthenticated"):
		err = fmt.Errorf("the target does not let this node in; set masteruser and masterauth here: %w", cmp.Or(loginErr, err))
	case strings.HasPrefix(refusal.Error(), "ERR unknown command"):
		err = errors.New("the target has no streaming migration; move the slots with CLUSTER SETSLOT and MIGRATE")
	}
	return l, reply, err
}

// silenceLimit is how long either side waits for the other to read or write.
func silenceLimit(settings *config.Settings) time.Duration {
	return max(settings.ReplTimeout, 3*aliveInterval)
}
