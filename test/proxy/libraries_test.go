package proxy_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"shoal/test/harness"
)

// TestClientLibraries runs unmodified clients with their default options.
func TestClientLibraries(t *testing.T) {
	t.Parallel()
	on(t, harness.Shoal, harness.StackOptions{}, goRedisWorks, rueidisCaches, otherLanguagesWork)
}

func goRedisWorks(t *testing.T, s deployment) {
	s.fresh()
	ctx, client := t.Context(), redis.NewClient(&redis.Options{Addr: s.Proxy.Addr, ReadTimeout: harness.Timeout})
	defer client.Close()
	expect := func(want string, got any, err error) {
		t.Helper()
		if err != nil || fmt.Sprint(got) != want {
			t.Fatalf("got %v and %v, want %s", got, err, want)
		}
	}
	client.MSet(ctx, "a", 1, "b", 2, "c", 3)
	values, err := client.MGet(ctx, "a", "b", "c").Result()
	expect("[1 2 3]", values, err)

	var doubled *redis.IntCmd
	err = client.Watch(ctx, func(tx *redis.Tx) error {
		old, _ := tx.Get(ctx, "b").Int64()
		_, err := tx.TxPipelined(ctx, func(pipe redis.Pipeliner) error {
			doubled = pipe.IncrBy(ctx, "b", old)
			return nil
		})
		return err
	}, "b")
	expect("4", doubled.Val(), err)

	result, err := redis.NewScript(incrementScript).Run(ctx, client, []string{"c"}).Result()
	expect("4", result, err)

	subscription := client.Subscribe(ctx, "news")
	defer subscription.Close()
	confirmation, err := subscription.Receive(ctx)
	expect("subscribe: news", confirmation, err)
	client.Publish(ctx, "news", "hello")
	message, err := subscription.ReceiveMessage(ctx)
	expect("Message<news: hello>", message, err)
}

func rueidisCaches(t *testing.T, s deployment) {
	writer := s.fresh()
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{s.Proxy.Addr}})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	for shard := range s.Masters {
		key := s.Key(shard, "k")
		for _, value := range []string{"old", "new"} {
			writer.Must("SET", key, value)
			harness.Eventually(t, func() error {
				result := client.DoCache(t.Context(), client.B().Get().Key(key).Cache(), time.Hour)
				if got, err := result.ToString(); got != value || !result.IsCacheHit() {
					return errors.Join(err, fmt.Errorf("the cache does not have %q but %q", value, got))
				}
				return nil
			})
		}
	}
	cached, err := rueidis.MGetCache(client, t.Context(), time.Hour, []string{s.Key(0, "k"), s.Key(1, "other"), s.Key(2, "k")})
	if err != nil || len(cached) != 3 {
		t.Errorf("MGetCache gave %v and %v", cached, err)
	}
}

// Each script in testdata does the same through its language's client, and prints what it got.
func otherLanguagesWork(t *testing.T, s deployment) {
	for _, language := range []struct{ program, script, probe string }{
		{"/usr/bin/python3", "client.py", "-c import\tredis"},
		{"ruby", "client.rb", "-e require'redis'"},
		{"php", "client.php", "--ri redis"},
		{"node", "client.js", "-e require('redis')"},
	} {
		t.Run(language.script, func(t *testing.T) {
			run := func(args ...string) (string, error) {
				ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
				defer cancel()
				command := exec.CommandContext(ctx, harness.Require(t, language.program), args...)
				command.Env = append(command.Environ(), "NODE_PATH=/usr/share/nodejs")
				output, err := command.CombinedOutput()
				return strings.TrimSpace(string(output)), err
			}
			if _, err := run(strings.Split(language.probe, " ")...); err != nil {
				harness.Missing(t, "the Redis client for "+language.program)
			}
			s.connect().Must("FLUSHALL")
			output, err := run(filepath.Join("testdata", language.script), fmt.Sprint(s.Proxy.Port))
			if want := "mget=1,2,3 multi=3 script=4 pop=job scan=3 mode=standalone message=hello db1=0"; err != nil || output != want {
				t.Errorf("got %s (%v), want %s", output, err, want)
			}
		})
	}
}
