package proxy

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/proxy/catalog"
	"shoal/proxy/fleet"
)

// This file has the commands that concern the whole cluster. They run off the loops.

// broadcast runs a command as its row in the table says.
func broadcast(ctx context.Context, j *job) (reply resp.Value, err error) {
	if j.spec.Name == "swapdb" {
		if err := j.checkSwappable(ctx); err != nil {
			return reply, err
		}
	}
	var replies []resp.Value
	switch spec := j.spec; {
	case spec.Route == command.ToAnyMaster:
		return j.fleet.Any(ctx, j.command)
	case spec.Route == command.ToAllNodes:
		replies, err = j.fleet.Reachable(ctx, j.fleet.All, j.command)
	case spec.Merge == command.MergeAnySuccess: // A node that is busy with a script answers little else.
		replies, err = j.fleet.Reachable(ctx, j.fleet.Masters, j.command)
	case spec.Root().Name == "function":
		j.provisioner.Exclusively(func() { replies, err = j.fleet.Write(context.WithoutCancel(ctx), 0, j.command) })
	case spec.Is(command.Write) || spec.Merge == command.MergeFirst:
		// Once begun it goes on, even if the client leaves: it must not reach only some shards.
		replies, err = j.fleet.Write(context.WithoutCancel(ctx), j.db, j.command)
	default:
		replies, err = j.fleet.Read(ctx, j.db, j.command)
	}
	if err != nil {
		return reply, err
	}
	return fleet.Merge(j.spec.Merge, replies), nil
}

// checkSwappable keeps SWAPDB from running on only those shards that have several databases.
func (p *Proxy) checkSwappable(ctx context.Context) error {
	other, err := p.fleet.OtherMaster(ctx)
	if err == nil && other != "" {
		err = fmt.Errorf("SWAPDB is not allowed in cluster mode unless every master is a Shoal node, and %s is not", other)
	}
	return err
}

func scanKeys(ctx context.Context, j *job) (resp.Value, error) {
	return j.fleet.Scan(ctx, j.db, j.command)
}

func pickRandomKey(ctx context.Context, j *job) (resp.Value, error) {
	return j.fleet.RandomKey(ctx, j.db)
}

func readSlowLog(ctx context.Context, j *job) (resp.Value, error) {
	return j.fleet.SlowLog(ctx, j.command)
}

func countShardSubscribers(ctx context.Context, j *job) (resp.Value, error) {
	return j.fleet.ShardSubscribers(ctx, j.command)
}

func listShardChannels(ctx context.Context, j *job) (resp.Value, error) {
	replies, err := j.fleet.Read(ctx, 0, j.command)
	if err != nil {
		return resp.Value{}, err
	}
	return fleet.Merge(command.MergeConcatenate, replies), nil
}

// getConfig shows a master's settings, but for those that describe the server
// that the client is talking to, and the nodes' secrets.
func getConfig(ctx context.Context, j *job) (resp.Value, error) {
	reply, err := j.fleet.Any(ctx, j.command)
	host, port, _ := net.SplitHostPort(j.config.Listen)
	own := map[string]string{
		"bind": host, "port": port, "maxclients": strconv.Itoa(j.config.MaxClients), "timeout": "0",
		"cluster-enabled": "no", "databases": strconv.Itoa(databases), "replicaof": "", "slaveof": "",
	}
	for index := 0; index+1 < len(reply.Elements); index += 2 {
		name := strings.ToLower(reply.Elements[index].Text)
		if value, ok := own[name]; ok || topology.SecretSetting(name) {
			reply.Elements[index+1] = fleet.Bulk(value)
		}
	}
	return reply, err
}

func setConfig(ctx context.Context, j *job) (resp.Value, error) {
	ctx, pairs := context.WithoutCancel(ctx), j.command[2:]
	if len(pairs)%2 != 0 {
		return resp.Value{}, resp.Error(errSyntax)
	}
	for pair := range slices.Chunk(pairs, 2) {
		switch name := strings.ToLower(pair[0]); {
		case name == "requirepass" && len(pairs) == 2:
			return fleet.OK, j.setPassword(ctx, pair[1])
		case !catalog.Settable(name):
			return resp.Value{}, j.explainUnsettable(ctx, pair[0])
		}
	}
	return j.provisioner.Set(ctx, pairs)
}

func (p *Proxy) setPassword(ctx context.Context, password string) error {
	rules := []string{"resetpass", ">" + password}
	if password == "" {
		rules = []string{"nopass"}
	}
	return explainStoreError(p.users.Change(ctx, func(users *acl.Users) error { return users.SetUser(acl.DefaultName, rules) }))
}

func (p *Proxy) explainUnsettable(ctx context.Context, name string) error {
	known, err := p.fleet.Any(ctx, []string{"CONFIG", "GET", name})
	if err == nil && known.Err() == nil && len(known.Elements) == 0 {
		return fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", name)
	}
	reason := "it cannot be set through the proxy; set it on the nodes"
	if strings.EqualFold(name, "requirepass") {
		reason = "set it in a command of its own"
	}
	return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %s", name, reason)
}
