package proxy

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/internal/topology"
)

// madeUpConn is a loopback connection that says it comes from another machine. That address is never dialled.
type madeUpConn struct{ *net.TCPConn }

func (madeUpConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1234} }

type madeUpListener struct{ net.Listener }

func (l madeUpListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return madeUpConn{conn.(*net.TCPConn)}, nil
}

// doorstep is a proxy that has no nodes and has not read its users, with a port for local clients and one for others.
type doorstep struct {
	*Proxy
	t             *testing.T
	local, remote net.Listener
}

func startDoorstep(t *testing.T, protected bool) *doorstep {
	config := DefaultConfig()
	config.Threads, config.Timeout, config.ProtectedMode = 1, time.Minute, protected
	h, err := newHost(config)
	check(t, err)
	t.Cleanup(h.close)
	d := &doorstep{h.newProxy(config, topology.OpenMemory()), t, listen(t), madeUpListener{listen(t)}}
	h.group.Serve(d.local, d.workers[0].accept)
	h.group.Serve(d.remote, d.workers[0].accept)
	return d
}

func (d *doorstep) usePassword(password string) { check(d.t, d.setPassword(d.t.Context(), password)) }

type visitor struct {
	t *testing.T
	net.Conn
	replies *resp.Reader
}

// visit returns a client that the proxy has accepted.
func (d *doorstep) visit(listener net.Listener) *visitor {
	before := d.accepted.Load()
	conn, err := net.Dial("tcp", listener.Addr().String())
	check(d.t, err)
	d.t.Cleanup(func() { _ = conn.Close() })
	deadline := time.Now().Add(time.Minute)
	check(d.t, conn.SetDeadline(deadline))
	for d.accepted.Load() == before && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
	}
	return &visitor{d.t, conn, resp.NewReader(conn)}
}

// expect sends input, and checks how the next replies start.
func (v *visitor) expect(input string, starts ...string) *visitor {
	v.t.Helper()
	_, err := io.WriteString(v, input)
	check(v.t, err)
	for _, start := range starts {
		if reply, err := v.replies.ReadValue(); err != nil || !strings.HasPrefix(reply.Text, start) {
			v.t.Fatalf("%.40q got %v, %v; want %s", input, reply, err, start)
		}
	}
	return v
}

func (v *visitor) expectClosed() {
	v.t.Helper()
	reply, err := v.replies.ReadValue()
	if timeout, ok := errors.AsType[net.Error](err); err == nil || ok && timeout.Timeout() {
		v.t.Fatalf("got %v, %v; want the connection closed", reply, err)
	}
}

func TestProtectedModeFollowsTheUsers(t *testing.T) {
	d := startDoorstep(t, true)
	early := d.visit(d.remote).expect("PING\n")
	d.usePassword("")
	early.expect("", "DENIED").expectClosed()
	d.visit(d.remote).expect("", "DENIED This proxy is in protected mode").expectClosed()
	d.visit(d.local).expect("PING\n", "PONG")

	d.usePassword("secret")
	member := d.visit(d.remote).expect("PING\nAUTH secret\nPING\n", "NOAUTH", "OK", "PONG")
	waiting := d.visit(d.remote).expect("PING\n", "NOAUTH")

	d.usePassword("")
	waiting.expect("", "DENIED").expectClosed()
	d.visit(d.remote).expect("", "DENIED")
	member.expect("PING\nRESET\nPING\nAUTH default any\nHELLO 2 AUTH default any\n", "PONG", "RESET", "NOAUTH", "DENIED", "DENIED")
}

func TestProtectedModeCanBeTurnedOff(t *testing.T) {
	d := startDoorstep(t, false)
	d.usePassword("")
	d.visit(d.remote).expect("PING\n", "PONG")
}

func TestNothingRunsBeforeTheUsersAreRead(t *testing.T) {
	d := startDoorstep(t, false)
	early := d.visit(d.local).expect("PING\n")
	d.onEveryWorker((*worker).tick)
	d.usePassword("secret")
	early.expect("", "NOAUTH")
}

func TestLittleIsBufferedBeforeALogin(t *testing.T) {
	d := startDoorstep(t, true)
	d.usePassword("secret")
	half := strings.Repeat("x", strangerBytes/2)
	for _, input := range []string{
		"*2\r\n$4\r\nAUTH\r\n$16000\r\n",
		fmt.Sprintf("*3\r\n$4\r\nAUTH\r\n$%d\r\n%s\r\n$%[1]d\r\n", len(half), half),
		"AUTH " + half + half,
		"AUTH " + half + half + "\n",
		"*1" + strings.Repeat("0", strangerBytes),
	} {
		d.visit(d.local).expect(input, "ERR Protocol error: too big unauthenticated request").expectClosed()
	}

	const requests = 1000
	flood, answered := d.visit(d.local).expect(strings.Repeat("PING\n", requests)), 0
	reply, err := flood.replies.ReadValue()
	for ; strings.HasPrefix(reply.Text, "NOAUTH"); answered++ {
		reply, err = flood.replies.ReadValue()
	}
	if answered == 0 || answered*len("-NOAUTH Authentication required.\r\n") > 2*strangerBytes || !strings.Contains(reply.Text, "too many") {
		t.Errorf("%d of %d requests were answered, and then came %v, %v", answered, requests, reply, err)
	}

	// A login lifts both bounds within its own pipeline, and RESET does not hold earlier replies against the client.
	d.visit(d.local).expect("AUTH secret\n"+strings.Repeat("ECHO "+half+half+"\n", 2)+"RESET\nAUTH secret\n",
		"OK", half, half, "RESET", "OK")
}
