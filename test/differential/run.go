package differential

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/test/harness"
)

const (
	stepsPerRound = 250
	// pipelineDepth is how many commands are sent before their replies are read.
	pipelineDepth = 32
	// maxReports bounds the distinct failures that one run prints.
	maxReports = 4
	// maxReplays bounds the work of shrinking one failure.
	maxReplays = 80
)

// Subject is what is compared with Redis.
type Subject struct {
	// Start starts it, with args for its storage nodes, and returns its address.
	Start func(t *testing.T, args []string) (address string)
	// KeyPrefix starts every key. A hash tag keeps them all in one slot.
	KeyPrefix string
	// Skip leaves out commands that the subject refuses by design.
	Skip func(args []string) bool
	// Replicated gives the subject a stock Redis as its replica, whose data must
	// then equal the subject's. That checks the effect of every write.
	Replicated bool
}

// Run compares subject with Redis over so many rounds of family in each protocol.
// A round starts from new connections and the seed data, and ends by comparing the data.
func Run(t *testing.T, subject Subject, family Family, seed uint64, rounds int) {
	generator, err := newGenerator(family)
	if err != nil {
		t.Fatal(err)
	}
	r := runner{family: family, keyPrefix: subject.KeyPrefix}
	r.oracle = harness.StartRedis(t, append([]string{"--hz", "500"}, family.Args...)...).Addr // blocking commands time out on a tick
	r.subject = subject.Start(t, family.Args)
	if subject.Replicated {
		host, port, _ := net.SplitHostPort(r.subject)
		replica := harness.StartRedis(t, append([]string{"--replicaof", host, port}, family.Args...)...)
		replica.AwaitInfo("master_link_status", "up")
		r.replica = replica.Addr
	}

	stream := fnv.New64()
	stream.Write([]byte(family.Name))
	source := &Source{rand.New(rand.NewPCG(seed, stream.Sum64())), subject.KeyPrefix}
	reported := map[string]bool{}
	for round := 0; round < 2*rounds && len(reported) < maxReports; round++ {
		r.protocol = 2 + round%2
		steps := generator.round(source, stepsPerRound, subject.Skip)
		found, played := r.play(steps)
		if found == nil || reported[found.name] {
			continue
		}
		reported[found.name] = true
		if steps = steps[:played]; !found.fatal {
			steps, found = r.shrink(steps, found)
		}
		var script strings.Builder
		for _, args := range slices.Concat(steps...) {
			fmt.Fprintf(&script, "  %s\n", quote(args))
		}
		t.Errorf("-seed %d, round %d, RESP%d: %s\nafter the seed data (words.go) and:\n%s", seed, round, r.protocol, found.text, &script)
		if found.fatal {
			return
		}
	}
}

// mismatch is a failed comparison.
type mismatch struct {
	name  string // of the command, to tell one failure from another
	text  string
	fatal bool // a server hung or went away
}

type runner struct {
	family          Family
	subject, oracle string
	replica         string
	keyPrefix       string
	protocol        int
}

// play runs one round, and returns its first mismatch and how many steps led to it.
func (r *runner) play(steps []step) (found *mismatch, played int) {
	servers, err := r.begin()
	defer servers.close()
	if err != nil {
		return &mismatch{"setup", "starting a round: " + err.Error(), true}, 0
	}
	var batch [][]string
	var origins []int
	for i, next := range steps {
		for j, args := range next {
			batch, origins = append(batch, args), append(origins, i)
			last := i == len(steps)-1 && j == len(next)-1
			if len(batch) < pipelineDepth && !last && lookup(r.family.Reconcile, args) == nil {
				continue
			}
			if found, index := r.compareBatch(servers, batch); found != nil {
				return found, origins[index] + 1
			}
			batch, origins = batch[:0], origins[:0]
		}
	}
	if found = compareAddresses(r.subject, r.oracle); found == nil && r.replica != "" {
		found = compareReplica(r.replica, r.subject)
	}
	return found, len(steps)
}

// compareBatch returns the first mismatch in batch and its place.
func (r *runner) compareBatch(servers pair, batch [][]string) (*mismatch, int) {
	got, want, err := servers.exchange(batch)
	for i := range min(len(got), len(want)) {
		args := batch[i]
		if comparer := lookup(comparers, args); !Equal(got[i], want[i]) && (comparer == nil || !comparer(args, got[i], want[i])) {
			return &mismatch{name: strings.ToLower(args[0]), text: describe(args, got[i], want[i])}, i
		}
	}
	last := min(len(got), len(want), len(batch)-1)
	if reconcile := lookup(r.family.Reconcile, batch[last]); err == nil && reconcile != nil {
		_, _, err = servers.exchange(reconcile(batch[last], got[last], want[last]))
	}
	if err != nil {
		return &mismatch{"connection", fmt.Sprintf("%s: %v", quote(batch[last]), err), true}, last
	}
	return nil, 0
}

// shrink drops ever smaller runs of steps for as long as the same command fails.
func (r *runner) shrink(steps []step, found *mismatch) ([]step, *mismatch) {
	replays := 0
	for size := len(steps) / 2; size > 0; size = min(size/2, len(steps)) {
		for start := 0; start < len(steps) && replays < maxReplays; replays++ {
			fewer := slices.Concat(steps[:start], steps[min(start+size, len(steps)):])
			again, played := r.play(fewer)
			switch {
			case again != nil && again.fatal:
				return fewer[:played], again
			case again != nil && again.name == found.name:
				steps, found = fewer[:played], again
			default:
				start += size
			}
		}
	}
	return steps, found
}

func (r *runner) begin() (pair, error) {
	servers, err := connect(r.subject, r.oracle)
	if err != nil {
		return servers, err
	}
	commands := [][]string{{"FLUSHALL"}}
	if r.protocol == 3 {
		commands = append(commands, []string{"HELLO", "3"})
	}
	if _, _, err = servers.exchange(commands); err != nil {
		return servers, err
	}
	for _, seed := range seeds {
		// Redis gets only the seeds that the subject takes, so that a fault in one
		// type fails that type's family and not all of them.
		reply, err := servers.subject.TryDo(seed[0], r.keyPrefix+seed[1], seed[2:])
		if err == nil && reply.Err() == nil {
			_, err = servers.oracle.TryDo(seed[0], r.keyPrefix+seed[1], seed[2:])
		}
		if err != nil {
			return servers, err
		}
	}
	return servers, nil
}

func connect(subject, oracle string) (servers pair, err error) {
	if servers.subject, err = harness.Dial(subject, harness.Timeout); err == nil {
		servers.oracle, err = harness.Dial(oracle, harness.Timeout)
	}
	return servers, err
}

// pair is a connection to each server.
type pair struct {
	subject, oracle *harness.Client
}

func (p pair) close() {
	for _, client := range []*harness.Client{p.subject, p.oracle} {
		if client != nil {
			client.Close()
		}
	}
}

// exchange pipelines commands to both servers. With an error it returns the replies that came before it.
func (p pair) exchange(commands [][]string) (got, want []resp.Value, err error) {
	var requests []byte
	for _, args := range commands {
		requests = resp.AppendCommandStrings(requests, args...)
	}
	for _, client := range []*harness.Client{p.subject, p.oracle} {
		if err := client.TrySendRaw(requests); err != nil {
			return nil, nil, err
		}
	}
	for range commands {
		expected, err := p.oracle.TryReceive()
		if err != nil {
			return got, want, fmt.Errorf("no reply from Redis: %w", err)
		}
		actual, err := p.subject.TryReceive()
		if err != nil {
			return got, want, fmt.Errorf("no reply from the subject: %w", err)
		}
		got, want = append(got, actual), append(want, expected)
	}
	return got, want, nil
}

// lookup finds the entry for a command: its subcommand's, or else its own.
func lookup[Entry any](entries map[string]Entry, args []string) Entry {
	if spec := specOf(args); spec != nil {
		if entry, ok := entries[spec.Name]; ok {
			return entry
		}
	}
	return entries[strings.ToLower(args[0])]
}

func specOf(args []string) *command.Spec {
	words := make([][]byte, min(len(args), 2))
	for i := range words {
		words[i] = []byte(args[i])
	}
	return command.Lookup(words)
}

func describe(args []string, got, want resp.Value) string {
	return fmt.Sprintf("%s\n   got %.1000s\n  want %.1000s", quote(args), got, want)
}

// quote formats a command so that it can be pasted into redis-cli.
func quote(args []string) string {
	words := slices.Clone(args)
	for i, arg := range args {
		if quoted := string(resp.AppendQuoted(nil, arg)); arg == "" || len(quoted) > len(arg)+2 || strings.ContainsAny(arg, " '") {
			words[i] = quoted
		}
	}
	return strings.Join(words, " ")
}
