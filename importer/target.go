package importer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/internal/topology"
)

const (
	// redirectTimeout bounds the time that a target may go on putting one command off.
	redirectTimeout = 30 * time.Second
	redirectPause   = 20 * time.Millisecond
)

// target is where the data goes: one address, or the masters of a cluster. It is
// for one goroutine at a time.
//
// A connection to it is never made again. A target that went away may have run
// a write or not, and may have lost earlier ones, so the import stops.
type target struct {
	*endpoint
	context context.Context
	cluster bool
	owners  [slot.Count]string
	// masters are the addresses in owners.
	masters []string
	links   map[linkName]*targetLink
}

// A connection keeps to one database, so that no refused SELECT can misplace the commands behind it.
type linkName struct {
	address  string
	database int
}

type targetLink struct {
	*connection
	frames   []byte
	requests []*request
}

// request is a command for the server that has key.
type request struct {
	database   int
	key, frame []byte
	// once keeps a command with other keys besides from being repeated, and so from changing places on those.
	once  bool
	reply resp.Value
}

func openTarget(ctx context.Context, text string) (*target, error) {
	e, err := parseEndpoint(text)
	if err != nil {
		return nil, err
	}
	t := &target{endpoint: e, context: ctx, links: map[linkName]*targetLink{}}
	address, err := e.locate(ctx)
	if err != nil {
		return nil, err
	}
	seed, err := t.link(address, 0)
	if err != nil {
		return nil, err
	}
	info, err := seed.info()
	if err != nil {
		return nil, err
	}
	shards := []topology.Shard{{Master: topology.Node{Addr: address}, Slots: topology.Ranges{{Last: slot.Count - 1}}}}
	if t.cluster = info["cluster_enabled"] == "1"; t.cluster {
		members, err := seed.members()
		if err != nil {
			return nil, err
		}
		shards = topology.FromMembers(members).Shards
	}
	t.assignAll(shards)
	if number := slices.Index(t.owners[:], ""); number >= 0 {
		return nil, fmt.Errorf("no node serves slot %d; finish creating the cluster first", number)
	}
	return t, nil
}

func (t *target) assign(number int, address string) {
	if t.owners[number] = address; !slices.Contains(t.masters, address) {
		t.masters = append(t.masters, address)
	}
}

func (t *target) link(address string, database int) (*targetLink, error) {
	name := linkName{address, database}
	if t.links[name] == nil {
		c, err := t.dial(t.context, address)
		if err == nil {
			err = c.use(database)
		}
		if err != nil {
			return nil, err
		}
		t.links[name] = &targetLink{connection: c}
	}
	return t.links[name], nil
}

// targetFailure hides the error's type, so that nobody takes it for a source's and tries again.
func targetFailure(err error) error {
	if err == nil {
		return nil
	}
	return errors.New("the target: " + err.Error())
}

// each calls visit with a connection to each master.
func (t *target) each(database int, visit func(*connection) error) error {
	if err := t.learnMasters(); err != nil {
		return targetFailure(err)
	}
	for _, address := range t.masters {
		link, err := t.link(address, database)
		if err == nil {
			err = visit(link.connection)
		}
		if err != nil {
			return targetFailure(err)
		}
	}
	return nil
}

// learnMasters adds the masters that have joined a cluster, and that no redirect has led to yet.
func (t *target) learnMasters() error {
	if !t.cluster {
		return nil
	}
	seed, err := t.link(t.owners[0], 0)
	if err != nil {
		return err
	}
	members, err := seed.members()
	if err == nil {
		t.assignAll(topology.FromMembers(members).Shards)
	}
	return err
}

func (t *target) assignAll(shards []topology.Shard) {
	for _, shard := range shards {
		for number := range shard.Slots.All() {
			t.assign(number, shard.Master.Addr)
		}
	}
}

// run fills in the replies, which may be errors. Requests for one key run in order.
func (t *target) run(requests []request) error {
	var busy []*targetLink
	for index := range requests {
		r := &requests[index]
		link, err := t.link(t.owners[slot.Of(r.key)], r.database)
		if err != nil {
			return targetFailure(err)
		}
		if len(link.requests) == 0 {
			busy = append(busy, link)
		}
		link.frames, link.requests = append(link.frames, r.frame...), append(link.requests, r)
	}
	failures := make([]error, len(busy))
	var exchanging sync.WaitGroup
	for index, link := range busy {
		exchanging.Go(func() { failures[index] = link.exchange() })
	}
	if exchanging.Wait(); errors.Join(failures...) != nil {
		return targetFailure(errors.Join(failures...))
	}
	return targetFailure(t.repeatPutOff(requests))
}

// exchange reads while it writes, so that neither end waits for the other.
func (l *targetLink) exchange() (err error) {
	written := make(chan error, 1)
	go func() { written <- l.write(l.frames) }()
	for _, r := range l.requests {
		if r.reply, err = l.reader.ReadValue(); err != nil {
			l.close()
			break
		}
	}
	if failure := <-written; err == nil {
		err = failure
	}
	if l.frames, l.requests = l.frames[:0], l.requests[:0]; cap(l.frames) > 4*batchBytes {
		l.frames = nil
	}
	return err
}

// putOff reports whether a command has not run, but will elsewhere or later.
func putOff(reply resp.Value) bool {
	return reply.Kind == resp.KindError &&
		slices.Contains([]string{"MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN", "LOADING"}, resp.Error(reply.Text).Code())
}

func (t *target) repeatPutOff(requests []request) error {
	var waiting []*request
	keys := map[keyName]bool{}
	for index := range requests {
		switch r := &requests[index]; {
		case putOff(r.reply) && r.once:
		case putOff(r.reply):
			waiting, keys[keyName{r.database, string(r.key)}] = append(waiting, r), true
		case keys[keyName{r.database, string(r.key)}]:
			return fmt.Errorf("it ran the commands for key %.200q out of order while its slot was changing hands", r.key)
		}
	}
	for _, r := range waiting {
		for tries, deadline := 0, time.Now().Add(redirectTimeout); putOff(r.reply); tries++ {
			if time.Now().After(deadline) {
				return fmt.Errorf("for %v it has answered %s", redirectTimeout, r.reply.Text)
			}
			if tries > 1 {
				time.Sleep(redirectPause)
			}
			if err := t.repeat(r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *target) repeat(r *request) error {
	number, words := slot.Of(r.key), strings.Fields(r.reply.Text)
	address := t.owners[number]
	if len(words) == 3 && (words[0] == "MOVED" || words[0] == "ASK") {
		if address = topology.RedirectAddress(words[2], address); words[0] == "MOVED" {
			t.assign(number, address)
		}
	}
	link, err := t.link(address, r.database)
	if err != nil {
		return err
	}
	if words[0] == "ASK" {
		if _, err := link.call("ASKING"); err != nil {
			return err
		}
	}
	link.frames, link.requests = append(link.frames, r.frame...), append(link.requests, r)
	return link.exchange()
}
