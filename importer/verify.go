package importer

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"time"

	"shoal/internal/rdb"
)

// expiryTolerance, in milliseconds, allows for servers before Redis 7, which tell only the time that is left.
const expiryTolerance = 1000

var digestSeed = maphash.MakeSeed()

// digest sums a value up, whatever its encoding and however it is cut into
// pieces. It leaves out what copying does not keep: when a stream's consumers
// were seen and its entries delivered, and a HyperLogLog's cached count.
type digest struct {
	kind rdb.Type
	// ordered takes what has an order, and unordered is the sum of the hashes of what has none.
	ordered   maphash.Hash
	unordered uint64
	item      []byte
}

func (d *digest) sum() uint64 { return d.ordered.Sum64() + d.unordered }

func (d *digest) with(parts ...[]byte) *digest {
	for _, part := range parts {
		d.item = append(binary.AppendUvarint(d.item, uint64(len(part))), part...)
	}
	return d
}

func (d *digest) inOrder() {
	_, _ = d.ordered.Write(d.item) // It never fails.
	d.item = d.item[:0]
}

func (d *digest) inAnyOrder() {
	d.unordered += maphash.Bytes(digestSeed, d.item)
	d.item = d.item[:0]
}

func (d *digest) add(piece *rdb.Piece) {
	if piece.First {
		d.kind, d.unordered = piece.Type, 0
		d.ordered.SetSeed(digestSeed)
	}
	for index, element := range piece.Elements {
		switch piece.Type {
		case rdb.TypeString:
			if d.item = append(d.item, element...); piece.First && len(element) >= 16 && bytes.HasPrefix(element, []byte("HYLL")) {
				clear(d.item[8:16])
			}
			d.inOrder()
		case rdb.TypeList:
			d.with(element).inOrder()
		case rdb.TypeSortedSet:
			// Adding 0 turns -0, which not every encoding keeps, into 0.
			d.item = binary.LittleEndian.AppendUint64(d.item, math.Float64bits(piece.Scores[index]+0))
			d.with(element).inAnyOrder()
		default:
			if d.with(element); piece.Type == rdb.TypeSet || index%2 == 1 {
				d.inAnyOrder()
			}
		}
	}
	for _, entry := range piece.Entries {
		d.with(fmt.Append(nil, entry.ID, len(entry.Fields))).with(entry.Fields...).inOrder()
	}
	if piece.Meta != nil {
		d.with(fmt.Append(nil, piece.Meta.LastID)).inAnyOrder()
	}
	for _, group := range piece.Groups {
		d.with(fmt.Appendf(nil, "group %q %v", group.Name, group.LastID)).inAnyOrder()
	}
	for _, consumer := range piece.Consumers {
		d.with(fmt.Appendf(nil, "consumer %q %q", consumer.Group, consumer.Name)).inAnyOrder()
	}
	for _, pending := range piece.Pending {
		d.with(fmt.Appendf(nil, "pending %q %q %v %d", pending.Group, pending.Consumer, pending.ID, pending.Deliveries)).inAnyOrder()
	}
}

// checker is the sink that compares a source with the target. It notes each key
// in the ledger, so that the target's other keys can be told afterwards.
type checker struct {
	writer   *writer
	digest   digest
	expected []expectation
	// bytes estimates the size of the expected values.
	bytes int
}

type expectation struct {
	rdb.Key
	sum uint64
}

func (c *checker) piece(piece *rdb.Piece) error {
	c.digest.add(piece)
	for _, element := range piece.Elements {
		c.bytes += len(element)
	}
	for _, entry := range piece.Entries {
		for _, field := range entry.Fields {
			c.bytes += len(field)
		}
	}
	if !piece.Last {
		return nil
	}
	key := piece.Key
	key.Name = bytes.Clone(key.Name)
	c.expected, c.bytes = append(c.expected, expectation{key, c.digest.sum()}), c.bytes+len(key.Name)
	if c.bytes < batchBytes && len(c.expected) < batchSteps {
		return nil
	}
	return c.flush()
}

func (c *checker) library(code string) error {
	w, name := c.writer, libraryName(code)
	w.mutex.Lock()
	defer w.mutex.Unlock()
	present := w.libraries[name]
	switch {
	case present == nil:
		w.report.differs("function library %q: missing from the target", name)
		w.libraries[name] = &library{code: code}
		return nil
	case present.code != code && present.origins[targetsOwn]:
		w.report.differs("function library %q: its code differs", name)
	}
	delete(present.origins, targetsOwn)
	return nil
}

func (c *checker) flush() error {
	w := c.writer
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.begin()
	for _, want := range c.expected {
		w.ask("DUMP", want.DB, want.Name)
		w.ask("PEXPIRETIME", want.DB, want.Name)
		if err := w.ledger.set(w.ownership(want.DB, want.Name), 1); err != nil {
			return err
		}
	}
	if err := w.run(); err != nil {
		return err
	}
	for index, want := range c.expected {
		found := fetched{key: want.Key}
		if dump := w.requests[2*index].reply; !dump.Null {
			found.payload, found.key.ExpireAt = []byte(dump.Text), max(w.requests[2*index+1].reply.Int, 0)
		}
		difference, err := c.compare(want, found)
		if err != nil {
			return targetFailure(err)
		}
		if difference != "" {
			w.report.differs("database %d key %.200q: %s", want.DB, want.Name, difference)
		}
	}
	w.report.keys.Add(int64(len(c.expected)))
	c.expected, c.bytes = c.expected[:0], 0
	return nil
}

func (c *checker) compare(want expectation, found fetched) (difference string, err error) {
	err = found.pieces(func(piece *rdb.Piece) error { c.digest.add(piece); return nil })
	wanted, got := want.ExpireAt, found.key.ExpireAt
	switch {
	case err != nil, wanted != 0 && wanted <= time.Now().UnixMilli() && (found.payload == nil || got == 0):
		return "", err // It has expired meanwhile.
	case found.payload == nil:
		return "missing from the target", nil
	case c.digest.kind != want.Type:
		return fmt.Sprintf("a %s in the source, a %s in the target", want.Type, c.digest.kind), nil
	case c.digest.sum() != want.sum:
		return "its value differs", nil
	case max(wanted-got, got-wanted) > expiryTolerance:
		return fmt.Sprintf("expires %s in the source, %s in the target", describeExpiry(wanted), describeExpiry(got)), nil
	}
	return "", nil
}

func describeExpiry(at int64) string {
	if at == 0 {
		return "never"
	}
	return time.UnixMilli(at).UTC().Format(time.RFC3339)
}

// finishVerifying lists what only the target has, and gives the verdict.
func (j *job) finishVerifying() error {
	w, databases := j.writer, map[int]int64{}
	err := w.target.each(0, func(c *connection) error {
		info, err := c.info()
		sizes, _ := info.sizes()
		maps.Copy(databases, sizes)
		return err
	})
	if err != nil {
		return err
	}
	sources := slices.Concat(j.sources...)
	for _, database := range slices.Sorted(maps.Keys(databases)) {
		if !slices.ContainsFunc(sources, func(s *source) bool { return s.only == everyDatabase || s.into == database }) {
			continue
		}
		err := w.scanTarget(database, func(keys []string) error {
			for _, key := range keys {
				if name := w.ownership(database, []byte(key)); w.ledger.get(name) == 0 {
					w.report.differs("database %d key %.200q: only in the target", database, key)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(w.libraries)) {
		if w.libraries[name].origins[targetsOwn] {
			w.report.differs("function library %q: only in the target", name)
		}
	}
	return j.report.verified()
}
