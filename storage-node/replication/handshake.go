package replication

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strconv"
	"strings"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist"
	"shoal/storage-node/transport"
)

// nodeIDCapability precedes a replica's cluster id among its capabilities, where
// a master that has no use for it ignores it.
const nodeIDCapability = "shoal-node-"

// introduce authenticates and tells the master about this replica.
func (m *masterConn) introduce(settings *config.Settings) error {
	// Any answer shows a server, and one that wants a password refuses the PING.
	if _, err := m.call("PING"); err != nil && !errors.As(err, new(resp.Error)) {
		return transport.ExplainMaster(settings, err)
	}
	if settings.MasterAuth != "" {
		request := []string{"AUTH", settings.MasterAuth}
		if settings.MasterUser != "" {
			request = []string{"AUTH", settings.MasterUser, settings.MasterAuth}
		}
		if _, err := m.call(request...); err != nil {
			return fmt.Errorf("logging in with masteruser and masterauth: %w", err)
		}
	}

	if err := m.identifyMaster(); err != nil {
		return err
	}

	port := settings.Port
	if settings.ReplicatesOverTLS() {
		port = cmp.Or(settings.TLSPort, port)
	}
	options := [][]string{{"listening-port", strconv.Itoa(cmp.Or(settings.ReplicaAnnouncePort, port))}, {"capa", "eof", "capa", "psync2"}}
	if settings.ReplicaAnnounceIP != "" {
		options = append(options, []string{"ip-address", settings.ReplicaAnnounceIP})
	}
	if nodeID := m.link.replication.cluster.NodeID; nodeID != nil {
		options = append(options, []string{"capa", nodeIDCapability + nodeID()})
	}
	for _, option := range options {
		// A master may lack an option. If it refuses this replica, PSYNC will say so.
		if _, err := m.call(append([]string{"REPLCONF"}, option...)...); err != nil && !errors.As(err, new(resp.Error)) {
			return err
		}
	}
	return nil
}

// syncAnswer is the master's answer to PSYNC.
type syncAnswer struct {
	full   bool // a snapshot follows, taken at offset
	id     string
	offset int64
}

// requestStream asks for the stream from where this node's data stands.
func (m *masterConn) requestStream() (syncAnswer, error) {
	r := m.link.replication
	request := []string{"PSYNC", "?", "-1"}
	r.mutex.Lock()
	if offset := r.backlog.held().end; r.history.recorded {
		request = []string{"PSYNC", r.history.widestID(offset), strconv.FormatInt(offset+1, 10)}
		if m.link.failover != nil {
			request = []string{"PSYNC", r.history.id, request[2], "FAILOVER"}
		}
	}
	r.mutex.Unlock()

	line, err := m.call(request...)
	if refusedWith(err, "NOAUTH") {
		return syncAnswer{}, fmt.Errorf("the master wants a password; set masterauth: %w", err)
	}
	if err != nil {
		return syncAnswer{}, fmt.Errorf("PSYNC: %w", err)
	}
	switch words := strings.Split(line, " "); {
	case words[0] == "+FULLRESYNC" && len(words) == 3 && len(words[1]) == idLength:
		if offset, ok := resp.ParseInt([]byte(words[2])); ok && offset >= 0 {
			return syncAnswer{full: true, id: words[1], offset: offset}, nil
		}
	case words[0] != "+CONTINUE" || request[1] == "?":
	case len(words) == 1:
		return syncAnswer{id: request[1]}, nil
	case len(words[1]) == idLength:
		return syncAnswer{id: words[1]}, nil
	}
	return syncAnswer{}, fmt.Errorf("the master answered PSYNC with %.100q", line)
}

// loadSnapshot replaces the data with the master's. Until the last byte has been
// checked the old data is served and kept, so a broken transfer loses nothing.
func (l *link) loadSnapshot(m *masterConn, answer syncAnswer) error {
	r := l.replication
	slog.Info("Loading a snapshot from the master", "master", l.address, "offset", answer.offset)
	loaded, err := l.receiveSnapshot(m)
	if err != nil {
		return fmt.Errorf("loading the master's snapshot: %w", err)
	}
	r.engine.Exclusive(func(c *engine.Call) {
		if err = r.storage.Install(c, loaded); err != nil {
			return
		}
		r.mutex.Lock()
		defer r.mutex.Unlock()
		r.history = newHistory(answer.id, true)
		r.backlog.restart(answer.offset, r.streamDB(loaded.Aux))
		r.dropReplicas("this node has loaded a new snapshot")
	})
	if err != nil {
		return fmt.Errorf("installing the master's snapshot: %w", err)
	}
	slog.Info("In step with the master", "master", l.address, "keys", loaded.Keys, "bytes", loaded.Size)
	return nil
}

// receiveSnapshot reads either framing: "$length" before the bytes, or "$EOF:mark"
// before them and the mark after.
func (l *link) receiveSnapshot(m *masterConn) (*persist.Loaded, error) {
	l.expectSnapshot(-1)
	header, err := m.readLine()
	if err != nil {
		return nil, err
	}
	settings := l.replication.engine.Config.Get()
	if mark, marked := strings.CutPrefix(header, "$EOF:"); marked && len(mark) == idLength {
		loaded, err := persist.LoadRDB(m.input, settings)
		if err != nil {
			return nil, err
		}
		var end [idLength]byte
		if _, err = io.ReadFull(m.input, end[:]); err == nil && string(end[:]) != mark {
			err = errors.New("it is not followed by its end mark")
		}
		return loaded, err
	}

	size, ok := resp.ParseInt([]byte(header[1:]))
	if header[0] != '$' || !ok || size < 0 {
		return nil, fmt.Errorf("it begins with %.100q", header)
	}
	l.expectSnapshot(size)
	payload := &io.LimitedReader{R: m.input, N: size}
	loaded, err := persist.LoadRDB(payload, settings)
	if err == nil {
		_, err = io.CopyN(io.Discard, m.input, payload.N)
	}
	return loaded, err
}

func (l *link) expectSnapshot(size int64) {
	l.replication.mutex.Lock()
	defer l.replication.mutex.Unlock()
	l.state, l.snapshotSize = linkLoading, size
	l.received.Store(0)
}

// call sends a command that has a reply of one line.
func (m *masterConn) call(args ...string) (line string, err error) {
	if err := m.send(resp.AppendCommandStrings(nil, args...)); err != nil {
		return "", err
	}
	return m.readLine()
}

// readLine returns the next line, passing over the empty ones that a busy master
// sends as signs of life. An error reply is returned as a resp.Error.
func (m *masterConn) readLine() (string, error) {
	for {
		line, err := m.input.ReadSlice('\n')
		if err != nil {
			return "", err
		}
		switch line = bytes.TrimRight(line, "\r\n"); {
		case len(line) == 0:
		case line[0] == '-':
			return "", resp.Error(line[1:])
		default:
			return string(line), nil
		}
	}
}
