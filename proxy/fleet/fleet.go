// Package fleet runs the commands that concern every shard, such as KEYS, SCAN
// and INFO, and merges the nodes' replies into the reply of one Redis. It runs
// on ordinary goroutines over sessions of its own, so a slow command never
// holds up the links that clients share.
package fleet

import (
	"context"
	"errors"
	"sync"
	"time"

	"shoal/internal/resp"
	"shoal/proxy/placement"
	"shoal/proxy/upstream"
)

const (
	retryInterval = 20 * time.Millisecond
	// briefTimeout bounds the wait for a node whose answer is not essential.
	briefTimeout = 2 * time.Second
	// workTimeout bounds a command whose time grows with the data.
	workTimeout = 10 * time.Minute
)

// Fleet is all the nodes of a cluster. It is safe for concurrent use.
type Fleet struct {
	Nodes *upstream.Client
	Rule  placement.Rule
	// Timeout is how long a command waits for every shard to be there.
	Timeout time.Duration
}

// Answer is one node's reply, or the reason that there is none.
type Answer struct {
	Address string
	Reply   resp.Value
	Err     error
}

// Masters returns the masters' addresses, those that serve slots first.
func (f *Fleet) Masters() (addresses []string) {
	for _, shard := range f.Rule.Layout().Shards {
		if shard.Master.Addr != "" && (len(shard.Slots) > 0 || !shard.Master.Failed) {
			addresses = append(addresses, shard.Master.Addr)
		}
	}
	return addresses
}

// All returns the address of every master and replica.
func (f *Fleet) All() (addresses []string) {
	for _, node := range f.Rule.Layout().Nodes() {
		if node.Addr != "" {
			addresses = append(addresses, node.Addr)
		}
	}
	return addresses
}

// each asks the nodes side by side, and returns the answers in their order.
func each(addresses []string, ask func(address string) (resp.Value, error)) []Answer {
	answers := make([]Answer, len(addresses))
	var asking sync.WaitGroup
	for index, address := range addresses {
		asking.Go(func() {
			reply, err := ask(address)
			answers[index] = Answer{address, reply, err}
		})
	}
	asking.Wait()
	return answers
}

// Poll sends a command to some nodes once, and waits only briefly for each.
func (f *Fleet) Poll(ctx context.Context, addresses []string, command upstream.Command) []Answer {
	ctx, cancel := context.WithTimeout(ctx, briefTimeout)
	defer cancel()
	return each(addresses, func(address string) (resp.Value, error) { return f.Nodes.Do(ctx, address, command...) })
}

// Reachable is Poll for a command that is of use even if some nodes miss it.
// It returns the replies that came, and fails only if none does in time.
func (f *Fleet) Reachable(ctx context.Context, addresses func() []string, command upstream.Command) (replies []resp.Value, err error) {
	err = f.retry(ctx, func() error {
		failure := errNoNodes
		for _, answer := range f.Poll(ctx, addresses(), command) {
			if answer.Err == nil {
				replies = append(replies, answer.Reply)
			} else {
				failure = answer.Err
			}
		}
		if len(replies) > 0 {
			return nil
		}
		return failure
	})
	return replies, err
}

// Any returns one master's reply to a command that may safely run twice.
func (f *Fleet) Any(ctx context.Context, command upstream.Command) (reply resp.Value, err error) {
	err = f.retry(ctx, func() error {
		failure := errNoNodes
		for _, address := range f.Masters() {
			answer := f.Poll(ctx, []string{address}, command)[0]
			if reply, failure = answer.Reply, answer.Err; failure == nil {
				break
			}
		}
		return failure
	})
	return reply, err
}

var errNoNodes = errors.New("the proxy knows no node yet; check that a dashboard has published the slot table")

// retry repeats attempt until it succeeds or f.Timeout has passed.
func (f *Fleet) retry(ctx context.Context, attempt func() error) error {
	deadline := time.Now().Add(f.Timeout)
	for {
		err := attempt()
		if refusal, ok := errors.AsType[*upstream.Refusal](err); err == nil || ok && !refusal.Passing() {
			return err
		}
		if time.Now().After(deadline) {
			return resp.Error("CLUSTERDOWN The command was not run: " + err.Error())
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(retryInterval):
		}
	}
}

var clusterNodes = upstream.Command{"CLUSTER", "NODES"}
