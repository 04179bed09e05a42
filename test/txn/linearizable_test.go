package txn_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"shoal/internal/resp"
	"shoal/test/harness"
)

const registers = 4

// state is the value of each register, "" for none.
type state [registers]string

// An action is a command on registers i and j, with what one Redis would do.
type action struct {
	commands [][]any
	apply    func(s *state) (reply string)
}

func quoted(value string) string {
	if value == "" {
		return "nil"
	}
	return `"` + value + `"`
}

func randomAction(random *rand.Rand, keys []string, value string) action {
	pair := random.Perm(registers)
	i, j := pair[0], pair[1]
	swap := func(s *state) string { old := s[j]; s[i], s[j] = value, value; return quoted(old) }
	present := func(s *state) string { return fmt.Sprint(min(len(s[i]), 1) + min(len(s[j]), 1)) }
	actions := []action{
		{[][]any{{"GET", keys[i]}}, func(s *state) string { return quoted(s[i]) }},
		{[][]any{{"SET", keys[i], value}}, func(s *state) string { s[i] = value; return "+OK" }},
		{[][]any{{"MGET", keys[i], keys[j]}}, func(s *state) string { return "[" + quoted(s[i]) + " " + quoted(s[j]) + "]" }},
		{[][]any{{"MSET", keys[i], value, keys[j], value}}, func(s *state) string { s[i], s[j] = value, value; return "+OK" }},
		{multi([]any{"SET", keys[i], value}, []any{"GETSET", keys[j], value}), func(s *state) string { return "[+OK " + swap(s) + "]" }},
		{[][]any{{"EVAL", `redis.call('SET', KEYS[1], ARGV[1]) return redis.call('GETSET', KEYS[2], ARGV[1])`, 2, keys[i], keys[j], value}}, swap},
		{[][]any{{[]string{"EXISTS", "TOUCH"}[random.IntN(2)], keys[i], keys[j]}}, present},
		{[][]any{{[]string{"DEL", "UNLINK"}[random.IntN(2)], keys[i], keys[j]}}, func(s *state) string {
			reply := present(s)
			s[i], s[j] = "", ""
			return reply
		}},
		{[][]any{{"DBSIZE"}}, func(s *state) string {
			return fmt.Sprint(len(slices.DeleteFunc(slices.Clone(s[:]), func(value string) bool { return value == "" })))
		}},
		{multi([]any{"GETDEL", keys[i]}, []any{"GETDEL", keys[j]}), func(s *state) string {
			reply := "[" + quoted(s[i]) + " " + quoted(s[j]) + "]"
			s[i], s[j] = "", ""
			return reply
		}},
		{[][]any{{"RENAME", keys[i], keys[j]}}, func(s *state) string {
			if s[i] == "" {
				return "-ERR no such key"
			}
			s[i], s[j] = "", s[i]
			return "+OK"
		}},
		{[][]any{{"MSETNX", keys[i], value, keys[j], value}}, func(s *state) string {
			if s[i] != "" || s[j] != "" {
				return "0"
			}
			s[i], s[j] = value, value
			return "1"
		}},
	}
	return actions[random.IntN(len(actions))]
}

func TestHistoriesAreLinearizable(t *testing.T) {
	t.Parallel()
	d := deploy(t, harness.StackOptions{Proxies: 2, ProxyArgs: []string{"--atomic-fan-out"}})
	keys := []string{d.a, d.b, d.c, d.Key(0, "d")}
	histories, started := make([][]porcupine.Operation, 6), time.Now()
	var moved atomic.Bool
	var clients sync.WaitGroup
	for id := range histories {
		client, random := harness.Connect(t, d.Proxies[id%2].Addr), rand.New(rand.NewPCG(2, uint64(id)))
		clients.Go(func() {
			for n := 0; n < 400 || !moved.Load() && n < 4000; n++ {
				act, call := randomAction(random, keys, fmt.Sprint(id, "-", n)), time.Since(started)
				reply, err := exchange(client, act.commands...)
				if err != nil {
					t.Error(err)
					return
				}
				histories[id] = append(histories[id], porcupine.Operation{
					ClientId: id, Input: act, Call: int64(call), Output: reply, Return: int64(time.Since(started)),
				})
			}
		})
	}
	for _, key := range keys {
		d.move(key)
	}
	moved.Store(true)
	clients.Wait()

	model := porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, input, output any) (bool, any) {
			after := before.(state)
			return input.(action).apply(&after) == output.(resp.Value).String(), after
		},
	}
	history := slices.Concat(histories...)
	if result := porcupine.CheckOperationsTimeout(model, history, harness.Timeout); result != porcupine.Ok {
		failed := slices.DeleteFunc(history, func(op porcupine.Operation) bool {
			reply := op.Output.(resp.Value)
			return reply.Err() == nil || reply.Text == "ERR no such key"
		})
		t.Fatalf("the history is %s; operations that failed: %v", result, failed)
	}
}

// Every element that is pushed is taken exactly once, by whichever blocked client.
func TestQueuesDeliverOnce(t *testing.T) {
	t.Parallel()
	d := deploy(t, harness.StackOptions{})
	const jobs = 900
	queues, taken := []string{d.a, d.b, d.c}, make(chan string, 2*jobs)
	for _, command := range [][]any{
		{"BRPOP", queues, 0}, {"BLPOP", d.c, d.a, 0}, {"BRPOP", d.b, 0}, {"BRPOP", queues, 0.002},
		{"BRPOPLPUSH", d.a, d.Key(1, "done"), 0}, {"BRPOPLPUSH", d.b, d.Key(1, "done"), 0},
	} {
		client := d.connect()
		go func() {
			for reply, err := client.TryDo(command...); err == nil; reply, err = client.TryDo(command...) {
				if !reply.Null {
					taken <- slices.Concat([]string{reply.Text}, reply.Strings())[len(reply.Elements)]
				}
			}
		}()
	}
	producer := d.connect()
	for job := 0; job < jobs; job += 3 {
		producer.Must("LPUSH", queues[job/3%3], job)
		d.transact(producer, `[...`, fmt.Sprint("LPUSH $a ", job+1), fmt.Sprint("LPUSH $b ", job+2))
		if job%300 == 150 {
			d.move(queues[job/300])
		}
	}
	harness.Until(t, "every job has been taken", func() bool { return len(taken) >= jobs })
	seen := map[string]bool{}
	for len(taken) > 0 {
		job := <-taken
		if seen[job] || len(job) > len(fmt.Sprint(jobs)) {
			t.Errorf("a client took %q, which is no job or was taken before", job)
		}
		seen[job] = true
	}
	producer.Expect(`0`, "EXISTS", queues)
}
