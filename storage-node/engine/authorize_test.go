package engine

import (
	"net"
	"strings"
	"testing"

	"shoal/internal/acl"
	"shoal/storage-node/config"
)

// The addresses are only looked at: no connection is made.
func TestProtectedMode(t *testing.T) {
	remote := &net.TCPAddr{IP: net.ParseIP("192.0.2.1")}
	for _, c := range []struct {
		from      net.Addr
		protected bool
		password  string
		refused   bool
	}{
		{remote, true, "", true}, {remote, true, "secret", false}, {remote, false, "", false},
		{&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, true, "", false}, {&net.TCPAddr{IP: net.IPv6loopback}, true, "", false},
		{&net.UnixAddr{}, true, "", false},
	} {
		settings, users := config.Default(), acl.New()
		settings.ProtectedMode = c.protected
		users.SetDefaultPassword(c.password)
		e := New(config.NewLive(settings), users, nil)
		if refusal := e.screen(&Client{RemoteAddr: c.from}); (refusal != "") != c.refused {
			t.Errorf("%+v: %q", c, refusal)
		}
	}
}

func TestRemovingThePasswordAdmitsNoStranger(t *testing.T) {
	users := acl.New()
	users.SetDefaultPassword("secret")
	e := New(config.NewLive(config.Default()), users, nil)
	l := &connection{client: e.newClient()}
	l.client.RemoteAddr = &net.TCPAddr{IP: net.ParseIP("192.0.2.1")}
	users.SetDefaultPassword("")
	c := e.newCall(0)
	c.begin(l.client, nil)
	if _, n := l.parse(c, []byte("GET k\r\n")); n != 0 || !l.closing || !strings.HasPrefix(string(c.Buf), "-DENIED") {
		t.Fatalf("%d bytes were taken, and the reply is %q", n, c.Buf)
	}
}
