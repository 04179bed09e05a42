package engine

import (
	"net"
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
