package commands

import (
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/store"
)

// ReadyAfter reports whether an XREAD that is blocked after id would be answered from entry, which may be nil.
func ReadyAfter(entry *store.Entry, id []byte) bool {
	after, _ := parseStreamID(id, 0)
	return hasEntryAfter(streamIn(entry), after)
}

// ReadyForGroup is ReadyAfter for XREADGROUP, which is also answered once its group is gone.
func ReadyForGroup(entry *store.Entry, group []byte) bool {
	s := streamIn(entry)
	return s == nil || s.Group(group) == nil || hasEntryAfter(s, s.Group(group).LastID())
}

func streamIn(entry *store.Entry) (s *stream.Stream) {
	if entry != nil {
		s, _ = entry.Object().(*stream.Stream)
	}
	return s
}
