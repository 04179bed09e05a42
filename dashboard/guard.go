package dashboard

// Whoever can call the API can destroy the cluster. So a dashboard without accounts is for its own machine
// alone. That is not enough against a web page that the operator has open: the page can post to loopback, which
// its Origin gives away, or point a name of its own at loopback, which the Host gives away.
//
// Once there is an account, callers from anywhere show a session's cookie or a token. A route is for admins
// unless it is listed here, so one that is added without thought is closed.

import (
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
)

// contentPolicy lets the page load only its own files, and never turn text into markup or code.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// roleKey is where the guard puts the caller's role, in the request's gin.Context.
const roleKey = "role"

var (
	// monitoringRoutes change nothing and show no data, and answer other machines if --http lets them connect.
	monitoringRoutes = []string{"/healthz", "/readyz", "/metrics"}
	// fixedRoutes give the same to everybody.
	fixedRoutes = []string{"/", "/assets/*file", apiPrefix + "/openapi.yaml"}

	readOnlyRoutes = []string{
		"GET /cluster", "GET /slots", "GET /events", "GET /history", "GET /stream", "GET /settings",
		"GET /plans", "GET /plans/:id", "POST /plans/preview", "GET /proxy-users", "GET /backups",
		"GET /keys", "GET /key", "GET /notable-keys", "GET /slow-log", "POST /console", "PUT /session/password",
	}
)

func (s *server) guard(c *gin.Context) {
	c.Header("X-Content-Type-Options", "nosniff")
	c.Header("Cache-Control", "no-store")
	c.Header("Content-Security-Policy", contentPolicy)
	c.Header("Cross-Origin-Resource-Policy", "same-origin")
	c.Header("Referrer-Policy", "same-origin")
	if c.Request.ContentLength != 0 { // The server waits for a body even if no route wants it.
		_ = http.NewResponseController(c.Writer).SetReadDeadline(time.Now().Add(bodyTimeout))
	}
	if err := s.admit(c); err != nil {
		fail(c, err)
	}
}

// admit returns why a request may not go ahead, or else notes who makes it.
func (s *server) admit(c *gin.Context) error {
	route := c.FullPath()
	monitoring := slices.Contains(monitoringRoutes, route)
	if !sameOrigin(c.GetHeader("Origin"), c.Request.Host) {
		return api.Errorf(api.Forbidden, "the request comes from a page of another origin")
	}
	if s.config.AdminPassword != "" && !monitoring && !isLoopback(c.RemoteIP()) {
		// There is an account as soon as etcd has been read, so another machine is told to wait, not to go away.
		if err := s.gate.Load(c.Request.Context()); err != nil {
			return err
		}
	}
	if err := s.checkMachine(c, monitoring); err != nil || monitoring || slices.Contains(fixedRoutes, route) {
		return err
	}
	if err := s.gate.Load(c.Request.Context()); err != nil {
		// With nothing from etcd in it, the cluster tells this machine little that /metrics does not, and helps to mend.
		if route == apiPrefix+"/cluster" && s.config.AdminPassword == "" && len(*s.proxies.Load()) == 0 {
			return nil
		}
		return err
	}
	caller := s.caller(c)
	c.Set(actorKey, caller.Name)
	c.Set(roleKey, string(caller.Role))
	switch {
	case caller.Role == api.Admin || route == apiPrefix+"/session":
		return nil
	case caller.Role == "":
		c.Header("WWW-Authenticate", "Bearer")
		return api.Errorf(api.Unauthorized, "log in, or give a valid token: `shoal ctl` takes it from --token or SHOAL_TOKEN")
	case route != "" && !slices.Contains(readOnlyRoutes, c.Request.Method+" "+strings.TrimPrefix(route, apiPrefix)):
		return api.Errorf(api.Forbidden, "%s is read-only, and only an admin may do this", caller.Name)
	}
	return nil
}

// checkMachine keeps a dashboard that has no accounts to its own machine.
func (s *server) checkMachine(c *gin.Context, monitoring bool) error {
	switch local := isLoopback(c.RemoteIP()); {
	case s.gate.Locked():
	case !local && !monitoring:
		return api.Errorf(api.Forbidden, "this dashboard knows of no account, so it serves only its own machine: start it with --admin-password, or check that it reaches etcd")
	case local && !isLoopback((&url.URL{Host: c.Request.Host}).Hostname()):
		return api.Errorf(api.Forbidden, "the Host header names another machine: use localhost or a loopback address")
	}
	return nil
}

// caller says who makes a request, as of now.
func (s *server) caller(c *gin.Context) api.Session {
	if !s.gate.Locked() && s.checkMachine(c, false) == nil {
		return api.Session{Role: api.Admin}
	}
	caller := api.Session{LoginRequired: true}
	if token, given := strings.CutPrefix(c.GetHeader("Authorization"), "Bearer "); !given {
		caller.Name, caller.Role = s.gate.SessionHolder(s.sessionSecret(c))
	} else if s.isLauncher(token) {
		caller.Name, caller.Role = "shoal up", api.Admin
	} else if s.config.AdminToken != "" && subtle.ConstantTimeCompare([]byte(s.config.AdminToken), []byte(token)) == 1 {
		caller.Name, caller.Role = "--admin-token", api.Admin
	} else {
		caller.Name, caller.Role = s.gate.TokenHolder(token)
	}
	return caller
}

// isLauncher recognises the `shoal up` that started this dashboard, by the secret that the two share.
func (s *server) isLauncher(token string) bool {
	launcher, err := url.Parse(s.config.Launcher)
	if err != nil {
		return false
	}
	secret, _ := launcher.User.Password()
	return secret != "" && subtle.ConstantTimeCompare([]byte(secret), []byte(token)) == 1
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.EqualFold(host, "localhost")
}

func sameOrigin(origin, host string) bool {
	return origin == "" || strings.EqualFold(origin, "http://"+host) || strings.EqualFold(origin, "https://"+host)
}
