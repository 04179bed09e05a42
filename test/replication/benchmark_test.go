package replication

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	"shoal/test/harness"
)

// BenchmarkSet shows what a replica costs, beside Redis, and what lossless mode adds.
func BenchmarkSet(b *testing.B) {
	for _, setup := range []struct {
		name     string
		kind     harness.Kind
		replicas int
		args     string
	}{
		{"redis with a replica", harness.Redis, 1, ""},
		{"default with a replica", harness.Shoal, 1, ""},
		{"lossless with a replica", harness.Shoal, 1, "--lossless yes"},
		{"lossless with the log alone", harness.Shoal, 0, "--lossless yes --appendonly yes"},
	} {
		b.Run(setup.name, func(b *testing.B) {
			master := harness.StartServer(b, setup.kind, strings.Fields(setup.args)...)
			for range setup.replicas {
				harness.StartServer(b, setup.kind, "--replicaof", "127.0.0.1", strconv.Itoa(master.Port))
			}
			master.Connect().Await("+OK", "SET", "ready", "yes")
			master.Must("WAIT", setup.replicas, 0)
			b.Run("1 client", func(b *testing.B) { runSets(b, master, 1, 1) })
			b.Run("50 clients", func(b *testing.B) { runSets(b, master, 50, 1) })
			b.Run("50 clients pipelining 16", func(b *testing.B) { runSets(b, master, 50, 16) })
		})
	}
}

func runSets(b *testing.B, master *harness.Server, clients, depth int) {
	var running sync.WaitGroup
	before := master.CPUTime()
	for client := range clients {
		c := master.Connect()
		var requests []byte
		for i := range depth {
			requests = harness.Encode(requests, "SET", client*depth+i, strings.Repeat("v", 64))
		}
		running.Go(func() {
			for sent := 0; sent < b.N; sent += clients * depth {
				if err := c.TrySendRaw(requests); err != nil {
					b.Error(err)
					return
				}
				for range depth {
					if reply, err := c.TryReceive(); reply.Text != "OK" {
						b.Errorf("SET: %v, %v", reply, err)
						return
					}
				}
			}
		})
	}
	running.Wait()
	b.ReportMetric(float64(master.CPUTime()-before)/float64(b.N), "master-cpu-ns/op")
}
