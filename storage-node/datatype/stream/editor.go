package stream

// GroupEditor changes one group of one stream. It is valid until the stream is
// cloned or the group destroyed.
type GroupEditor struct {
	*Group
	stream *Stream
}

// CreateGroup adds a group, or returns false if the name is taken.
func (s *Stream) CreateGroup(groupName []byte, lastID ID, entriesRead int64) (GroupEditor, bool) {
	if s.Group(groupName) != nil {
		return GroupEditor{}, false
	}
	editor := GroupEditor{
		&Group{generation: s.generation, name: name(groupName), lastID: lastID, entriesRead: entriesRead}, s,
	}
	s.groups.insert(s.generation, editor.name, editor.Group)
	editor.grow(groupOverhead + len(groupName))
	return editor, true
}

// DestroyGroup removes a group and reports whether there was one.
func (s *Stream) DestroyGroup(groupName []byte) bool {
	group, found := s.groups.remove(s.generation, borrowName(groupName))
	if found {
		s.size -= group.size
	}
	return found
}

// EditGroup opens a group for writing, or returns false if there is none of this name.
func (s *Stream) EditGroup(groupName []byte) (GroupEditor, bool) {
	place := s.groups.edit(s.generation, borrowName(groupName))
	if place == nil {
		return GroupEditor{}, false
	}
	if (*place).generation != s.generation {
		own := **place
		own.generation = s.generation
		*place = &own
	}
	return GroupEditor{*place, s}, true
}

func (e GroupEditor) grow(bytes int) {
	e.size += bytes
	e.stream.size += bytes
}

// SetPosition moves the group's place in the stream.
func (e GroupEditor) SetPosition(lastID ID, entriesRead int64) {
	e.lastID, e.entriesRead = lastID, entriesRead
}

// Advance moves the group past id, which is the next entry that it had not read.
func (e GroupEditor) Advance(id ID) {
	if e.entriesRead != UnknownEntriesRead && !e.stream.hasGapFrom(id) {
		e.entriesRead++
	} else if e.stream.metadata.EntriesAdded > 0 {
		e.entriesRead = e.stream.EntriesUpTo(id)
	}
	e.lastID, e.entriesRead = id, max(e.entriesRead, UnknownEntriesRead) // a count that overflowed could not be replayed
}

func (e GroupEditor) editConsumer(consumerName name) *Consumer {
	place := e.consumers.edit(e.generation, consumerName)
	if place == nil {
		return nil
	}
	if (*place).generation != e.generation {
		own := **place
		own.generation = e.generation
		*place = &own
	}
	return *place
}

// TouchConsumer sets a consumer's seen time, creating the consumer if need be.
// The result stays current through this editor's later calls.
func (e GroupEditor) TouchConsumer(consumerName []byte, seenTime int64) (consumer *Consumer, created bool) {
	consumer = e.editConsumer(borrowName(consumerName))
	if created = consumer == nil; created {
		consumer = &Consumer{generation: e.generation, name: name(consumerName)}
		e.consumers.insert(e.generation, consumer.name, consumer)
		e.grow(consumerOverhead + len(consumerName))
	}
	consumer.seenTime = seenTime
	return consumer, created
}

// DeleteConsumer removes a consumer with its pending entries, and returns how many those were.
func (e GroupEditor) DeleteConsumer(consumerName []byte) (pending int, found bool) {
	consumer, found := e.consumers.remove(e.generation, borrowName(consumerName))
	if !found {
		return 0, false
	}
	for id := range consumer.Pending(ID{}) {
		e.pending.remove(e.generation, id)
	}
	e.grow(-consumerOverhead - len(consumerName) - consumer.pending.length*deliveryOverhead)
	return consumer.pending.length, true
}

// Assign makes id pending for a consumer, taking it from any other. The
// consumer must come from this editor's TouchConsumer.
func (e GroupEditor) Assign(id ID, consumer *Consumer, deliveryTime, deliveryCount int64) {
	delivery := Delivery{string(consumer.name), deliveryTime, deliveryCount}
	place := e.pending.edit(e.generation, id)
	if place == nil {
		e.pending.insert(e.generation, id, delivery)
		consumer.pending.insert(e.generation, id, struct{}{})
		e.grow(deliveryOverhead)
		return
	}
	if place.Consumer != delivery.Consumer {
		e.editConsumer(name(place.Consumer)).pending.remove(e.generation, id)
		consumer.pending.insert(e.generation, id, struct{}{})
	}
	*place = delivery
}

// Acknowledge takes id off the pending lists and reports whether it was on them.
func (e GroupEditor) Acknowledge(id ID) bool {
	delivery, found := e.pending.remove(e.generation, id)
	if found {
		e.editConsumer(name(delivery.Consumer)).pending.remove(e.generation, id)
		e.grow(-deliveryOverhead)
	}
	return found
}
