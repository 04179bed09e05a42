package twemproxy_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"shoal/test/harness"
)

var keyCount = flag.Int("keys", 2000, "how many keys to place for each combination; the full comparison has 100000")

var hashes = []string{
	"one_at_a_time", "md5", "crc16", "crc32", "crc32a", "fnv1_64", "fnv1a_64", "fnv1_32", "fnv1a_32", "hsieh", "murmur", "jenkins",
}

// makeKeys returns distinct keys of many lengths: text, UTF-8, any bytes, and sound and broken tags.
func makeKeys(count int) []string {
	random := rand.New(rand.NewPCG(9, 9))
	parts := []string{"user:", "a", "7", "é", "ключ", "鍵", "🐟", "{", "}", "{}", "$", " ", "\r\n", "\x00"}
	keys := map[string]bool{}
	for len(keys) < count {
		var key []byte
		for range 1 + random.IntN(16) {
			if random.IntN(3) == 0 {
				key = append(key, byte(random.IntN(256)))
			} else {
				key = append(key, parts[random.IntN(len(parts))]...)
			}
		}
		keys[string(key)] = true
	}
	return slices.Sorted(maps.Keys(keys))
}

// expectSamePlaces writes each key through twemproxy, and deletes it through our proxy, which must find it.
func expectSamePlaces(t *testing.T, theirs, ours string, keys []string) {
	t.Helper()
	writer, reader := harness.Connect(t, theirs), harness.Connect(t, ours)
	defer writer.Close()
	defer reader.Close()
	missed := len(keys)
	for some := range slices.Chunk(keys, 500) {
		writer.Pipeline(len(some), func(i int) []any { return []any{"SET", some[i], ""} })
		missed -= int(reader.Must("DEL", some).Int)
	}
	if missed > 0 {
		t.Errorf("%d of %d keys are looked for on another server than twemproxy's", missed, len(keys))
	}
}

func TestEveryKeyGoesWhereTwemproxyPutsIt(t *testing.T) {
	t.Parallel()
	sockets, err := os.MkdirTemp("", "pool") // The test's own folder may be too long for a socket's path.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(sockets) })
	var unnamed, named, local, many []string
	var servers []*harness.Server
	for index, name := range []string{"zeta", "server10", "server9", "a", "Beta"} {
		socket := filepath.Join(sockets, name)
		server := harness.StartRedis(t, "--unixsocket", socket, "--databases", "128")
		servers = append(servers, server)
		unnamed = append(unnamed, fmt.Sprint(server.Addr, ":", 1+index%3))
		named = append(named, fmt.Sprint(server.Addr, ":", 7*index+1, " ", name))
		local = append(local, socket+":1")
	}
	for index := range 25 { // For this count, rounding takes some points from each server.
		many = append(many, fmt.Sprint(servers[index%5].Addr, ":1 shard", index))
	}

	type combination struct {
		name              string
		settings, servers []string
	}
	var combinations []combination
	for _, distribution := range []string{"ketama", "modula"} {
		for _, hash := range hashes {
			settings := []string{"hash: " + hash, "distribution: " + distribution}
			combinations = append(combinations,
				combination{distribution + "-" + hash, settings, unnamed},
				combination{distribution + "-" + hash + "-named-tagged", append(settings, `hash_tag: "{}"`), named})
		}
		settings := []string{"distribution: " + distribution}
		combinations = append(combinations,
			combination{distribution + "-sockets", settings, local},
			combination{distribution + "-many", append(settings, `hash_tag: "$$"`), many})
	}
	combinations = append(combinations, combination{"defaults", nil, listed(servers)})

	count := len(combinations)
	ports, files := harness.FreePorts(t, 2*count), [2]string{}
	for index, c := range combinations {
		for side := range files {
			settings := slices.Clone(c.settings)
			if c.servers[0] != local[0] {
				settings = append(settings, fmt.Sprint("redis_db: ", index))
			}
			files[side] += section(c.name, harness.Address(ports+side*count+index), settings, c.servers)
		}
	}
	startTheirs(t, files[0], ports+count-1)
	startOurs(t, files[1], ports+2*count-1)
	keys := makeKeys(*keyCount)
	for index, c := range combinations {
		t.Run(c.name, func(t *testing.T) {
			expectSamePlaces(t, harness.Address(ports+index), harness.Address(ports+count+index), keys)
		})
	}
}

func TestRandomSpreadsKeysEvenlyWhateverTheWeights(t *testing.T) {
	t.Parallel()
	servers, ports := startServers(t, 2), harness.FreePorts(t, 2)
	file := func(port int) string {
		return section("alpha", harness.Address(port), []string{"distribution: random"}, []string{servers[0].Addr + ":1", servers[1].Addr + ":9"})
	}
	startTheirs(t, file(ports), ports)
	startOurs(t, file(ports+1), ports+1)
	for side, key := range []string{"twemproxy", "ours"} {
		harness.Connect(t, harness.Address(ports+side)).Pipeline(4000, func(int) []any { return []any{"RPUSH", key, 1} })
		if share := servers[0].Must("LLEN", key).Int; share < 1700 || share > 2300 {
			t.Errorf("%s gave one of two servers %d of 4000 commands", key, share)
		}
	}
}
