package engine

import (
	"bytes"

	"shoal/storage-node/datatype"
	"shoal/storage-node/store"
)

// A small collection is packed into its entry, and has no object for a handler
// to use. So the Call lends one for the length of the command: to a reader a view
// of the entry, and to a writer a draft. A draft is a copy, which Changed stores.

// A loan is a view or a draft.
type loan struct {
	workspace datatype.Workspace
	draft     datatype.Object // nil for a view, and once the key no longer follows the draft
	db        int
	key       store.Key
	entry     *store.Entry // what the key holds; nil until a new collection is stored
}

// keptLoans is how many loans are kept for the next command.
const keptLoans = 8

func (c *Call) lend() *loan {
	if len(c.loans) < cap(c.loans) {
		c.loans = c.loans[:len(c.loans)+1]
	} else {
		c.loans = append(c.loans, nil)
	}
	last := &c.loans[len(c.loans)-1]
	if *last == nil {
		*last = &loan{}
	}
	return *last
}

// endLoans takes back what the last command borrowed.
func (c *Call) endLoans() {
	for _, l := range c.loans {
		l.workspace.Reset()
		l.draft, l.key, l.entry = nil, store.Key{}, nil
	}
	if c.loans = c.loans[:0]; cap(c.loans) > keptLoans {
		c.loans = nil
	}
}

// view returns an entry's collection for reading, and nil for a string.
func (c *Call) view(entry *store.Entry) datatype.Object {
	form, packed, ok := entry.Packed()
	if !ok || len(c.loans) >= keptLoans {
		return entry.Object()
	}
	return c.lend().workspace.View(form, packed)
}

// edit returns an entry's collection for changing, and nil for a string.
func (c *Call) edit(key store.Key, entry *store.Entry) datatype.Object {
	form, packed, ok := entry.Packed()
	if !ok {
		return c.Engine.keyspace.Writable(c.DB, key, entry).Object()
	}
	l := c.draftOf(key, entry)
	if l == nil {
		l = c.lend()
		l.draft, l.db, l.key, l.entry = l.workspace.Copy(form, packed), c.DB, key, entry
	}
	return l.draft
}

// create returns an empty collection for a key that is missing.
func (c *Call) create(key store.Key, kind datatype.Kind) datatype.Object {
	l := c.lend()
	l.draft, l.db, l.key = l.workspace.Empty(kind), c.DB, key
	return l.draft
}

// draftOf returns the draft of a key that holds entry, or nil if it has none. A
// key that has been deleted or replaced since its draft was made has none.
func (c *Call) draftOf(key store.Key, entry *store.Entry) *loan {
	for _, l := range c.loans {
		if l.draft != nil && l.entry == entry && (entry != nil || l.db == c.DB && bytes.Equal(l.key.Name, key.Name)) {
			return l
		}
	}
	return nil
}

// settle stores what has changed in a key's collection, or deletes it if it is empty.
func (c *Call) settle(key store.Key) (emptied bool) {
	keyspace := c.Engine.keyspace
	entry := keyspace.Get(c.DB, key)
	if l := c.draftOf(key, entry); l != nil {
		return c.storeDraft(l)
	}
	if entry == nil || !entry.Boxed() {
		return false
	}
	if object := entry.Object(); object.Len() == 0 && object.Kind() != datatype.KindStream {
		return keyspace.Delete(c.DB, key)
	}
	keyspace.Resized(c.DB, key, entry)
	return false
}

func (c *Call) storeDraft(l *loan) (emptied bool) {
	keyspace, draft, expiry := c.Engine.keyspace, l.draft, store.NoExpiry
	if draft.Len() == 0 {
		l.draft = nil
		return keyspace.Delete(l.db, l.key)
	}
	if l.entry != nil {
		expiry = l.entry.Expiry()
	}
	entry, packed := keyspace.SetPacked(l.db, l.key, l.entry, draft, expiry)
	if !packed {
		entry, l.draft = keyspace.SetObject(l.db, l.key, l.workspace.Keep(draft.Kind()), expiry), nil
	}
	l.entry = c.stored(l.key.Name, l.entry, entry)
	return false
}
