package fleet

// A command on the whole keyspace must reach every slot exactly once, while
// slots move and masters change. So the masters are counted before it, and
// checked against that count after it.

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/proxy/upstream"
)

// myself returns what a reply to CLUSTER NODES says of the node that gave it.
func myself(reply resp.Value, address string) (topology.Member, error) {
	if err := reply.Err(); err != nil {
		return topology.Member{}, fmt.Errorf("node %s: %w", address, err)
	}
	members, err := topology.ParseMembers(reply.Text, address)
	if err != nil {
		return topology.Member{}, err
	}
	index := slices.IndexFunc(members, func(member topology.Member) bool { return member.Myself })
	if index < 0 {
		return topology.Member{}, fmt.Errorf("node %s does not list itself", address)
	}
	return members[index], nil
}

// census is each master's own word on the slots that it serves, by address.
type census map[string]topology.Member

// takeCensus fails unless the masters that answer serve every assigned slot
// exactly once. The layout alone cannot show that, because it may lag.
func (f *Fleet) takeCensus(ctx context.Context) (census, error) {
	if f.Nodes.Standalone {
		return f.countStandalone(ctx)
	}
	layout := f.Rule.Layout()
	found := census{}
	failure := errors.New("slots are changing hands")
	var served [topology.SlotCount]bool
	count, twice := 0, false
	answers := f.Poll(ctx, f.Masters(), clusterNodes)
	for _, answer := range answers {
		var member topology.Member
		if answer.Err == nil {
			member, answer.Err = myself(answer.Reply, answer.Address)
		}
		if answer.Err != nil {
			failure = answer.Err
		} else if !member.Replica {
			found[answer.Address] = member
			for slot := range member.Slots.All() {
				twice, served[slot] = twice || served[slot], true
				count++
			}
		}
	}
	if len(answers) == 0 {
		return nil, errNoNodes
	}
	if twice || count < layout.Assigned() {
		for _, answer := range answers {
			f.Rule.Doubt(answer.Address)
		}
		return nil, failure
	}
	return found, nil
}

func (c census) addresses() []string { return slices.Sorted(maps.Keys(c)) }

// sendsTo reports whether a master is moving keys one by one to the node with this ID.
func sendsTo(master topology.Member, id string) bool {
	for _, target := range master.Migrating {
		if target == id {
			return true
		}
	}
	return false
}

// waves groups the masters so that each comes after those that are sending it
// keys. Otherwise a key could leave a master that has yet to run a command for
// one that already has. Masters that send in a circle have no such order, so
// all that are then left share the last wave.
func (c census) waves() (waves [][]string) {
	for left := c.addresses(); len(left) > 0; {
		var ready, later []string
		for _, address := range left {
			if slices.ContainsFunc(left, func(source string) bool { return sendsTo(c[source], c[address].ID) }) {
				later = append(later, address)
			} else {
				ready = append(ready, address)
			}
		}
		if len(ready) == 0 {
			ready, later = later, nil
		}
		waves, left = append(waves, ready), later
	}
	return waves
}

// check fails if a master has other slots than were counted, or sends keys to another node.
func (c census) check(address string, now topology.Member) error {
	if !slices.Equal(now.Slots, c[address].Slots) {
		return fmt.Errorf("the slots of node %s changed meanwhile", address)
	}
	for _, target := range now.Migrating {
		if !sendsTo(c[address], target) {
			return fmt.Errorf("node %s began to move a slot meanwhile", address)
		}
	}
	return nil
}

// run sends a command to the masters of a census, and fails if that no longer
// holds afterwards. A node that stops being a master meanwhile, such as a frozen
// one, is not waited for.
func (f *Fleet) run(ctx context.Context, masters census, db int, command upstream.Command) ([]resp.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	ask := func(address string) (resp.Value, error) {
		ctx, stop := f.whileMaster(ctx, address)
		defer stop()
		commands := []upstream.Command{command, clusterNodes}
		if f.Nodes.Standalone {
			commands = commands[:1]
		}
		replies, err := f.Nodes.Pipeline(ctx, upstream.Target{Address: address, DB: db}, commands...)
		if err != nil {
			return resp.Value{}, err
		}
		if f.Nodes.Standalone {
			return replies[0], nil
		}
		member, err := myself(replies[1], address)
		if err == nil {
			err = masters.check(address, member)
		}
		return replies[0], err
	}
	var answers []Answer
	for _, wave := range masters.waves() {
		answers = append(answers, each(wave, ask)...)
	}
	replies := make([]resp.Value, len(answers))
	for index, answer := range answers {
		if answer.Err != nil {
			return nil, answer.Err
		}
		replies[index] = answer.Reply
	}
	return replies, nil
}

// whileMaster returns a context that ends once the cluster gives up on a master.
func (f *Fleet) whileMaster(ctx context.Context, address string) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		ticker := time.NewTicker(100 * time.Millisecond)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			if !slices.ContainsFunc(f.Rule.Layout().Shards, func(shard topology.Shard) bool {
				return shard.Master.Addr == address && !shard.Master.Failed
			}) {
				cancel(errors.New("it has failed or is no longer a master"))
			}
		}
	}()
	return ctx, func() { cancel(nil) }
}

// Read returns every master's reply to a command that may safely run twice.
// Together the replies cover each slot exactly once.
func (f *Fleet) Read(ctx context.Context, db int, command upstream.Command) (replies []resp.Value, err error) {
	err = f.retry(ctx, func() error {
		masters, err := f.takeCensus(ctx)
		if err == nil {
			replies, err = f.run(ctx, masters, db, command)
		}
		return err
	})
	return replies, err
}

// OtherMaster returns the address of a master that is not a Shoal node, or "" if all are.
func (f *Fleet) OtherMaster(ctx context.Context) (other string, err error) {
	err = f.retry(ctx, func() error {
		masters, err := f.takeCensus(ctx)
		for _, address := range masters.addresses() {
			err = f.Nodes.Use(ctx, upstream.Target{Address: address}, func(session *upstream.Session) error {
				if !session.Extended {
					other = address
				}
				return nil
			})
			if err != nil || other != "" {
				break
			}
		}
		return err
	})
	return other, err
}

// Write waits until every shard is there, and then sends each master the command once.
func (f *Fleet) Write(ctx context.Context, db int, command upstream.Command) ([]resp.Value, error) {
	var masters census
	if err := f.retry(ctx, func() (err error) {
		masters, err = f.takeCensus(ctx)
		return err
	}); err != nil {
		return nil, err
	}
	replies, err := f.run(ctx, masters, db, command)
	if err != nil {
		return nil, fmt.Errorf("outcome unknown: the command may have run on only some shards: %w", err)
	}
	return replies, nil
}
