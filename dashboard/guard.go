package dashboard

// Whoever can call the API can destroy the cluster, so it is for this machine alone. That is not enough
// against a web page that the operator has open: the page can post to loopback, which its Origin gives
// away, or point a name of its own at loopback, which the Host gives away.

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
)

// monitoringRoutes change nothing and show no data, and answer other machines if --http lets them connect.
var monitoringRoutes = []string{"/healthz", "/readyz", "/metrics"}

func guard(c *gin.Context) {
	c.Header("X-Content-Type-Options", "nosniff")
	c.Header("Cache-Control", "no-store")
	request := c.Request
	local := isLoopback(c.RemoteIP())
	switch {
	case !local && !slices.Contains(monitoringRoutes, request.URL.Path):
		fail(c, api.Errorf(api.Forbidden, "this dashboard has no password, so it serves only its own machine: call it there, or through an SSH tunnel"))
	case local && !isLoopback((&url.URL{Host: request.Host}).Hostname()):
		fail(c, api.Errorf(api.Forbidden, "the Host header names another machine: use localhost or a loopback address"))
	case !sameOrigin(request.Header.Get("Origin"), request.Host):
		fail(c, api.Errorf(api.Forbidden, "the request comes from a page of another origin"))
	}
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.EqualFold(host, "localhost")
}

func sameOrigin(origin, host string) bool {
	return origin == "" || strings.EqualFold(origin, "http://"+host) || strings.EqualFold(origin, "https://"+host)
}
