package topology

import (
	"cmp"
	"net"
	"strings"
)

// RedirectAddress returns what to dial for the endpoint in a MOVED or ASK from the node at
// from. An IPv6 address comes without its brackets, and no host means that node's own.
func RedirectAddress(endpoint, from string) string {
	colon := strings.LastIndexByte(endpoint, ':')
	sameHost, _, _ := net.SplitHostPort(from) // It has been dialled, so it is well formed.
	return net.JoinHostPort(cmp.Or(strings.Trim(endpoint[:max(colon, 0)], "[]"), sameHost), endpoint[colon+1:])
}
