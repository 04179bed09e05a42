package script

import (
	"bytes"
	"errors"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/test/harness"
)

// remoteHost runs a script's commands on a redis-server, across the network.
type remoteHost struct {
	t        testing.TB
	conn     net.Conn
	reader   *resp.Reader
	protocol int
}

func startRemoteHost(t *testing.T) *remoteHost {
	conn, err := net.Dial("tcp", harness.StartRedis(t).Addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &remoteHost{t: t, conn: conn, reader: resp.NewReader(conn), protocol: 2}
}

func (h *remoteHost) Call(args [][]byte, protocol int) []byte {
	if protocol != h.protocol {
		h.protocol = protocol
		h.Call(words("HELLO", strconv.Itoa(protocol)), protocol)
	}
	_, writeErr := h.conn.Write(resp.AppendCommand(nil, args...))
	deadlineErr := h.conn.SetReadDeadline(time.Now().Add(harness.Timeout))
	frame, readErr := h.reader.ReadFrame()
	if err := errors.Join(writeErr, deadlineErr, readErr); err != nil {
		h.t.Fatalf("%q: %v", args, err)
	}
	return frame
}

func (h *remoteHost) Permits([][]byte) (bool, error) { return true, nil }
func (h *remoteHost) Interrupt() error               { return nil }

func words(texts ...string) (args [][]byte) {
	for _, text := range texts {
		args = append(args, []byte(text))
	}
	return args
}

// compare runs a script in Redis and in our interpreter, each time on an empty database.
func (h *remoteHost) compare(interpreter *Interpreter, prelude, source string, protocol int) {
	h.t.Helper()
	h.Call(words("FLUSHALL"), protocol)
	want := bytes.Clone(h.Call(words("EVAL", prelude+source, "1", "key", "first", ""), protocol))
	h.Call(words("FLUSHALL"), protocol)
	program, err := Compile([]byte(prelude + source))
	if err != nil {
		h.t.Errorf("%s\n%v; Redis replies %.200q", source, err, want)
		return
	}
	got := interpreter.Eval(program, Request{Host: h, Keys: words("key"), Args: words("first", ""), Protocol: protocol})
	gotLines, wantLines := strings.Split(string(got), "\r\n"), strings.Split(string(want), "\r\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] && (!strings.HasPrefix(gotLines[i], "$") || !strings.HasPrefix(wantLines[i], "$")) {
			h.t.Errorf("%s\nline %d of the RESP%d reply\n got %q\nwant %q", source, i+1, protocol, gotLines[i], wantLines[i])
			return
		}
	}
	if !bytes.Equal(got, want) {
		h.t.Errorf("%s\n got %q\nwant %q", source, got, want)
	}
}

func readWithoutComments(t *testing.T, name string) string {
	text, err := os.ReadFile("testdata/" + name + ".lua")
	if err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`(?m)^(--.*)?\n`).ReplaceAllString(string(text), "")
}

func TestCorpusMatchesRedis(t *testing.T) {
	prelude := strings.ReplaceAll(readWithoutComments(t, "prelude"), "\n", " ")
	for name, protocols := range map[string][]int{"language": {2}, "strings": {2}, "extensions": {2}, "redis": {2, 3}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host := startRemoteHost(t)
			var interpreter Interpreter
			for _, source := range regexp.MustCompile(`(?m)^\S.*(\n .*)*`).FindAllString(readWithoutComments(t, name), -1) {
				for _, protocol := range protocols {
					host.compare(&interpreter, prelude, source, protocol)
				}
			}
		})
	}
}
