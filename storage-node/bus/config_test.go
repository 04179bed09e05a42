package bus

import (
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

const start = 1_700_000_000 * time.Second

// lettersToIDs lets a nodes.conf name its nodes A to D.
var lettersToIDs = strings.NewReplacer("A", testID("a"), "B", testID("b"), "C", testID("c"), "D", testID("d"))

var sampleConfig = lettersToIDs.Replace(
	`B 127.0.0.1:7001@17001 master - 0 0 7 disconnected 5-700 16383
A ::1:7000@17000,replica.local slave,nofailover B 0 0 7 disconnected
C :0@0 master,noaddr - 0 0 2 disconnected
D 127.0.0.1:7003@17003 myself,master - 0 0 3 connected 0-4 [4->-B] [9-<-B]
`) + "vars currentEpoch 9 lastVoteEpoch 8\n" +
	"vars shoalElectableV1 " + testID("b") + ":2:true:" + testID("a") + "\n" +
	"vars shoalOpenVoteV1 " + testID("a") + ":8:5-700,16383\n" +
	"vars shoalStaleSlotsV1 800-900,902\n"

func load(config string) (*Machine, error) {
	options := Options{Address: Address{Port: 7003, BusPort: 17003}, NodeTimeout: time.Second, AllowReplicaMigration: true}
	return New(start, []byte(config), options, rand.New(rand.NewPCG(1, 1)), slog.New(slog.DiscardHandler))
}

func mustLoad(t *testing.T, config string) *Machine {
	t.Helper()
	m, err := load(config)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, config)
	}
	return m
}

func TestConfigIsWrittenAsItWasRead(t *testing.T) {
	if got := string(mustLoad(t, sampleConfig).Config()); got != sampleConfig {
		t.Errorf("got:\n%s\nwant:\n%s", got, sampleConfig)
	}
}

func TestOlderAndNewerConfigsLoad(t *testing.T) {
	m := mustLoad(t, testID("a")+" 127.0.0.1:7000 master - 0 0 1 connected 1\n"+
		testID("b")+" 127.0.0.1:7003@17003,,tls-port=0,shard-id="+testID("e")+" myself,master - 0 0 5 connected\n"+
		"vars currentEpoch 2 lastVoteEpoch 0 future 1\n")
	if port := m.Owner(1).Address.BusPort; port != 17000 || m.CurrentEpoch() != 5 {
		t.Errorf("bus port %d and current epoch %d, want 17000 and 5", port, m.CurrentEpoch())
	}
}

func TestDamagedConfigsAreRefused(t *testing.T) {
	for _, change := range [][2]string{
		{"myself,", ""}, {"noaddr", "myself"}, {"noaddr", "unheard-of"}, {"16383\n", "16384\n"}, {" 0-4 ", " 0-5 "},
		{":7001@", ":70001@"}, {" 0 0 2 disconnected", ""}, {"[4->-", "[4-"}, {"lastVoteEpoch 8", "lastVoteEpoch"}, {":2:true", ":two:true"},
	} {
		if _, err := load(strings.Replace(sampleConfig, change[0], change[1], 1)); err == nil {
			t.Errorf("a config with %q for %q was accepted", change[1], change[0])
		}
	}
}

func FuzzConfig(f *testing.F) {
	f.Add(sampleConfig)
	f.Fuzz(func(t *testing.T, config string) {
		if m, err := load(config); err == nil {
			m.Tick(start + time.Millisecond)
			m.Ready()
			mustLoad(t, string(m.Config()))
		}
	})
}
