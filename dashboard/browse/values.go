package browse

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/internal/topology"
)

const (
	pageElements = 100
	// pageBytes is a page of a string, and maxCellBytes what is shown of one element of another type.
	pageBytes    = 16 << 10
	maxCellBytes = 4 << 10
	maxRedirects = 4
)

// viewer is how to read one type of value.
type viewer struct {
	length  string
	columns []string
	// page returns the rows at a cursor, and the next cursor.
	page func(key *keyLine, cursor string, length int64) (rows [][]string, next string, err error)
}

var viewers = map[string]viewer{
	"string": {"STRLEN", []string{"value"}, pageOfString},
	"list":   {"LLEN", []string{"index", "element"}, pageByRank(1, "LRANGE")},
	"zset":   {"ZCARD", []string{"rank", "member", "score"}, pageByRank(2, "ZRANGE", "WITHSCORES")},
	"set":    {"SCARD", []string{"member"}, pageByScan(1, "SSCAN")},
	"hash":   {"HLEN", []string{"field", "value"}, pageByScan(2, "HSCAN")},
	"stream": {"XLEN", []string{"id", "field", "value"}, pageOfStream},
}

// Value returns a key and the page of its value at cursor, which is empty for the first.
func (b Browser) Value(ctx context.Context, name, cursor string) (api.KeyValue, error) {
	value := api.KeyValue{Columns: []string{}, Rows: [][]api.Escaped{}}
	err := b.withKey(ctx, name, func(key *keyLine) error { return key.read(cursor, &value) })
	return value, err
}

func (k *keyLine) read(cursor string, value *api.KeyValue) error {
	var answers []resp.Value
	for _, question := range keyQuestions(k.name) {
		answer, err := k.do(question...)
		if err != nil {
			return err
		}
		answers = append(answers, answer)
	}
	value.Key = describeKey(k.name, answers)
	viewer, known := viewers[value.Key.Type]
	if !known {
		return nil
	}
	length, err := k.do(viewer.length, k.name)
	if err != nil {
		return err
	}
	rows, next, err := viewer.page(k, cursor, length.Int)
	value.Length, value.Columns, value.Cursor = length.Int, viewer.columns, next
	for _, row := range rows {
		cells := make([]api.Escaped, len(row))
		for index, cell := range row {
			if value.Key.Type != "string" && len(cell) > maxCellBytes {
				cell = cell[:maxCellBytes] + "… (" + strconv.Itoa(len(cell)) + " bytes)"
			}
			cells[index] = api.Escape(cell)
		}
		value.Rows = append(value.Rows, cells)
	}
	return err
}

// Delete removes a key, and reports whether there was one.
func (b Browser) Delete(ctx context.Context, name string) (existed bool, err error) {
	err = b.withKey(ctx, name, func(key *keyLine) error {
		reply, err := key.do("UNLINK", name)
		existed = reply.Int > 0
		return err
	})
	return existed, err
}

// window reads size positions of a value, from the one in cursor.
func (k *keyLine) window(cursor string, size, length int64, command string, options ...string) (reply resp.Value, first int64, next string, err error) {
	if first, err = strconv.ParseInt(cmp.Or(cursor, "0"), 10, 56); err != nil || first < 0 {
		return reply, 0, "", api.Errorf(api.Invalid, "the cursor is not one that this key gave: start again")
	}
	if first+size < length {
		next = strconv.FormatInt(first+size, 10)
	}
	reply, err = k.do(append([]string{command, k.name, strconv.FormatInt(first, 10), strconv.FormatInt(first+size-1, 10)}, options...)...)
	return reply, first, next, err
}

func pageOfString(key *keyLine, cursor string, length int64) ([][]string, string, error) {
	reply, _, next, err := key.window(cursor, pageBytes, length, "GETRANGE")
	return [][]string{{reply.Text}}, next, err
}

func pageByRank(width int, command string, options ...string) func(*keyLine, string, int64) ([][]string, string, error) {
	return func(key *keyLine, cursor string, length int64) (rows [][]string, next string, err error) {
		reply, first, next, err := key.window(cursor, pageElements, length, command, options...)
		for cells := range slices.Chunk(reply.Strings(), width) {
			rows = append(rows, append([]string{strconv.FormatInt(first+int64(len(rows)), 10)}, cells...))
		}
		return rows, next, err
	}
}

func pageByScan(width int, command string) func(*keyLine, string, int64) ([][]string, string, error) {
	return func(key *keyLine, cursor string, _ int64) ([][]string, string, error) {
		reply, err := key.do(command, key.name, cmp.Or(cursor, "0"), "COUNT", strconv.Itoa(pageElements))
		next, found := splitScan(reply)
		if next == "0" {
			next = ""
		}
		return slices.Collect(slices.Chunk(found.Strings(), width)), next, err
	}
}

// pageOfStream gives a row for each field of each entry.
func pageOfStream(key *keyLine, cursor string, _ int64) (rows [][]string, next string, err error) {
	reply, err := key.do("XRANGE", key.name, cmp.Or(cursor, "-"), "+", "COUNT", strconv.Itoa(pageElements+1))
	for index, entry := range reply.Elements {
		id, fields := splitScan(entry)
		if index == pageElements {
			return rows, id, err
		}
		for pair := range slices.Chunk(fields.Strings(), 2) {
			rows = append(rows, append([]string{id}, pair...))
		}
	}
	return rows, "", err
}

// keyLine sends commands about one key to whichever node has it.
type keyLine struct {
	name   string
	line   *nodes.Line
	asking bool
	dial   func(addr string) (*nodes.Line, error)
}

func (b Browser) withKey(ctx context.Context, name string, use func(*keyLine) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel() // This closes the lines.
	number := slot.Of([]byte(name))
	owner := b.Cluster.Owner(number)
	if owner == nil {
		return api.Errorf(api.Unavailable, "no shard owns slot %d, which the key is in: repair the cluster", number)
	}
	key := &keyLine{name: name, dial: func(addr string) (*nodes.Line, error) { return nodes.Dial(ctx, addr, b.Credentials, b.Database) }}
	if key.line, err = key.dial(owner.Master.Addr); err == nil {
		err = use(key)
	}
	return explain(err)
}

func (k *keyLine) do(command ...string) (resp.Value, error) {
	for redirects := 0; ; redirects++ {
		if k.asking {
			if reply, err := k.line.Do("ASKING"); err != nil {
				return reply, err
			}
		}
		reply, err := k.line.Do(command...)
		if reply.Err() == nil || redirects == maxRedirects {
			return reply, err
		}
		words := strings.Fields(reply.Text)
		if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
			return reply, err
		}
		k.asking = words[0] == "ASK"
		if k.line, err = k.dial(topology.RedirectAddress(words[2], k.line.Addr)); err != nil {
			return resp.Value{}, err
		}
	}
}
