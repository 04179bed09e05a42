package scripting_test

import (
	"strconv"
	"testing"

	"shoal/test/harness"
)

const fixedWindow = `local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
if count > tonumber(ARGV[1]) then return {0, redis.call('PTTL', KEYS[1])} end
return {1, tonumber(ARGV[1]) - count}`

const tokenBucket = `local capacity, rate, now = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local state = redis.call('HMGET', KEYS[1], 'tokens', 'time')
local tokens = math.min(capacity, (tonumber(state[1]) or capacity) + math.max(0, now - (tonumber(state[2]) or now)) * rate)
local allowed = tokens >= 1
if allowed then tokens = tokens - 1 end
redis.call('HMSET', KEYS[1], 'tokens', tokens, 'time', now)
redis.call('EXPIRE', KEYS[1], math.ceil(capacity / rate) * 2)
return {allowed and 1 or 0, math.floor(tokens)}`

// BenchmarkCPU reports each server's CPU time for a request, and ours over
// Redis's. The two take turns, with 16 requests in flight.
func BenchmarkCPU(b *testing.B) {
	const pipeline, turn, keys = 16, 16_000, 1000
	servers := []*harness.Server{harness.StartNode(b), harness.StartRedis(b)}
	load := func(source string) (sha string) {
		for _, server := range servers {
			sha = server.Must("SCRIPT", "LOAD", source).Text
		}
		return sha
	}
	window, bucket := load(fixedWindow), load(tokenBucket)
	for name, command := range map[string]func(key string, i int) []any{
		"fixed-window": func(key string, _ int) []any { return []any{"EVALSHA", window, 1, key, 1000, 60000} },
		"token-bucket": func(key string, i int) []any {
			return []any{"EVALSHA", bucket, 1, key, 100, "0.001", 1_700_000_000 + i}
		},
		"xadd":  func(key string, i int) []any { return []any{"XADD", key, "*", "sensor", i, "state", "normal"} },
		"pfadd": func(key string, i int) []any { return []any{"PFADD", key, i} },
	} {
		b.Run(name, func(b *testing.B) {
			clients := []*harness.Client{servers[0].Connect(), servers[1].Connect()}
			start := [2]float64{servers[0].CPUTime().Seconds(), servers[1].CPUTime().Seconds()}
			for sent := 0; b.Loop(); sent += turn {
				for _, client := range clients {
					for first := sent; first < sent+turn; first += pipeline {
						client.Pipeline(pipeline, func(i int) []any { return command(name+strconv.Itoa((first+i)%keys), first+i) })
					}
				}
			}
			ours, redis := servers[0].CPUTime().Seconds()-start[0], servers[1].CPUTime().Seconds()-start[1]
			b.ReportMetric(ours*1e6/float64(b.N*turn), "shoal-µs/request")
			b.ReportMetric(redis*1e6/float64(b.N*turn), "redis-µs/request")
			b.ReportMetric(ours/redis, "ratio")
		})
	}
}
