package topology

import "testing"

func TestARedirectGivesAnAddressThatCanBeDialled(t *testing.T) {
	for endpoint, want := range map[string]string{
		"127.0.0.1:7001": "127.0.0.1:7001", "::1:7001": "[::1]:7001", "[::1]:7001": "[::1]:7001", ":7001": "127.0.0.2:7001",
	} {
		if got := RedirectAddress(endpoint, "127.0.0.2:7000"); got != want {
			t.Errorf("%s gave %s, want %s", endpoint, got, want)
		}
	}
}
