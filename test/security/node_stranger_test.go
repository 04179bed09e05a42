package security

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/test/harness"
)

func TestNodeBuffersLittleBeforeAuthentication(t *testing.T) {
	t.Parallel()
	ours, plainPort, httpAddress := harness.NewTLS(t), harness.FreePort(t), harness.Address(harness.FreePort(t))
	node := ours.StartServer(t, harness.Shoal, "--requirepass", "secret", "--http-listen", httpAddress,
		"--port", strconv.Itoa(plainPort))
	for name, connect := range map[string]func() *harness.Client{
		"TLS": node.Connect, "plain": func() *harness.Client { return harness.Connect(t, harness.Address(plainPort)) },
	} {
		for _, unfinished := range []string{"*2\r\n$4\r\nAUTH\r\n$9000\r\n", strings.Repeat("a", 9000), "*" + strings.Repeat("1", 9000)} {
			client := connect()
			_ = client.TrySendRaw([]byte(unfinished)) // The node may hang up first.
			client.ExpectNext("-ERR Protocol error: too big unauthenticated request")
			client.ExpectClosed()
		}

		// One that sends and does not read is cut off after a few replies.
		deaf, replies := connect(), 0
		_ = deaf.TrySendRaw([]byte(strings.Repeat("PING\n", 3000)))
		for _, err := deaf.TryReceive(); err == nil; _, err = deaf.TryReceive() {
			replies++
		}
		if replies == 0 || replies == 3000 {
			t.Errorf("%s: a client that had not logged in got %d replies at once", name, replies)
		}

		// The limits end with the login, also in the middle of a packet.
		client := connect()
		client.SendRaw("AUTH secret\r\n" + string(harness.Encode(nil, "SET", "key", strings.Repeat("v", 20_000))) + "GET key\r\nRESET\r\nPING\r\n")
		for _, want := range []string{"+OK", "+OK", `"vvv...`, "+RESET", "-NOAUTH..."} {
			client.ExpectNext(want)
		}
	}

	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+httpAddress+"/healthz", nil)
	request.Header.Set("Padding", strings.Repeat("p", 9000))
	response, err := new(http.Transport).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a long header gets %s", response.Status)
	}
}

func TestNodeDropsAStrangerOnAnOpenBusThatDoesNotRead(t *testing.T) {
	t.Parallel()
	node := harness.StartNode(t, "--cluster-enabled", "yes")
	conn := harness.Connect(t, harness.Address(node.Port+harness.BusOffset)).Conn
	ping := (&bus.Message{Type: bus.Ping, Sender: strings.Repeat("a", 40), Slots: new(slot.Set)}).Append(nil)
	_ = conn.SetDeadline(time.Now().Add(harness.Timeout))
	if _, err := conn.Write(ping); err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadFull(conn, make([]byte, len(ping))); err != nil {
		t.Fatalf("a stranger's ping gets no answer: %v", err)
	}
	for range 30_000 { // more answers than the kernel holds, and fewer than a member may have waiting
		if _, err := conn.Write(ping); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal(err)
		} else if err != nil {
			return
		}
	}
	t.Error("the node keeps the answers for a stranger that reads none")
}
