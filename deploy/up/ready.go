package up

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"shoal/dashboard/api"
	"shoal/internal/resp"
	"shoal/internal/topology"
)

const (
	pollInterval = 40 * time.Millisecond
	askTimeout   = time.Second
	// replicaGrace is how long a cluster whose slots are all served waits for its replicas as well.
	replicaGrace = 1500 * time.Millisecond
	// explainInterval is how often a slow start says what it is waiting for.
	explainInterval = 10 * time.Second
)

// awaitReady forms the cluster if it is new, and returns once the proxy serves every slot. A child that dies
// before that ends the start: it would only die again.
func (c *cluster) awaitReady(ctx context.Context) (api.Cluster, error) {
	var servedSince time.Time
	for explained := time.Now(); ; {
		seen, waiting := c.form(ctx)
		if _, hopeless := errors.AsType[formationError](waiting); hopeless {
			return seen, waiting
		}
		if waiting == nil && servedSince.IsZero() {
			servedSince = time.Now()
		}
		if waiting == nil && seen.Health != api.HealthOK && time.Since(servedSince) < replicaGrace {
			waiting = errors.New(seen.Summary)
		}
		if waiting == nil {
			if waiting = ask(loopback(c.Port), "DBSIZE"); waiting == nil {
				return seen, nil
			}
		}
		if time.Since(explained) > explainInterval {
			explained = time.Now()
			fmt.Fprintf(c.Out, "waiting: %v\n", waiting)
		}
		select {
		case <-ctx.Done():
			return seen, ctx.Err()
		case death := <-c.family.deaths:
			return seen, fmt.Errorf("%s ended (%w). The end of %s:\n%s", death.name, death.cause, death.log, lastLines(death.log))
		case <-time.After(pollInterval):
		}
	}
}

// formationError is a failure to create the cluster that waiting will not cure.
type formationError struct{ error }

// form does the next thing that a new cluster needs. It returns nil once every slot is served.
func (c *cluster) form(ctx context.Context) (api.Cluster, error) {
	seen, err := c.client.Check(ctx)
	if err != nil {
		return seen, err
	}
	// The dashboard keeps the plan, so a start that was interrupted is finished by the next.
	plans, err := c.client.Plans(ctx)
	if err != nil {
		return seen, err
	}
	if len(plans) > 0 && plans[0].Request.Operation == api.Create {
		if plans[0].State == api.PlanFailed {
			return seen, formationError{fmt.Errorf("the cluster could not be created; remove %s and start again: %s", c.Dir, plans[0].Error)}
		}
		if !plans[0].State.Finished() {
			return seen, fmt.Errorf("the cluster is being created. %s", plans[0].Waiting)
		}
	}
	shards, replicas := c.folder.layout.Shards, c.folder.layout.Replicas
	nodes := c.nodeAddrs()[:shards*(replicas+1)]
	if seen.Health == api.HealthEmpty && !slices.ContainsFunc(nodes, func(address string) bool {
		return !slices.ContainsFunc(seen.Spares, func(spare api.Node) bool { return spare.Addr == address })
	}) {
		if _, err := c.client.Submit(ctx, api.Request{Operation: api.Create, Nodes: nodes, Replicas: replicas}); err != nil {
			return seen, err
		}
	}
	if seen.SlotsServed < topology.SlotCount {
		return seen, errors.New(seen.Summary)
	}
	return seen, nil
}

// ask returns nil if a server carries out a command, or would for a client that had logged in.
func ask(address string, command string) error {
	connection, err := net.DialTimeout("tcp", address, askTimeout)
	if err != nil {
		return err
	}
	defer connection.Close()
	_ = connection.SetDeadline(time.Now().Add(askTimeout))
	if _, err := connection.Write(resp.AppendCommandStrings(nil, command)); err != nil {
		return err
	}
	reply, err := resp.NewReader(connection).ReadValue()
	if err != nil {
		return err
	}
	if reply.Err() != nil && !strings.HasPrefix(reply.Text, "NOAUTH") && !strings.HasPrefix(reply.Text, "NOPERM") {
		return fmt.Errorf("%s answers %w", address, reply.Err())
	}
	return nil
}
