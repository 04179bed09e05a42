package cluster

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/test/harness"
)

// tap passes bus connections on, and keeps the frames that cross them.
type tap struct {
	mutex  sync.Mutex
	frames [][]byte
}

func (p *tap) listen(t *testing.T, target string) (port int) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for from, err := listener.Accept(); err == nil; from, err = listener.Accept() {
			to, err := net.Dial("tcp", target)
			if err != nil {
				from.Close()
				continue
			}
			go p.pass(from, to)
			go p.pass(to, from)
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

func (p *tap) pass(from, to net.Conn) {
	defer to.Close()
	reader := bufio.NewReader(from)
	for prefix, err := reader.Peek(bus.PrefixLength); err == nil; prefix, err = reader.Peek(bus.PrefixLength) {
		length, _ := bus.FrameLength(prefix) // a refused prefix is kept as it is, and fails the test
		frame := make([]byte, max(length, bus.PrefixLength))
		if _, err := io.ReadFull(reader, frame); err != nil {
			return
		}
		p.mutex.Lock()
		p.frames = append(p.frames, frame)
		p.mutex.Unlock()
		if _, err := to.Write(frame); err != nil {
			return
		}
	}
}

func TestFramesOfRedisDecodeAndEncodeToTheSameBytes(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, Kinds: []harness.Kind{harness.Redis}, NodeTimeout: shortTimeout})
	var p tap
	for _, node := range c.Nodes {
		port := p.listen(t, harness.Address(node.Port+harness.BusOffset))
		node.Must("CONFIG", "SET", "cluster-announce-bus-port", port)
	}
	for _, node := range c.Nodes {
		for _, observer := range c.Nodes {
			harness.Until(t, "the links go through the tap", func() bool {
				line := lineOf(observer, node.ID())
				return line[1] != fmt.Sprintf("%s@%d", node.Addr, node.Port+harness.BusOffset) && line[7] == "connected"
			})
		}
	}
	master, replica := c.Masters[0], c.Replicas[0][0]
	master.Must("CONFIG", "SET", "cluster-announce-hostname", "localhost")
	replicate(master, "b", "1", 1)
	master.Must("PUBLISH", "news", "text")
	master.Must("SPUBLISH", "b", "")
	replica.Must("CLUSTER", "FAILOVER")
	awaitFollows(master, replica)
	dead := c.Replicas[1][0].ID()
	c.Replicas[1][0].Kill()
	awaitFlag(t, master, dead, "fail")

	p.mutex.Lock()
	defer p.mutex.Unlock()
	seen := map[bus.Type]bool{}
	for _, frame := range p.frames {
		message, err := bus.Decode(frame)
		if err != nil {
			t.Fatal(err)
		}
		seen[message.Type] = true
		if again := message.Append(nil); !bytes.Equal(again, frame) {
			t.Fatalf("a %s frame of Redis:\n%x\nwas encoded as:\n%x", message.Type, frame, again)
		}
	}
	for _, kind := range []bus.Type{bus.Ping, bus.Pong, bus.Fail, bus.Publish, bus.PublishShard, bus.ManualStart, bus.VoteRequest, bus.Vote} {
		if !seen[kind] {
			t.Errorf("no %s frame was seen", kind)
		}
	}
}

func TestGarbageOnTheBusPortCostsOnlyThatConnection(t *testing.T) {
	t.Parallel()
	node := startLone(t, harness.Shoal)
	for _, garbage := range []string{"*1\r\n$4\r\nPING\r\n", "RCmb\xff\xff\xff\xff\x00\x01\x00\x00\x00\x00", "RCmb\x10\x00\x00\x00\x00\x01\x00\x00\x00\x04"} {
		client := harness.Connect(t, harness.Address(node.Port+harness.BusOffset))
		client.SendRaw(garbage)
		client.ExpectClosed()
	}
	node.AwaitClusterInfo("cluster_known_nodes", "1")
}

// The test plays a node that says nothing on its own link between its MEET and a large publication.
func TestLinkThatBeganWithAMeetTakesALargeFrame(t *testing.T) {
	t.Parallel()
	node := startLone(t, harness.Shoal, "--cluster-node-timeout", "600000")
	subscriber := node.Connect()
	subscriber.Must("SUBSCRIBE", "news")
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	id, port := strings.Repeat("a", 40), uint16(listener.Addr().(*net.TCPAddr).Port)
	frame := func(message bus.Message) []byte {
		message.Sender, message.Flags, message.Slots = id, bus.FlagMaster, new(slot.Set)
		message.Address = bus.Address{Port: port, BusPort: port}
		return message.Append(nil)
	}

	ours := harness.Connect(t, harness.Address(node.Port+harness.BusOffset))
	ours.SendRaw(string(frame(bus.Message{Type: bus.Meet})))
	if err := listener.SetDeadline(time.Now().Add(harness.Timeout)); err != nil {
		t.Fatal(err)
	}
	theirs, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer theirs.Close()
	if _, err := theirs.Write(frame(bus.Message{Type: bus.Pong})); err != nil {
		t.Fatal(err)
	}
	awaitFlag(t, node, id, "master")

	payload := make([]byte, 1<<20)
	ours.SendRaw(string(frame(bus.Message{Type: bus.Publish, Channel: []byte("news"), Payload: payload})))
	if got := subscriber.Receive().Elements[2].Text; got != string(payload) {
		t.Errorf("received %d bytes of %d", len(got), len(payload))
	}
}
