package server

import (
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestInfo(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		c.Must("CONFIG", "RESETSTAT")
		c.Must("SET", "a", "text", "EX", 1000)
		c.Must("SET", "b", 1)
		c.Must("MGET", "a", "b", "c")
		c.Do("INCR", "a")
		c.Do("INCR")
		c.Do("LPUSH", "a", 1)
		c.Do("nothing")
		fields := c.Info("everything")
		for name, want := range map[string]string{
			"redis_version": `7\.0\.\d+`, "redis_mode": "standalone", "run_id": "[0-9a-f]{40}", "role": "master", "loading": "0",
			"cluster_enabled": "0", "maxmemory_policy": "noeviction", "used_memory": `[1-9]\d*`, "used_memory_human": `[\d.]+[BKM]`,
			"used_memory_rss": `[1-9]\d{6,}`, "used_cpu_user": `\d+\.\d{6}`, "keyspace_hits": "2", "keyspace_misses": "1",
			"db0": `keys=2,expires=1,avg_ttl=\d+`, "total_error_replies": "4", "errorstat_ERR": "count=3", "errorstat_WRONGTYPE": "count=1",
			"cmdstat_incr":                 `calls=1,usec=\d+,usec_per_call=[\d.]+,rejected_calls=1,failed_calls=1`,
			"latency_percentiles_usec_set": `p50=[\d.]+,p99=[\d.]+,p99\.9=[\d.]+`,
		} {
			if !regexp.MustCompile("^" + want + "$").MatchString(fields[name]) {
				t.Errorf("%s is %q, want %s", name, fields[name], want)
			}
		}
		s.AwaitInfo("connected_clients", "2")

		titles := regexp.MustCompile(`(?m)^# (\w+)\r$`)
		for request, want := range map[string]string{
			"INFO":                  "# Server # Clients # Memory # Persistence # Stats # Replication # CPU # Modules # Errorstats # Cluster # Keyspace",
			"INFO commandstats CPU": "# CPU # Commandstats",
			"INFO nothing":          "",
		} {
			got := strings.Fields(strings.Join(titles.FindAllString(c.Must(strings.Fields(request)).Text, -1), " "))
			if !slices.Equal(got, strings.Fields(want)) {
				t.Errorf("%s has the sections %q", request, got)
			}
		}
		seen := map[string]bool{}
		for line := range strings.Lines(c.Must("INFO", "all").Text) {
			name, _, isField := strings.Cut(line, ":")
			if isField && seen[name] {
				t.Errorf("%s appears twice", name)
			}
			seen[name] = true
		}
	})
}

// Sentinel reconfigures a node in one transaction.
func TestServerCommandsInsideATransaction(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		for _, line := range []string{
			"MULTI", "CONFIG SET hash-max-listpack-entries 0", "HSET h a 1", "OBJECT ENCODING h", "INFO keyspace", "CONFIG REWRITE", "MONITOR",
		} {
			c.Must(strings.Fields(line))
		}
		expectContains(t, c.Must("EXEC").String(), `[+OK 1 "hashtable" "# Keyspace`, "-ERR The server is running without a config file",
			"-ERR MONITOR isn't allowed")
	})
}

func TestSlowlog(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		c.Must("CLIENT", "SETNAME", "slow")
		c.Must("CONFIG", "SET", "slowlog-log-slower-than", 0, "slowlog-max-len", 5, "masterauth", "hunter2")
		c.Must("SLOWLOG", "RESET")
		c.Must("CONFIG", "SET", "masterauth", "hunter2")
		c.Do("AUTH", "app", "hunter2")
		c.Must("ACL", "SETUSER", "app", ">hunter2")
		c.Must("SET", "a", strings.Repeat("x", 130))
		c.Must("DEL", slices.Repeat([]string{"k"}, 40))
		entries := c.Must("SLOWLOG", "GET", -1)
		expectContains(t, entries.String(), `"k" "... (10 more arguments)"]`, `xx... (2 more bytes)"]`, `"masterauth" "(redacted)"`,
			`"`+c.Conn.LocalAddr().String()+`" "slow"]`)
		if len(entries.Elements) != 5 || strings.Contains(entries.String(), "hunter2") ||
			entries.Elements[0].Elements[0].Int != entries.Elements[1].Elements[0].Int+1 {
			t.Errorf("the slow log is %v", entries)
		}
		c.Must("CONFIG", "SET", "slowlog-log-slower-than", -1)
		c.Must("SLOWLOG", "RESET")
		c.Expect("0", "SLOWLOG", "LEN")
	})
}

func TestMonitor(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		monitor, c := s.Connect(), s.Connect()
		monitor.Must("MONITOR")
		c.Must("CONFIG", "GET", "port")
		c.Must("SET", "a\r\n\"", "\xff")
		c.Do("HELLO", 2, "AUTH", "app", "hunter2")
		c.Must("SELECT", 2)
		c.Must("EVAL", "return redis.call('incr','n')", 0)
		c.Must("MULTI")
		c.Must("GET", "n")
		c.Must("EXEC")
		from := " " + c.Conn.LocalAddr().String() + "] "
		for _, want := range []string{
			"[0" + from + `"SET" "a\r\n\"" "\xff"`, "[0" + from + `"HELLO" "2" "AUTH" "(redacted)" "(redacted)"`, "[2" + from + `"SELECT" "2"`,
			"[2" + from + `"EVAL" "return redis.call('incr','n')" "0"`, `[2 lua] "incr" "n"`,
			"[2" + from + `"MULTI"`, "[2" + from + `"GET" "n"`, "[2" + from + `"EXEC"`,
		} {
			if line := monitor.Receive().Text; !regexp.MustCompile(`^\d+\.\d{6} ` + regexp.QuoteMeta(want) + "$").MatchString(line) {
				t.Errorf("got %s, want %s", line, want)
			}
		}
		monitor.Expect("+RESET", "RESET")
		c.Must("PING")
		monitor.Expect(`"quiet"`, "ECHO", "quiet")
	})
}

func TestLatency(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		c.Must("DEBUG", "SLEEP", "0.03")
		history := c.Must("LATENCY", "HISTORY", "command").Elements
		if len(history) == 0 || history[len(history)-1].Elements[1].Int < 30 {
			t.Fatalf("the history is %v", history)
		}
		expectContains(t, c.Must("LATENCY", "LATEST").String(), `["command" `)
		expectContains(t, c.Must("LATENCY", "GRAPH", "command").Text, "command - high ")
		expectContains(t, c.Must("LATENCY", "DOCTOR").Text, "command: ")
		histogram := c.Must("LATENCY", "HISTOGRAM", "debug").Field("debug")
		if buckets := histogram.Field("histogram_usec").Elements; histogram.Field("calls").Int != 1 || len(buckets) != 2 || buckets[0].Int < 30_000 {
			t.Errorf("the histogram is %v", histogram)
		}
		c.Must("CONFIG", "SET", "latency-monitor-threshold", 0)
		c.Expect("1", "LATENCY", "RESET", "command", "nothing")
		c.Expect("[]", "LATENCY", "HISTORY", "command")
	}, "--latency-monitor-threshold", "20")
}

func TestMemory(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		c := s.Connect()
		c.Must("SET", "a", strings.Repeat("x", 100_000))
		if usage := c.Must("MEMORY", "USAGE", "a").Int; usage < 100_000 || usage > 130_000 {
			t.Errorf("100,000 bytes take %d", usage)
		}
		c.Expect("+OK", "MEMORY", "PURGE")
		if stats := c.Must("MEMORY", "STATS"); stats.Field("keys.count").Int != 1 || stats.Field("dataset.bytes").Int < 100_000 {
			t.Errorf("the statistics are %v", stats)
		}
	})
}

func TestDebugIsOffByDefault(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, s *harness.Server) {
		s.Connect().Expect("-ERR DEBUG command not allowed...", "DEBUG", "SLEEP", 0)
	}, "--enable-debug-command", "no")
}

func get(t *testing.T, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(content)
}

func TestHTTP(t *testing.T) {
	t.Parallel()
	address := harness.Address(harness.FreePort(t))
	s := harness.StartNode(t, "--http-listen", address, "--busy-reply-threshold", "10")
	c := s.Connect()
	c.Must("SET", "a", "text")
	c.Do("INCR", "a")
	_, metrics := get(t, "http://"+address+"/metrics")
	expectContains(t, metrics, "\nshoal_node_keys{db=\"0\"} 1\n", "\nshoal_node_master 1\n", "\nshoal_node_last_save_ok 1\n",
		"\nshoal_node_command_duration_seconds_count{command=\"set\"} 1\n", "\nshoal_node_failed_commands_total{command=\"incr\"} 1\n",
		"# TYPE shoal_node_connections_total counter", "\ngo_goroutines ")

	awaitStatus := func(path string, want int) {
		harness.Until(t, path+" answers "+http.StatusText(want), func() bool {
			status, _ := get(t, "http://"+address+path)
			return status == want
		})
	}
	awaitStatus("/readyz", http.StatusOK)
	c.Send("EVAL", "while true do end", 0)
	awaitStatus("/readyz", http.StatusServiceUnavailable)
	awaitStatus("/healthz", http.StatusOK)
	s.Connect().Must("SCRIPT", "KILL")
	awaitStatus("/readyz", http.StatusOK)
}
