package rdb

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"pgregory.net/rapid"
)

// wholeKey is a key put together from its pieces.
type wholeKey struct {
	Key
	Elements  []string
	Scores    []float64
	Entries   []wholeEntry
	Meta      StreamMeta
	Groups    []Group
	Consumers []Consumer
	Pending   []Pending
}

type wholeEntry struct {
	ID     StreamID
	Fields []string
}

// collector gathers pieces, and checks that First and Last frame them.
type collector struct {
	keys         []wholeKey
	open         bool
	pieces       int
	largestPiece int
}

func (c *collector) add(piece *Piece) error {
	if piece.First == c.open {
		return fmt.Errorf("First is %v while a key is open: %v", piece.First, c.open)
	}
	if c.open = !piece.Last; piece.First {
		c.keys = append(c.keys, wholeKey{Key: piece.Key})
		c.keys[len(c.keys)-1].Name = bytes.Clone(piece.Name)
	}
	key := &c.keys[len(c.keys)-1]
	if piece.Type == TypeString && !piece.First {
		key.Elements[0] += string(piece.Elements[0])
	} else {
		key.Elements = append(key.Elements, texts(piece.Elements)...)
	}
	key.Scores = append(key.Scores, piece.Scores...)
	for _, entry := range piece.Entries {
		key.Entries = append(key.Entries, wholeEntry{entry.ID, texts(entry.Fields)})
	}
	if piece.Meta != nil {
		key.Meta = *piece.Meta
	}
	key.Groups = append(key.Groups, piece.Groups...)
	key.Consumers = append(key.Consumers, piece.Consumers...)
	key.Pending = append(key.Pending, piece.Pending...)
	c.pieces++
	c.largestPiece = max(c.largestPiece, len(bytes.Join(piece.Elements, nil)))
	return nil
}

func texts(elements [][]byte) (all []string) {
	for _, element := range elements {
		all = append(all, string(element))
	}
	return all
}

func (k *wholeKey) writeValue(e *Encoder) {
	switch k.Type {
	case TypeStream:
		e.Stream(k.stream())
	case TypeHash:
		e.Count(len(k.Elements) / 2)
	case TypeList, TypeSet, TypeSortedSet:
		e.Count(len(k.Elements))
	}
	for i, element := range k.Elements {
		if e.String([]byte(element)); k.Type == TypeSortedSet {
			e.Score(k.Scores[i])
		}
	}
}

func (k *wholeKey) stream() *Stream {
	stream := &Stream{Meta: k.Meta, Entries: func(yield func(StreamEntry) bool) {
		for _, entry := range k.Entries {
			var fields [][]byte
			for _, field := range entry.Fields {
				fields = append(fields, []byte(field))
			}
			if !yield(StreamEntry{entry.ID, fields}) {
				return
			}
		}
	}}
	for _, group := range k.Groups {
		stream.Groups = append(stream.Groups, StreamGroup{
			Group:     group,
			Consumers: slices.DeleteFunc(slices.Clone(k.Consumers), func(c Consumer) bool { return c.Group != group.Name }),
			Pending:   slices.DeleteFunc(slices.Clone(k.Pending), func(p Pending) bool { return p.Group != group.Name }),
		})
	}
	return stream
}

func snapshotOf(options Options, keys ...wholeKey) []byte {
	var file bytes.Buffer
	w := NewWriter(&file, options)
	for i := range keys {
		w.Key(&keys[i].Key)
		keys[i].writeValue(&w.Encoder)
	}
	_ = w.Close() // a bytes.Buffer does not fail
	return file.Bytes()
}

// anyText covers each width of integer and of length, and data that compresses.
var anyText = rapid.OneOf(
	rapid.Map(rapid.SliceOf(rapid.Byte()), func(raw []byte) string { return string(raw) }),
	rapid.Map(rapid.Int64(), func(number int64) string { return strconv.FormatInt(number, 10) }),
	rapid.SampledFrom([]string{"", "-0", "007", "+1", "-", "4095", "4096", "-4096", "-4097", "8388608"}),
	rapid.Custom(func(t *rapid.T) string {
		return strings.Repeat(rapid.StringN(1, 9, -1).Draw(t, "unit"), rapid.IntRange(1, 3000).Draw(t, "times"))
	}),
)

var anyKey = rapid.Custom(func(t *rapid.T) wholeKey {
	key := wholeKey{Key: Key{
		DB:          rapid.IntRange(0, 15).Draw(t, "db"),
		Name:        []byte("key" + anyText.Draw(t, "name")),
		Type:        Type(rapid.IntRange(0, int(TypeStream)).Draw(t, "type")),
		ExpireAt:    rapid.Int64Min(0).Draw(t, "expiry"),
		IdleSeconds: rapid.Int64Range(0, 1e6).Draw(t, "idle"),
	}}
	switch key.Type {
	case TypeString:
		key.Elements = []string{anyText.Draw(t, "value")}
	case TypeStream:
		drawStream(t, &key)
	default:
		for _, element := range rapid.SliceOfN(anyText, 1, 20).Draw(t, "elements") {
			key.Elements = append(key.Elements, element)
			if key.Type == TypeHash {
				key.Elements = append(key.Elements, anyText.Draw(t, "value"))
			}
			if key.Type == TypeSortedSet {
				key.Scores = append(key.Scores, rapid.Float64Range(math.Inf(-1), math.Inf(1)).Draw(t, "score"))
			}
		}
	}
	return key
})

func drawStream(t *rapid.T, key *wholeKey) {
	var id StreamID
	for range rapid.IntRange(0, 150).Draw(t, "entries") {
		id = StreamID{id.Millis + rapid.Uint64Range(1, 1<<56).Draw(t, "step"), rapid.Uint64().Draw(t, "sequence")}
		fields := []string{rapid.SampledFrom([]string{"a", "b", "12"}).Draw(t, "field"), anyText.Draw(t, "value")}
		key.Entries = append(key.Entries, wholeEntry{id, fields})
	}
	key.Meta = StreamMeta{LastID: id, MaxDeletedID: StreamID{0, id.Sequence}, EntriesAdded: 200}
	for _, group := range []string{"one", "two"}[:rapid.IntRange(0, 2).Draw(t, "groups")] {
		key.Groups = append(key.Groups, Group{group, id, rapid.Int64Range(-1, 200).Draw(t, "read")})
		key.Consumers = append(key.Consumers, Consumer{group, "busy", 5}, Consumer{group, "idle", 6})
		for _, entry := range key.Entries[:len(key.Entries)/2] {
			key.Pending = append(key.Pending, Pending{group, "busy", entry.ID, 1700000000000, 3})
		}
	}
}
