package fleet

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"shoal/internal/resp"
	"shoal/proxy/upstream"
)

// RandomKey answers RANDOMKEY. Each shard's chance follows its share of the keys.
func (f *Fleet) RandomKey(ctx context.Context, db int) (resp.Value, error) {
	key := Null
	err := f.retry(ctx, func() error {
		masters, err := f.takeCensus(ctx)
		if err != nil {
			return err
		}
		sizes, err := f.run(ctx, masters, db, upstream.Command{"DBSIZE"})
		if err != nil {
			return err
		}
		keys, err := f.run(ctx, masters, db, upstream.Command{"RANDOMKEY"})
		if err = cmp.Or(err, firstError(sizes), firstError(keys)); err != nil {
			return err
		}
		var total int64
		for index, candidate := range keys {
			if weight := max(sizes[index].Int, 1); !candidate.Null {
				if total += weight; rand.N(total) < weight {
					key = candidate
				}
			}
		}
		return nil
	})
	return key, err
}

// SlowLog answers SLOWLOG GET with the newest entries of all the masters.
func (f *Fleet) SlowLog(ctx context.Context, command upstream.Command) (resp.Value, error) {
	replies, err := f.Read(ctx, 0, command)
	if err = cmp.Or(err, firstError(replies)); err != nil {
		return resp.Value{}, err
	}
	var entries []resp.Value
	for _, reply := range replies {
		entries = append(entries, reply.Elements...)
	}
	entries = slices.DeleteFunc(entries, func(entry resp.Value) bool { return len(entry.Elements) < 2 })
	slices.SortStableFunc(entries, func(a, b resp.Value) int { return cmp.Compare(b.Elements[1].Int, a.Elements[1].Int) })
	count := 10
	if len(command) > 2 {
		count, _ = strconv.Atoi(command[2]) // The nodes have accepted it.
	}
	if count >= 0 {
		entries = entries[:min(count, len(entries))]
	}
	return Array(entries...), nil
}

// ShardSubscribers answers PUBSUB SHARDNUMSUB.
func (f *Fleet) ShardSubscribers(ctx context.Context, command upstream.Command) (resp.Value, error) {
	replies, err := f.Read(ctx, 0, command)
	if err = cmp.Or(err, firstError(replies)); err != nil {
		return resp.Value{}, err
	}
	total := replies[0]
	for _, reply := range replies[1:] {
		for index := 1; index < min(len(total.Elements), len(reply.Elements)); index += 2 {
			total.Elements[index].Int += reply.Elements[index].Int
		}
	}
	return total, nil
}

// Wait answers WAIT: the least number of replicas that have all the writes of
// one of the given masters. A master that is lost counts for none, since its
// last writes may be lost too. With no masters given, it counts them all.
func (f *Fleet) Wait(ctx context.Context, masters []string, replicas int64, timeout time.Duration) resp.Value {
	if len(masters) == 0 {
		masters = f.Masters()
	}
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout+f.Timeout)
		defer cancel()
	}
	wait := upstream.Command{"WAIT", strconv.FormatInt(replicas, 10), strconv.FormatInt(timeout.Milliseconds(), 10)}
	least := int64(math.MaxInt64)
	for _, answer := range each(masters, func(address string) (resp.Value, error) {
		ctx, stop := f.whileMaster(ctx, address)
		defer stop()
		// WAIT covers what the node had written when the connection's previous command ran.
		replies, err := f.Nodes.Pipeline(ctx, upstream.Target{Address: address}, upstream.Command{"PING"}, wait)
		if err != nil {
			return Int(0), nil
		}
		return replies[1], nil
	}) {
		least = min(least, answer.Reply.Int)
	}
	if len(masters) == 0 {
		return Int(0)
	}
	return Int(least)
}
