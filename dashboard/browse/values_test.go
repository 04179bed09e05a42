package browse

import "testing"

func TestARedirectsAddressIsMadeFitToDial(t *testing.T) {
	for given, want := range map[string]string{
		"127.0.0.3:7001": "127.0.0.3:7001", "::1:7001": "[::1]:7001", "[::1]:7001": "[::1]:7001", ":7001": "127.0.0.2:7001",
	} {
		if got := redirectedTo(given, "127.0.0.2:7000"); got != want {
			t.Errorf("%s became %s, want %s", given, got, want)
		}
	}
}
