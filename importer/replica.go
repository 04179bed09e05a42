package importer

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"shoal/internal/resp"
)

// markLength is that of the random mark around a snapshot whose size is not known beforehand.
const markLength = 40

// position is a place in a master's stream. The zero value is none.
type position struct {
	history string
	offset  int64
}

// replicaLink is a connection on which a master has taken us for a replica.
type replicaLink struct {
	*connection
	input *bufio.Reader
	// start is where the stream will begin. If full is set, a snapshot comes first.
	start position
	full  bool
}

// replicate asks for the stream after from, or for nothing but a snapshot.
func replicate(c *connection, from position, snapshotOnly bool) (*replicaLink, error) {
	options := [][]string{{"REPLCONF", "capa", "eof", "capa", "psync2"}}
	if snapshotOnly {
		options = append(options, []string{"REPLCONF", "rdb-only", "1"})
	}
	for _, option := range options {
		// A master may lack an option. If it takes no replicas, PSYNC will say so.
		if _, err := c.call(option...); err != nil && !isRefusal(err) {
			return nil, err
		}
	}
	request := []string{"PSYNC", "?", "-1"}
	if from.history != "" {
		request = []string{"PSYNC", from.history, strconv.FormatInt(from.offset+1, 10)}
	}
	if err := c.send(request...); err != nil {
		return nil, err
	}
	link := &replicaLink{connection: c, input: bufio.NewReaderSize(c, readBufferSize), start: from}
	line, err := link.readLine()
	if err != nil {
		return nil, err
	}
	switch words := strings.Fields(line); {
	case words[0] == "+CONTINUE" && from.history != "":
		if len(words) > 1 {
			link.start.history = words[1]
		}
		return link, nil
	case words[0] == "+FULLRESYNC" && len(words) == 3:
		if offset, ok := resp.ParseInt([]byte(words[2])); ok {
			link.start, link.full = position{words[1], offset}, true
			return link, nil
		}
	}
	return nil, fmt.Errorf("%s answered PSYNC with %.100q", c.address, line)
}

// readLine skips the empty lines that a master sends while it prepares a snapshot.
func (l *replicaLink) readLine() (string, error) {
	for {
		raw, err := l.input.ReadSlice('\n')
		switch line := strings.TrimSpace(string(raw)); {
		case err != nil:
			return "", err
		case strings.HasPrefix(line, "-"):
			return "", l.refusal("PSYNC", resp.Error(line[1:]))
		case line != "":
			return line, nil
		}
	}
}

func (j *job) receiveSnapshot(s *source, link *replicaLink, to sink) error {
	header, err := link.readLine()
	if err != nil {
		return err
	}
	if err := j.readSnapshot(s, link.input, to); err != nil {
		return err
	}
	if mark, ok := strings.CutPrefix(header, "$EOF:"); ok {
		var end [markLength]byte
		if _, err := io.ReadFull(link.input, end[:]); err != nil {
			return err
		}
		if string(end[:]) != mark {
			return fmt.Errorf("the snapshot from %s does not end as it announced", link.address)
		}
	}
	s.done.Store(s.total.Load())
	return nil
}

// readServer hands over a server's data once: as a snapshot, or else key by key.
func (j *job) readServer(ctx context.Context, s *source, to sink) error {
	c, err := s.connect(ctx)
	if err != nil {
		return err
	}
	defer c.close()
	link, err := replicate(c, position{}, true)
	if isRefusal(err) {
		j.report.say("%v. Reading it with SCAN and DUMP instead, which is no snapshot: keys that are written, renamed "+
			"or deleted meanwhile may be missed or out of date, and each value is read whole.", err)
		err = j.scanServer(ctx, s, to)
	} else if err == nil {
		err = j.receiveSnapshot(s, link, to)
	}
	if err != nil {
		return err
	}
	// Keys that moved between two shards' snapshots would be in neither.
	if _, err := s.locate(ctx); !isLinkError(err) {
		return err
	}
	return nil
}
