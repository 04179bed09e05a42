// Package browse looks at the data for people: it walks the keys, reads values a page at a time, and runs the
// console's commands. Each call makes its own connections and closes them. It keeps nothing.
package browse

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/resp"
	"shoal/internal/slot"
)

const (
	// callTimeout bounds one call, with all its commands.
	callTimeout = 10 * time.Second
	// walkTime is how long a page of keys is searched for before it is returned short.
	walkTime = 500 * time.Millisecond
	// sparseCount is the step of a walk whose filter has turned out to pass few keys.
	sparseCount = 1000
)

// Browser reaches one database of a cluster.
type Browser struct {
	Cluster     *api.Cluster
	Credentials nodes.Credentials
	Database    int
}

// Walk says which keys to list.
type Walk struct {
	// Match is a glob pattern, and Type a name that TYPE gives. Either may be empty.
	Match, Type string
	// Cursor is the last page's, or empty for the first.
	Cursor string
	// Count is about how many keys make a page.
	Count int
}

// Keys returns a page of keys. It takes the masters in the order of their IDs, and a cursor is an ID with that
// node's own cursor, so a walk misses or repeats keys whose slots move meanwhile.
func (b Browser) Keys(ctx context.Context, walk Walk) (api.KeyPage, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	shards := slices.SortedFunc(slices.Values(b.Cluster.Shards), func(x, y api.Shard) int { return strings.Compare(x.Master.ID, y.Master.ID) })
	position := "0"
	if walk.Cursor != "" {
		var id string
		id, position, _ = strings.Cut(walk.Cursor, "-")
		index := slices.IndexFunc(shards, func(shard api.Shard) bool { return shard.Master.ID == id })
		if index < 0 {
			return api.KeyPage{}, api.Errorf(api.Conflict, "the cursor is for a node that is not a master now: start again")
		}
		shards = shards[index:]
	}
	page, deadline := api.KeyPage{Keys: []api.Key{}}, time.Now().Add(walkTime)
	full := func() bool { return len(page.Keys) >= walk.Count || time.Now().After(deadline) }
	for _, shard := range shards {
		if shard.SlotCount == 0 {
			position = "0"
			continue
		}
		if !full() {
			var err error
			if position, err = b.walkNode(ctx, shard.Master.Addr, position, walk, &page, full); err != nil {
				return page, explain(err)
			} else if position == "0" {
				continue
			}
		}
		page.Cursor = shard.Master.ID + "-" + position
		break
	}
	return page, nil
}

// walkNode adds one master's keys to page until it is full. It returns where to go on, "0" at the node's end.
func (b Browser) walkNode(ctx context.Context, addr, position string, walk Walk, page *api.KeyPage, full func() bool) (string, error) {
	line, err := nodes.Dial(ctx, addr, b.Credentials, b.Database)
	if err != nil {
		return "", err
	}
	defer line.Close()
	for count := walk.Count; ; count = max(count, sparseCount) {
		scan := []string{"SCAN", position, "MATCH", cmp.Or(walk.Match, "*"), "COUNT", strconv.Itoa(count)}
		if walk.Type != "" {
			scan = append(scan, "TYPE", walk.Type)
		}
		reply, err := line.Do(scan...)
		if err != nil {
			return "", err
		}
		var found resp.Value
		position, found = splitScan(reply)
		names := found.Strings()
		var questions [][]string
		for _, name := range names {
			questions = append(questions, keyQuestions(name)...)
		}
		answers, err := line.Pipeline(questions...)
		if err != nil {
			return "", err
		}
		for index, name := range names {
			// A key that has expired or moved since the scan is left out.
			if mine := answers[index*questionsPerKey:]; mine[0].Err() == nil && mine[0].Text != "none" {
				page.Keys = append(page.Keys, describeKey(name, mine))
			}
		}
		if position == "0" || full() || len(names) > count/2 && len(page.Keys) > 0 {
			return position, nil
		}
	}
}

func splitScan(reply resp.Value) (cursor string, found resp.Value) {
	if len(reply.Elements) != 2 {
		return "0", found
	}
	return reply.Elements[0].Text, reply.Elements[1]
}

const questionsPerKey = 3

// keyQuestions returns the commands whose answers describeKey reads.
func keyQuestions(name string) [][]string {
	return [][]string{{"TYPE", name}, {"PTTL", name}, {"MEMORY", "USAGE", name}}
}

func describeKey(name string, answers []resp.Value) api.Key {
	return api.Key{Name: api.Escape(name), Slot: slot.Of([]byte(name)), Type: answers[0].Text, TTL: answers[1].Int, Bytes: answers[2].Int}
}

// explain makes an API error of a node's refusal or silence.
func explain(err error) error {
	if _, known := errors.AsType[*api.Error](err); known || err == nil {
		return err
	}
	if refusal, ok := errors.AsType[resp.Error](err); ok {
		return api.Errorf(api.Refused, "the node answered: %s", api.Escape(string(refusal)))
	}
	return api.Errorf(api.Unavailable, "%v", err)
}
