package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/glob"
	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/proxy/upstream"
)

// A SCAN cursor is a slot and a position within it. It names no node, so it
// stays valid on any proxy and through any reshard or failover.
//
// A Shoal node takes such a cursor itself. A stock node's own cursors mean
// nothing to another node, so there a slot is always listed whole. So is the
// part of a slot that a classic migration has already moved to its target.
const (
	positionBits = 39
	// A step looks at firstSpan slots of a stock node, and at more, up to
	// maxSpan, while they turn out to hold too few keys.
	firstSpan = 16
	maxSpan   = 4096
	// maxSteps bounds the work of one call.
	maxSteps = 32
)

const (
	errSyntax     = resp.Error("ERR syntax error")
	errNotInteger = resp.Error("ERR value is not an integer or out of range")
)

type scan struct {
	db       int
	cursor   uint64
	count    int64
	pattern  string
	typeName *string
	options  upstream.Command
	keys     []resp.Value
	// examined is the work done so far, to be weighed against count.
	examined int64
	span     int
}

func parseScan(command upstream.Command) (*scan, error) {
	s := &scan{count: 10, span: firstSpan, pattern: "*", options: command[2:]}
	digits, negative := strings.CutPrefix(strings.TrimPrefix(command[1], "+"), "-")
	var err error
	if s.cursor, err = strconv.ParseUint(digits, 10, 64); err != nil && command[1] != "" {
		return nil, resp.Error("ERR invalid cursor")
	}
	if negative {
		s.cursor = -s.cursor
	}
	for options := s.options; len(options) > 0; options = options[2:] {
		if len(options) < 2 {
			return nil, errSyntax
		}
		switch strings.ToLower(options[0]) {
		case "match":
			s.pattern = options[1]
		case "type":
			s.typeName = &options[1]
		case "count":
			var ok bool
			if s.count, ok = resp.ParseInt([]byte(options[1])); !ok {
				return nil, errNotInteger
			} else if s.count < 1 {
				return nil, errSyntax
			}
		default:
			return nil, errSyntax
		}
	}
	return s, nil
}

func (s *scan) slot() int { return int(min(s.cursor>>positionBits, topology.SlotCount)) }

func (s *scan) moveTo(slot int) { s.cursor = uint64(slot%topology.SlotCount) << positionBits }

// Scan answers SCAN.
func (f *Fleet) Scan(ctx context.Context, db int, command upstream.Command) (resp.Value, error) {
	s, err := parseScan(command)
	if err != nil {
		return resp.Value{}, err
	}
	if s.db = db; f.Nodes.Standalone {
		return f.scanStandalone(ctx, s)
	}
	if s.slot() == topology.SlotCount {
		return Array(Bulk("0"), Array()), nil
	}
	for range maxSteps {
		if err := f.retry(ctx, func() error { return f.scanStep(ctx, s) }); err != nil {
			return resp.Value{}, err
		}
		if s.cursor == 0 || s.examined >= s.count {
			break
		}
	}
	return Array(Bulk(strconv.FormatUint(s.cursor, 10)), Array(s.keys...)), nil
}

// scanStep advances the scan on one node, or leaves it as it was.
func (f *Fleet) scanStep(ctx context.Context, s *scan) error {
	shard := f.Rule.Layout().ShardOf(s.slot())
	if shard == nil {
		return fmt.Errorf("no node serves slot %d", s.slot())
	}
	address := shard.Master.Addr
	ctx, cancel := context.WithTimeout(ctx, f.Timeout)
	defer cancel()
	ctx, stop := f.whileMaster(ctx, address)
	defer stop()
	err := f.Nodes.Use(ctx, upstream.Target{Address: address, DB: s.db}, func(session *upstream.Session) error {
		if session.Extended {
			return f.scanFromCursor(ctx, session, shard, s)
		}
		return f.scanWholeSlots(ctx, session, shard, s)
	})
	if err != nil {
		f.Rule.Doubt(address)
	}
	return err
}

func (f *Fleet) scanFromCursor(ctx context.Context, session *upstream.Session, shard *topology.Shard, s *scan) error {
	step := append(upstream.Command{"SHOAL", "SCAN", strconv.FormatUint(s.cursor, 10)}, s.options...)
	replies, err := session.Pipeline(ctx, step, clusterNodes)
	if err != nil {
		return err
	}
	if len(replies[0].Elements) != 2 {
		return fmt.Errorf("node %s is not serving slot %d", shard.Master.Addr, s.slot())
	}
	cursor, _ := strconv.ParseUint(replies[0].Elements[0].Text, 10, 64)
	next := int(cursor >> positionBits)
	if cursor == 0 {
		next = topology.SlotCount
	}
	moved, err := f.movedKeys(ctx, replies[1], shard.Master.Addr, next, s)
	if err != nil {
		return err
	}
	s.cursor, s.keys = cursor, slices.Concat(s.keys, replies[0].Elements[1].Elements, moved)
	if s.examined = int64(len(s.keys)); shard.Slots.Contains(s.slot()) {
		s.examined = s.count // The node stopped of its own accord.
	}
	return nil
}

// servingThroughout reads a node's CLUSTER NODES, and fails unless it serves the
// slots from first up to next. An empty list of keys proves nothing otherwise.
func servingThroughout(view resp.Value, address string, first, next int) (topology.Member, error) {
	member, err := myself(view, address)
	for slot := first; slot < next && err == nil; slot++ {
		if !member.Slots.Contains(slot) {
			err = fmt.Errorf("node %s is not serving slot %d", address, slot)
		}
	}
	return member, err
}

// movedKeys returns the keys that a classic migration has taken out of the
// slots that the scan has just passed, up to next. The target is read after the
// source, so a key that moves meanwhile is seen at least once.
func (f *Fleet) movedKeys(ctx context.Context, view resp.Value, address string, next int, s *scan) (keys []resp.Value, err error) {
	member, err := servingThroughout(view, address, s.slot(), next)
	for slot, targetID := range member.Migrating {
		if err == nil && slot >= s.slot() && slot < next {
			var moved []resp.Value
			moved, err = f.listOnTarget(ctx, targetID, slot, s)
			keys = append(keys, moved...)
		}
	}
	return keys, err
}

func (f *Fleet) scanWholeSlots(ctx context.Context, session *upstream.Session, shard *topology.Shard, s *scan) error {
	first := s.slot()
	var counts []upstream.Command
	for slot := first; shard.Slots.Contains(slot) && len(counts) < s.span; slot++ {
		counts = append(counts, upstream.Command{"CLUSTER", "COUNTKEYSINSLOT", strconv.Itoa(slot)})
	}
	sizes, err := session.Pipeline(ctx, append([]upstream.Command{clusterNodes}, counts...)...)
	if err = cmp.Or(err, firstError(sizes)); err != nil {
		return err
	}
	before, sizes := sizes[0], sizes[1:]
	s.span = min(4*s.span, maxSpan)
	var lists []upstream.Command
	next, examined := first, s.examined
	for ; next-first < len(sizes) && examined < s.count; next++ {
		if size := sizes[next-first].Int; size > 0 {
			lists = append(lists, listSlot(next))
			examined += size
		}
	}
	keys, err := s.list(ctx, session, lists)
	if err != nil {
		return err
	}
	after, err := session.Require(ctx, clusterNodes)
	if err != nil {
		return err
	}
	if _, err = servingThroughout(before, shard.Master.Addr, first, next); err != nil {
		return err
	}
	moved, err := f.movedKeys(ctx, after, shard.Master.Addr, next, s)
	if err != nil {
		return err
	}
	s.keys, s.examined = slices.Concat(s.keys, keys, moved), examined
	s.moveTo(next)
	return nil
}

func listSlot(slot int) upstream.Command {
	return upstream.Command{"CLUSTER", "GETKEYSINSLOT", strconv.Itoa(slot), strconv.Itoa(math.MaxInt32)}
}

func (f *Fleet) listOnTarget(ctx context.Context, id string, slot int, s *scan) (keys []resp.Value, err error) {
	for _, node := range f.Rule.Layout().Nodes() {
		if node.ID == id {
			err = f.Nodes.Use(ctx, upstream.Target{Address: node.Addr, DB: s.db}, func(session *upstream.Session) (err error) {
				keys, err = s.list(ctx, session, []upstream.Command{listSlot(slot)})
				return err
			})
			if refusal, ok := errors.AsType[*upstream.Refusal](err); ok && s.db != 0 && !refusal.Passing() {
				return nil, nil // A stock node has only database 0.
			}
			return keys, err
		}
	}
	return nil, fmt.Errorf("slot %d is moving to the unknown node %s", slot, id)
}

// list runs commands that list keys, and keeps those that the scan asks for.
// TYPE weeds out the keys that have expired but are still listed.
func (s *scan) list(ctx context.Context, session *upstream.Session, lists []upstream.Command) ([]resp.Value, error) {
	replies, err := session.Pipeline(ctx, lists...)
	if err = cmp.Or(err, firstError(replies)); err != nil {
		return nil, err
	}
	var matches []resp.Value
	var checks []upstream.Command
	for _, reply := range replies {
		for _, key := range reply.Elements {
			if s.pattern == "*" || glob.Match(s.pattern, key.Text) {
				matches = append(matches, key)
				checks = append(checks, upstream.Command{"ASKING"}, upstream.Command{"TYPE", key.Text})
			}
		}
	}
	types, err := session.Pipeline(ctx, checks...)
	if err != nil {
		return nil, err
	}
	kept := matches[:0]
	for index, key := range matches {
		switch reply := types[2*index+1]; {
		case reply.Err() != nil && resp.Error(reply.Text).Code() == "ASK": // It will be listed on the target.
		case reply.Err() != nil:
			return nil, fmt.Errorf("keys are moving: %s", resp.Error(reply.Text).Code())
		case reply.Text != "none" && (s.typeName == nil || strings.EqualFold(*s.typeName, reply.Text)):
			kept = append(kept, key)
		}
	}
	return kept, nil
}
