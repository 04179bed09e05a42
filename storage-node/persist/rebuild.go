package persist

import (
	"slices"
	"strconv"

	"shoal/internal/rdb"
	"shoal/storage-node/datatype"
	"shoal/storage-node/datatype/stream"
)

// One command carries about this much, which runs in a fraction of a millisecond.
const (
	commandBytes = 64 << 10
	commandItems = 512
)

// Rebuilder turns values into plain commands of Redis 7.0, each of bounded size
// unless one element is larger. Starting from an absent key they give the same
// value, except that a stream's consumers have just been seen.
type Rebuilder struct {
	// Emit receives each command. The arguments are valid only during the call.
	Emit func(arguments [][]byte) error

	commander rdb.Commander
	piece     rdb.Piece
	arena     []byte
	items     int
	err       error
}

// Rebuild emits the commands of a value, up to the first error.
func (r *Rebuilder) Rebuild(value Value) error {
	p := &r.piece
	p.Key, p.First, p.Last = value.Key, true, false
	switch object := value.object.(type) {
	case nil:
		text := value.text
		for ; len(text) > commandBytes && r.err == nil; text = text[commandBytes:] {
			p.Elements = append(p.Elements, text[:commandBytes])
			r.flush()
		}
		p.Elements = append(p.Elements, text)
	case *datatype.List:
		object.All()(func(element []byte) bool { return r.add(element) })
	case *datatype.Set:
		object.All()(func(member []byte) bool { return r.add(member) })
	case *datatype.Hash:
		object.All()(func(field, value []byte) bool { return r.add(field, value) })
	case *datatype.SortedSet:
		object.All()(func(member []byte, score float64) bool {
			more := r.add(member)
			p.Scores = append(p.Scores, score)
			return more
		})
	case *stream.Stream:
		r.stream(object)
	}
	p.Last = true
	r.flush()
	return r.err
}

// add copies one item into the piece, and reports whether to go on.
func (r *Rebuilder) add(parts ...[]byte) bool {
	r.makeRoom()
	for _, part := range parts {
		r.arena = append(r.arena, part...)
		r.piece.Elements = append(r.piece.Elements, r.arena[len(r.arena)-len(part):])
	}
	return r.err == nil
}

func (r *Rebuilder) makeRoom() {
	if r.items >= commandItems || len(r.arena) >= commandBytes {
		r.flush()
	}
	r.items++
}

func (r *Rebuilder) flush() {
	p := &r.piece
	r.commander.Commands(p, r.emit)
	*p = rdb.Piece{Key: p.Key, Elements: p.Elements[:0], Scores: p.Scores[:0], Entries: p.Entries[:0], Pending: p.Pending[:0]}
	r.arena, r.items = r.arena[:0], 0
}

func (r *Rebuilder) emit(arguments [][]byte) {
	if r.err == nil {
		r.err = r.Emit(arguments)
	}
}

// stream has to work round XCLAIM, which cannot make a deleted entry pending. A
// stand-in takes each such entry's place until the groups are complete.
func (r *Rebuilder) stream(s *stream.Stream) {
	described, p := describeStream(s), &r.piece
	standIns := deletedYetPending(s, described)
	unplaced := standIns
	place := func(before rdb.StreamID) {
		for ; len(unplaced) > 0 && unplaced[0].Compare(before) <= 0; unplaced = unplaced[1:] {
			p.Entries = append(p.Entries, rdb.StreamEntry{ID: unplaced[0], Fields: make([][]byte, 2)})
			r.flush()
		}
	}
	for entry := range described.Entries {
		place(entry.ID)
		p.Entries = append(p.Entries, entry)
		if r.flush(); r.err != nil {
			return
		}
	}
	if place(described.Meta.LastID); p.First {
		p.Meta = &described.Meta // which creates the empty stream
	}

	for _, group := range described.Groups {
		p.Groups = append(p.Groups, group.Group)
		for _, consumer := range group.Consumers {
			consumer.Group = group.Name
			p.Consumers = append(p.Consumers, consumer)
		}
		for _, pending := range group.Pending {
			r.makeRoom()
			pending.Group = group.Name
			p.Pending = append(p.Pending, pending)
		}
	}
	r.flush()

	// XDEL raises the greatest deleted id, so what was trimmed must be trimmed again.
	for i, id := range standIns {
		if s.Len() > 0 && s.FirstID().Less(loadedID(id)) {
			r.emit([][]byte{[]byte("XDEL"), p.Name, []byte(id.String())})
		} else if (i+1)%commandItems == 0 {
			r.emit([][]byte{[]byte("XTRIM"), p.Name, []byte("MINID"), []byte(id.String())})
		}
	}
	if len(standIns) > 0 {
		r.emit([][]byte{[]byte("XTRIM"), p.Name, []byte("MAXLEN"), []byte(strconv.Itoa(s.Len()))})
	}
	p.Meta = &described.Meta
}

func deletedYetPending(s *stream.Stream, described *rdb.Stream) (ids []rdb.StreamID) {
	for _, group := range described.Groups {
		for _, pending := range group.Pending {
			id := loadedID(pending.ID)
			if _, found := s.Get(id); !found && !id.IsZero() && pending.ID.Compare(described.Meta.LastID) <= 0 {
				ids = append(ids, pending.ID)
			}
		}
	}
	slices.SortFunc(ids, rdb.StreamID.Compare)
	return slices.Compact(ids)
}
