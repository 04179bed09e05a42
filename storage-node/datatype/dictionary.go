package datatype

// dictionary is what hashes, sets and sorted sets have in common: pairs that
// are flat at first, and move to a table for good when their owner says so.
type dictionary struct {
	flat  pairs
	table *table
}

// Len is the number of elements.
func (d *dictionary) Len() int {
	if d.table != nil {
		return d.table.count
	}
	return d.flat.len()
}

func (d *dictionary) size() int {
	if d.table != nil {
		return d.table.size()
	}
	return cap(d.flat)
}

func (d *dictionary) clone() dictionary {
	if d.table != nil {
		return dictionary{table: d.table.clone()}
	}
	return dictionary{flat: duplicate(d.flat)}
}

func (d *dictionary) get(key []byte) (value []byte, found bool) {
	if d.table != nil {
		where := d.table.find(key)
		if where.found {
			_, value = d.table.at(where)
		}
		return value, where.found
	}
	offset, found := d.flat.find(key)
	if found {
		_, value, _ = d.flat.at(offset)
	}
	return value, found
}

// put stores a pair and reports whether the key is new. The pairs stay flat
// while they are at most maxEntries, with no string longer than maxLength.
func (d *dictionary) put(key, value []byte, maxEntries, maxLength int) bool {
	if d.table == nil {
		if max(len(key), len(value)) <= maxLength {
			offset, found := d.flat.find(key)
			if found {
				d.flat.replace(offset, value)
			} else {
				d.flat.insert(offset, key, value)
			}
			if d.flat.len() > maxEntries {
				d.expand()
			}
			return !found
		}
		d.expand()
	}
	where := d.table.find(key)
	if where.found {
		d.table.replace(where, value)
	} else {
		d.table.insert(where, key, value)
	}
	return !where.found
}

// expand moves the flat pairs to a table.
func (d *dictionary) expand() {
	t := newTable()
	for key, value := range d.each {
		t.insert(t.find(key), key, value)
	}
	d.flat, d.table = nil, t
}

func (d *dictionary) remove(key []byte) bool {
	if d.table != nil {
		where := d.table.find(key)
		if where.found {
			d.table.remove(where)
		}
		return where.found
	}
	offset, found := d.flat.find(key)
	if found {
		d.flat.remove(offset, 1)
	}
	return found
}

func (d *dictionary) each(yield func(key, value []byte) bool) {
	if d.table != nil {
		d.table.each(yield)
		return
	}
	for offset, end := 0, d.flat.end(); offset < end; {
		key, value, next := d.flat.at(offset)
		if !yield(key, value) {
			return
		}
		offset = next
	}
}

// scan takes one step of a cursor walk. Flat pairs are all visited at once, as in Redis.
func (d *dictionary) scan(cursor uint64, count int, visit func(key, value []byte)) uint64 {
	if d.table != nil {
		return d.table.scan(cursor, count, visit)
	}
	for key, value := range d.each {
		visit(key, value)
	}
	return 0
}
