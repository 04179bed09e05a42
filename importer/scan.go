package importer

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"shoal/internal/rdb"
	"shoal/internal/resp"
)

// fetchKeys is how many keys are asked for at once. The server holds their values until they are read.
const fetchKeys = 64

// fetcher reads single keys from a source, as any client could.
type fetcher struct {
	*connection
	// expiryCommand is PEXPIRETIME, which is exact, or PTTL before Redis 7.
	expiryCommand string
}

// fetched is a key at one moment. It has no payload if it did not exist.
type fetched struct {
	key     rdb.Key
	payload []byte
	// offset is that moment in the server's stream, if it was asked for.
	offset int64
}

func newFetcher(c *connection) (*fetcher, error) {
	reply, err := c.call("COMMAND", "INFO", "PEXPIRETIME")
	if len(reply.Elements) == 1 && !reply.Elements[0].Null {
		return &fetcher{c, "PEXPIRETIME"}, nil
	}
	if isRefusal(err) {
		err = nil
	}
	return &fetcher{c, "PTTL"}, err
}

// fetch visits keys of the selected database.
func (f *fetcher) fetch(keys []string, withOffset bool, visit func(fetched) error) error {
	for some := range slices.Chunk(keys, fetchKeys) {
		var frames []byte
		for _, key := range some {
			commands := [][]string{{"DUMP", key}, {f.expiryCommand, key}}
			if withOffset {
				commands = [][]string{{"MULTI"}, commands[0], commands[1], {"ROLE"}, {"EXEC"}}
			}
			for _, command := range commands {
				frames = resp.AppendCommandStrings(frames, command...)
			}
		}
		if err := f.write(frames); err != nil {
			return err
		}
		for _, key := range some {
			found, err := f.receive(key, withOffset)
			if err == nil {
				err = visit(found)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *fetcher) receive(key string, withOffset bool) (found fetched, err error) {
	replies := make([]resp.Value, 2, 5)
	if withOffset {
		replies = replies[:5]
	}
	for index := range replies {
		if replies[index], err = f.reader.ReadValue(); err != nil {
			return found, err
		}
	}
	for _, reply := range slices.Concat(replies, replies[len(replies)-1].Elements) {
		if reply.Err() != nil {
			return found, f.refusal(fmt.Sprintf("to dump key %.200q", key), resp.Error(reply.Text))
		}
	}
	if withOffset {
		if replies = replies[4].Elements; len(replies) != 3 {
			return found, fmt.Errorf("%s did not run the transaction that reads key %.200q", f.address, key)
		}
		found.offset = offsetIn(replies[2])
	}
	found.key = rdb.Key{DB: f.database, Name: []byte(key)}
	const absent = -2
	if expiry := replies[1].Int; !replies[0].Null && expiry != absent {
		if found.payload = []byte(replies[0].Text); expiry >= 0 && f.expiryCommand == "PTTL" {
			expiry += time.Now().UnixMilli()
		}
		found.key.ExpireAt = max(expiry, 0)
	}
	return found, nil
}

// offsetIn returns the stream offset in a master's or a replica's reply to ROLE.
func offsetIn(role resp.Value) int64 {
	switch len(role.Elements) {
	case 3:
		return role.Elements[1].Int
	case 5:
		return role.Elements[4].Int
	}
	return 0
}

func (f fetched) pieces(visit func(*rdb.Piece) error) error {
	if f.payload == nil {
		return nil
	}
	var refusal error
	err := rdb.ReadDump(f.payload, func(piece *rdb.Piece) error {
		named := *piece
		named.Key, named.Type = f.key, piece.Type
		refusal = visit(&named)
		return refusal
	})
	if refusal != nil || err == nil {
		return refusal
	}
	return fmt.Errorf("key %.200q: %w", f.key.Name, err)
}

func (j *job) scanServer(ctx context.Context, s *source, to sink) error {
	c, err := s.connect(ctx)
	if err != nil {
		return err
	}
	defer c.close()
	f, err := newFetcher(c)
	if err != nil {
		return err
	}
	info, err := c.info()
	if err != nil {
		return err
	}
	libraries, err := listLibraries(c)
	if isRefusal(err) {
		j.report.say("%v. If it has functions, they are missed.", err)
	} else if err != nil {
		return err
	}
	for _, code := range libraries {
		if err := to.library(code); err != nil {
			return err
		}
	}
	admit := func(piece *rdb.Piece) error { return j.admit(s, to, piece) }
	sizes, _ := info.sizes()
	for _, database := range slices.Sorted(maps.Keys(sizes)) {
		if err := c.use(database); err != nil {
			return err
		}
		err := c.scan(func(keys []string) error {
			return f.fetch(keys, false, func(found fetched) error { return found.pieces(admit) })
		})
		if err != nil {
			return err
		}
	}
	s.done.Store(s.total.Load())
	return to.flush()
}
