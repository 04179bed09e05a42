package rdb

import (
	"fmt"
	"math"
)

// decoder turns values into pieces.
type decoder struct {
	input
	deliver func(*Piece) error
	piece   Piece
	items   int      // in piece
	arena   []byte   // backs the piece's elements and fields
	fields  [][]byte // backs the Fields of the piece's entries
	packed  []byte   // the packed string being walked
}

// value reads the value of piece.Key. It reports whether there was one: old
// servers could save an empty collection, which is no key.
func (d *decoder) value(encoding byte) bool {
	d.piece.First, d.piece.Last = true, false
	switch encoding {
	case encodingString:
		d.stringValue()
	case encodingList:
		d.plain(TypeList, d.element)
	case encodingSet:
		d.plain(TypeSet, d.element)
	case encodingHash:
		d.plain(TypeHash, d.field)
	case encodingSortedSetText:
		d.plain(TypeSortedSet, func() { d.element(); d.score(d.textScore()) })
	case encodingSortedSet:
		d.plain(TypeSortedSet, func() { d.element(); d.score(math.Float64frombits(d.littleEndian(8))) })
	case encodingListZiplist:
		d.packedValue(TypeList, ziplist)
	case encodingSetIntset:
		d.packedValue(TypeSet, intset)
	case encodingSetListpack:
		d.packedValue(TypeSet, listpack)
	case encodingSortedSetZiplist:
		d.packedValue(TypeSortedSet, ziplist)
	case encodingSortedSetListpack:
		d.packedValue(TypeSortedSet, listpack)
	case encodingHashZipmap:
		d.packedValue(TypeHash, zipmap)
	case encodingHashZiplist:
		d.packedValue(TypeHash, ziplist)
	case encodingHashListpack:
		d.packedValue(TypeHash, listpack)
	case encodingListQuicklist, encodingListQuicklist2:
		d.quicklist(encoding)
	case encodingHashExpiring, encodingHashExpiringEarly, encodingHashListpackExpiry, encodingHashListpackEarly:
		d.expiringHash(encoding)
	case encodingStream1, encodingStream2, encodingStream3:
		d.stream(encoding)
	case encodingModule, encodingModuleEarly:
		d.fail(fmt.Errorf("%w: the value belongs to module type %s; delete the key at the source and save again",
			ErrUnsupported, moduleName(d.length())))
	default:
		d.corrupt("unknown value type %d", encoding)
	}
	if d.piece.First && d.items == 0 {
		return false
	}
	d.piece.Last = true
	d.flush()
	return true
}

// makeRoom comes before each item. Flushing before an item, and not after it,
// leaves something for the last piece.
func (d *decoder) makeRoom() {
	if d.items >= pieceItems || len(d.arena) >= pieceBytes {
		d.flush()
	}
	d.items++
}

func (d *decoder) flush() {
	p := &d.piece
	if d.ok() {
		d.fail(d.deliver(p))
	}
	p.First, p.Meta = false, nil
	p.Elements, p.Scores, p.Entries = p.Elements[:0], p.Scores[:0], p.Entries[:0]
	p.Groups, p.Consumers, p.Pending = p.Groups[:0], p.Consumers[:0], p.Pending[:0]
	d.items, d.arena, d.fields = 0, d.arena[:0], d.fields[:0]
}

// keep adopts the arena after something was appended to it, and returns that.
func (d *decoder) keep(grown []byte) []byte {
	start := len(d.arena)
	d.arena = grown
	return grown[start:len(grown):len(grown)]
}

func (d *decoder) add(grown []byte) { d.piece.Elements = append(d.piece.Elements, d.keep(grown)) }

func (d *decoder) element() { d.add(d.appendString(d.arena)) }

func (d *decoder) field() { d.element(); d.element() }

func (d *decoder) score(score float64) {
	if math.IsNaN(score) {
		d.corrupt("a score is not a number")
	}
	d.piece.Scores = append(d.piece.Scores, score)
}

func (d *decoder) stringValue() {
	d.piece.Type = TypeString
	d.add(d.streamString(d.arena, func(run []byte) {
		d.piece.Elements = append(d.piece.Elements, run)
		d.flush()
	}))
	d.items++
}

// plain reads a count, and as many items.
func (d *decoder) plain(valueType Type, readItem func()) {
	d.piece.Type = valueType
	for count := d.length(); count > 0 && d.ok(); count-- {
		d.makeRoom()
		readItem()
	}
}

func (d *decoder) openPacked(layout layout) cursor {
	d.packed = d.appendString(d.packed[:0])
	return openCursor(&d.input, layout, d.packed)
}

func (d *decoder) packedValue(valueType Type, layout layout) {
	d.piece.Type = valueType
	for items := d.openPacked(layout); items.more(); {
		d.makeRoom()
		d.add(items.next().appendTo(d.arena))
		switch valueType {
		case TypeHash:
			d.add(items.next().appendTo(d.arena))
		case TypeSortedSet:
			if score := items.next(); score.isNumber {
				d.score(float64(score.number))
			} else {
				d.score(parseScore(score.text))
			}
		}
	}
}

func (d *decoder) quicklist(encoding byte) {
	const nodePlain, nodePacked = 1, 2
	d.piece.Type = TypeList
	for nodes := d.length(); nodes > 0 && d.ok(); nodes-- {
		if encoding == encodingListQuicklist {
			d.packedValue(TypeList, ziplist)
			continue
		}
		switch container := d.length(); container {
		case nodePacked:
			d.packedValue(TypeList, listpack)
		case nodePlain:
			d.makeRoom()
			d.element()
		default:
			d.corrupt("unknown list node type %d", container)
		}
	}
}

// expiringHash reads a hash of Redis 7.4, where each field may have an expiry.
// A hash keeps this encoding after its last expiry is gone, and is then welcome.
func (d *decoder) expiringHash(encoding byte) {
	refuse := func(expires bool) {
		if expires {
			d.fail(fmt.Errorf("%w: hash field %.200q has an expiry; remove it at the source with HPERSIST and save again",
				ErrUnsupported, d.piece.Elements[len(d.piece.Elements)-2]))
		}
	}
	if encoding == encodingHashExpiring || encoding == encodingHashListpackExpiry {
		d.littleEndian(8) // the earliest expiry
	}
	if encoding == encodingHashExpiring || encoding == encodingHashExpiringEarly {
		d.plain(TypeHash, func() {
			expiry := d.length()
			d.field()
			refuse(expiry != 0)
		})
		return
	}
	d.piece.Type = TypeHash
	for items := d.openPacked(listpack); items.more(); {
		d.makeRoom()
		d.add(items.next().appendTo(d.arena))
		d.add(items.next().appendTo(d.arena))
		refuse(items.nextNumber() != 0)
	}
}

// moduleName decodes the nine characters in the top 54 bits of a module type's id.
func moduleName(id uint64) string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	var name [9]byte
	for i := range name {
		name[i] = alphabet[id>>(58-6*i)&63]
	}
	return string(name[:])
}
