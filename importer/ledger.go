package importer

import (
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"os"

	"golang.org/x/sys/unix"
)

const (
	entrySize     = 16
	firstCapacity = 1 << 16
	// valueMask covers the bits of an entry that are not fingerprint.
	valueMask = 1<<16 - 1
)

// ledger maps keys to small numbers: it is how the importer knows whose each key
// is. It grows with the number of keys, so it is a hash table in a temporary
// file, which the kernel keeps in memory only while there is room.
//
// An entry is a 112-bit fingerprint and a value that is not 0. Collisions are
// probed linearly, and the table is at most three quarters full.
type ledger struct {
	seeds [2]maphash.Seed
	table []byte
	count uint64
}

type fingerprint struct{ high, low uint64 }

func newLedger() (*ledger, error) {
	table, err := mapTable(firstCapacity)
	return &ledger{seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, table: table}, err
}

func mapTable(capacity uint64) (table []byte, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("cannot keep track of the keys: %w; point TMPDIR at a folder with more room", err)
		}
	}()
	file, err := os.CreateTemp("", "shoal-import-*")
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if err := os.Remove(file.Name()); err != nil {
		return nil, err
	}
	// With the blocks written now, a full disk is an error here and not a fault later.
	zeroes := make([]byte, firstCapacity*entrySize)
	for range capacity / firstCapacity {
		if _, err := file.Write(zeroes); err != nil {
			return nil, err
		}
	}
	return unix.Mmap(int(file.Fd()), 0, int(capacity*entrySize), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func (l *ledger) close() { _ = unix.Munmap(l.table) }

// fingerprint names a key. Each scope is a set of entries of its own.
func (l *ledger) fingerprint(scope uint64, database int, key []byte) fingerprint {
	half := func(seed maphash.Seed) uint64 {
		return maphash.Comparable(seed, [3]uint64{maphash.Bytes(seed, key), scope, uint64(database)})
	}
	return fingerprint{half(l.seeds[0]), half(l.seeds[1]) &^ valueMask}
}

func (l *ledger) capacity() uint64 { return uint64(len(l.table)) / entrySize }

func (l *ledger) wrap(index uint64) uint64 { return index & (l.capacity() - 1) }

func (l *ledger) read(index uint64) (fingerprint, uint16) {
	entry := l.table[index*entrySize:]
	low := binary.LittleEndian.Uint64(entry[8:])
	return fingerprint{binary.LittleEndian.Uint64(entry), low &^ valueMask}, uint16(low)
}

func (l *ledger) write(index uint64, name fingerprint, value uint16) {
	entry := l.table[index*entrySize:]
	binary.LittleEndian.PutUint64(entry, name.high)
	binary.LittleEndian.PutUint64(entry[8:], name.low|uint64(value))
}

// find returns where an entry is, or would go.
func (l *ledger) find(name fingerprint) (index uint64, value uint16) {
	for index = l.wrap(name.high); ; index = l.wrap(index + 1) {
		if held, value := l.read(index); value == 0 || held == name {
			return index, value
		}
	}
}

// get returns 0 if there is no entry.
func (l *ledger) get(name fingerprint) uint16 {
	_, value := l.find(name)
	return value
}

func (l *ledger) set(name fingerprint, value uint16) error {
	index, old := l.find(name)
	if l.write(index, name, value); old == 0 {
		l.count++
	}
	if l.count <= l.capacity()/4*3 {
		return nil
	}
	table, err := mapTable(2 * l.capacity())
	if err != nil {
		return err
	}
	full := *l
	defer full.close()
	l.table = table
	for from := range full.capacity() {
		if name, value := full.read(from); value != 0 {
			index, _ := l.find(name)
			l.write(index, name, value)
		}
	}
	return nil
}

// remove closes the gap that it makes, so that a search may still end at the first empty entry.
func (l *ledger) remove(name fingerprint) {
	gap, value := l.find(name)
	if value == 0 {
		return
	}
	l.count--
	for index := l.wrap(gap + 1); ; index = l.wrap(index + 1) {
		held, value := l.read(index)
		if value == 0 {
			break
		}
		if l.wrap(index-held.high) >= l.wrap(index-gap) {
			l.write(gap, held, value)
			gap = index
		}
	}
	l.write(gap, fingerprint{}, 0)
}
