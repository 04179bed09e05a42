package fleet

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/internal/twemproxy"
	"shoal/proxy/upstream"
)

// Standalone servers cannot be asked what they serve. The layout is the whole
// truth about them, and gives each a single slot.

// countStandalone is takeCensus for standalone servers.
func (f *Fleet) countStandalone(ctx context.Context) (census, error) {
	found := census{}
	for _, answer := range f.Poll(ctx, f.Masters(), upstream.Command{"PING"}) {
		if answer.Err == nil && answer.Reply.Err() != nil {
			answer.Err = fmt.Errorf("server %s: %w", answer.Address, answer.Reply.Err())
		}
		if answer.Err != nil {
			f.Rule.Doubt(answer.Address)
			return nil, answer.Err
		}
		found[answer.Address] = topology.Member{}
	}
	return found, nil
}

// scanStandalone scans one server after another. The cursor is the server's own
// times twemproxy.MaxServers, plus the server's slot.
func (f *Fleet) scanStandalone(ctx context.Context, s *scan) (reply resp.Value, err error) {
	err = f.retry(ctx, func() error {
		position, slot := s.cursor/twemproxy.MaxServers, int(s.cursor%twemproxy.MaxServers)
		shards := f.Rule.Layout().Shards
		at := slices.IndexFunc(shards, func(shard topology.Shard) bool { return shard.Slots[0].First >= slot })
		if at < 0 {
			reply = Array(Bulk("0"), Array())
			return nil
		}
		if first := shards[at].Slots[0].First; first != slot { // The cursor's server has been ejected.
			position, slot = 0, first
		}
		ctx, cancel := context.WithTimeout(ctx, f.Timeout)
		defer cancel()
		target := upstream.Target{Address: shards[at].Master.Addr, DB: s.db}
		replies, err := f.Nodes.Pipeline(ctx, target, append(upstream.Command{"SCAN", strconv.FormatUint(position, 10)}, s.options...))
		if err != nil {
			f.Rule.Doubt(target.Address)
			return err
		}
		if reply = replies[0]; len(reply.Elements) != 2 {
			return nil // It is the server's error.
		}
		if position, err = strconv.ParseUint(reply.Elements[0].Text, 10, 64); position == 0 {
			if slot = 0; at+1 < len(shards) {
				slot = shards[at+1].Slots[0].First
			}
		}
		reply.Elements[0] = Bulk(strconv.FormatUint(position*twemproxy.MaxServers+uint64(slot), 10))
		return err
	})
	return reply, err
}
