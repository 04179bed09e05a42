package txn_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/test/harness"
)

const (
	accounts = 9
	balance  = 1000

	transferScript = `redis.call('DECRBY', KEYS[1], ARGV[1]) return redis.call('INCRBY', KEYS[2] or ARGV[2], ARGV[1])`
	auditScript    = `local all = {} for i, key in ipairs(KEYS) do all[i] = redis.call('GET', key) end return all`
)

// A bank moves money between accounts in every way that there is, and audits the total.
type bank struct {
	deployment
	accounts          []string
	transfers, audits atomic.Int64
}

func openBank(d deployment) *bank {
	b := &bank{deployment: d}
	for i := range accounts {
		b.accounts = append(b.accounts, d.Key(i%3, fmt.Sprint("account", i, "-")))
		d.Proxy.Must("SET", b.accounts[i], balance)
	}
	return b
}

// transact does one random thing. It returns an error only if the connection is lost.
func (b *bank) transact(client *harness.Client, random *rand.Rand) (err error) {
	pair := random.Perm(accounts)
	from, to, amount := b.accounts[pair[0]], b.accounts[pair[1]], 1+random.IntN(9)
	var reply resp.Value
	switch random.IntN(6) {
	case 0, 1:
		reply, err = exchange(client, multi([]any{"DECRBY", from, amount}, []any{"INCRBY", to, amount})...)
	case 2:
		reply, err = exchange(client, []any{"EVAL", transferScript, 2, from, to, amount})
	case 3:
		if reply, err = exchange(client, []any{"WATCH", from, to}, []any{"MGET", from, to}); len(reply.Elements) == 2 {
			old := numbers(reply)
			reply, err = exchange(client, multi([]any{"SET", from, old[0] - amount}, []any{"SET", to, old[1] + amount})...)
		}
	case 4:
		return b.audit(client, []any{"EVAL_RO", auditScript, accounts, b.accounts})
	default:
		var reads [][]any
		for _, account := range b.accounts {
			reads = append(reads, []any{"GET", account})
		}
		return b.audit(client, multi(reads...)...)
	}
	if err == nil && reply.Err() != nil {
		b.t.Errorf("a transfer got %s", reply)
	}
	b.transfers.Add(1)
	return err
}

func numbers(reply resp.Value) (all []int) {
	for _, text := range reply.Strings() {
		number, _ := strconv.Atoi(text)
		all = append(all, number)
	}
	return all
}

func (b *bank) audit(client *harness.Client, commands ...[]any) error {
	reply, err := exchange(client, commands...)
	total := 0
	for _, amount := range numbers(reply) {
		total += amount
	}
	if b.audits.Add(1); err == nil && total != accounts*balance {
		b.t.Errorf("an audit found %d: %s", total, reply)
	}
	return err
}

// during keeps clients of every proxy busy while disturb runs.
func (b *bank) during(disturb func()) {
	var stop atomic.Bool
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop.Store(true)
	for i := range 6 {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			for ; !stop.Load() && !b.t.Failed(); time.Sleep(10 * time.Millisecond) {
				if client, err := harness.Dial(b.Proxies[i%len(b.Proxies)].Addr, harness.Timeout); err == nil {
					for !stop.Load() && !b.t.Failed() && b.transact(client, random) == nil {
						time.Sleep(time.Millisecond) // leaves the other tests some of the machine
					}
					client.Close()
				}
			}
		})
	}
	b.awaitProgress()
	disturb()
	b.awaitProgress()
}

func (b *bank) awaitProgress() {
	transfers, audits := b.transfers.Load(), b.audits.Load()
	harness.Until(b.t, "the bank has done more business", func() bool {
		return b.t.Failed() || b.transfers.Load() > transfers+60 && b.audits.Load() > audits+30
	})
}

func TestBank(t *testing.T) {
	t.Parallel()
	b := openBank(deploy(t, harness.StackOptions{Proxies: 2, Cluster: harness.ClusterOptions{Replicas: 1}}))
	b.during(func() {
		for shard := range 2 {
			promote(t, b.Replicas[shard][0])
			b.Masters[shard].AwaitInfo("master_link_status", "up")
			b.Masters[shard], b.Replicas[shard][0] = b.Replicas[shard][0], b.Masters[shard]
			b.awaitProgress()
		}
		for round := range accounts {
			b.move(b.accounts[round])
			if b.awaitProgress(); round%2 == 0 {
				proxy := b.Proxies[round/2%2]
				proxy.Process.Restart()
				proxy.WaitForPort(proxy.Port)
			}
		}
		addShard(b.deployment)
	})
	if err := b.audit(b.connect(), []any{"MGET", b.accounts}); err != nil {
		t.Fatal(err)
	}
	if b.total("cross_shard_express_requests") == 0 {
		t.Error("no transfer took the express way")
	}
	t.Logf("%d transfers and %d audits", b.transfers.Load(), b.audits.Load())
}

// promote asks again if need be, since a manual failover is given up after 5 s.
func promote(t *testing.T, replica *harness.Server) {
	var askedAt time.Time
	harness.Eventually(t, func() (err error) {
		if replica.Info()["role"] == "master" {
			return nil
		}
		if time.Since(askedAt) > 6*time.Second {
			askedAt = time.Now()
			_, err = replica.TryDo("CLUSTER", "FAILOVER")
		}
		return errors.Join(errors.New("the replica has not taken over"), err)
	})
}

func addShard(d deployment) {
	spare := d.StartSpare(harness.Shoal)
	harness.Eventually(d.t, func() error { // the dashboard may not yet have seen the cluster settle
		if output, code := d.Dashboard.Ctl("add-shard", "--rebalance", "--yes", "--wait", spare.Addr); code != 0 {
			return fmt.Errorf("add-shard: %s", output)
		}
		return nil
	})
}

// Scripts that write and then name a key anew can deadlock, and fail half way if
// they do. Taking the keys in one order avoids that, as it does with any locks.
func TestUndeclaredKeysStayIsolated(t *testing.T) {
	t.Parallel()
	b := openBank(deploy(t, harness.StackOptions{}))
	var clients sync.WaitGroup
	for i := range 4 {
		client := b.connect()
		clients.Go(func() {
			for round := 0; round < 150 && !t.Failed(); round++ {
				from, to := b.accounts[i%2], b.accounts[2+(i+round)%7]
				if reply, err := client.TryDo("EVAL", transferScript, 1, from, 1, to); err != nil || reply.Err() != nil {
					t.Errorf("a transfer got %s, %v", reply, err)
				}
				if err := b.audit(client, []any{"EVAL", `return {redis.call('GET', ARGV[1]), redis.call('GET', ARGV[2]),
					unpack(redis.call('MGET', unpack(ARGV, 3)))}`, 0, b.accounts}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	clients.Wait()
}
