package dashboard

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"
	"golang.org/x/sync/errgroup"

	"shoal/dashboard/api"
	"shoal/dashboard/browse"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

const (
	defaultKeyCount = 100
	maxKeyCount     = 1000
	maxDatabase     = 1<<31 - 1
	// maxRanked bounds the hot keys, and the big ones.
	maxRanked = 50
	// maxSlowCommands bounds the slow log as a whole, and so each node's part.
	maxSlowCommands = 128
	// parallelCalls bounds how many nodes one request asks at once.
	parallelCalls = 64
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		routes := router.Group(apiPrefix)
		routes.GET("/keys", answer(http.StatusOK, s.getKeys))
		routes.GET("/key", answer(http.StatusOK, s.getKey))
		routes.DELETE("/key", perform(s.deleteKey))
		routes.GET("/notable-keys", s.getNotableKeys)
		routes.GET("/slow-log", s.getSlowLog)
		routes.POST("/console", answer(http.StatusOK, s.postConsole))
	}})
}

func queryNumber(c *gin.Context, name string, fallback, least, most int) (int, error) {
	number, err := strconv.Atoi(c.DefaultQuery(name, strconv.Itoa(fallback)))
	if err != nil || number < least || number > most {
		return 0, api.Errorf(api.Invalid, "%s must be a number from %d to %d", name, least, most)
	}
	return number, nil
}

func (s *server) browser(c *gin.Context) (browse.Browser, error) {
	database, err := queryNumber(c, "db", 0, 0, maxDatabase)
	return browse.Browser{Cluster: &s.observer.Latest().Cluster, Credentials: s.config.Nodes, Database: database}, err
}

func (s *server) getKeys(c *gin.Context) (api.KeyPage, error) {
	browser, err := s.browser(c)
	count, countErr := queryNumber(c, "count", defaultKeyCount, 1, maxKeyCount)
	if err := cmp.Or(err, countErr); err != nil {
		return api.KeyPage{}, err
	}
	return browser.Keys(c.Request.Context(), browse.Walk{Match: api.Escaped(c.Query("match")).Raw(), Type: c.Query("type"), Cursor: c.Query("cursor"), Count: count})
}

// namedKey reads which key a request is about. The empty name is a key like any other.
func (s *server) namedKey(c *gin.Context) (browser browse.Browser, name string, err error) {
	name, given := c.GetQuery("name")
	if !given {
		return browser, "", api.Errorf(api.Invalid, "say which key, with ?name=")
	}
	browser, err = s.browser(c)
	return browser, api.Escaped(name).Raw(), err
}

func (s *server) getKey(c *gin.Context) (api.KeyValue, error) {
	browser, name, err := s.namedKey(c)
	if err != nil {
		return api.KeyValue{}, err
	}
	return browser.Value(c.Request.Context(), name, c.Query("cursor"))
}

func (s *server) deleteKey(c *gin.Context) error {
	browser, name, err := s.namedKey(c)
	if err != nil {
		return err
	}
	existed, err := browser.Delete(c.Request.Context(), name)
	if existed {
		s.audit(c, "key-deleted", "Deleted a key of database %d: %s", browser.Database, api.Escape(name))
	} else if err == nil {
		return api.Errorf(api.NotFound, "there is no such key")
	}
	return err
}

func (s *server) getNotableKeys(c *gin.Context) {
	var hot, big []topology.KeySample
	for _, proxy := range *s.proxies.Load() {
		hot, big = append(hot, proxy.Activity.HotKeys...), append(big, proxy.Activity.BigKeys...)
	}
	c.JSON(http.StatusOK, api.NotableKeys{
		Hot: rankKeys(hot, func(a, b float64) float64 { return a + b }),
		Big: rankKeys(big, func(a, b float64) float64 { return max(a, b) }),
	})
}

func rankKeys(samples []topology.KeySample, combine func(a, b float64) float64) []api.KeyRank {
	byKey := map[api.KeyRank]api.KeyRank{}
	for _, sample := range samples {
		key := api.KeyRank{Name: api.Escape(string(sample.Key)), DB: sample.DB, Slot: sample.Slot}
		ranked := key
		ranked.Value = combine(byKey[key].Value, sample.Value)
		byKey[key] = ranked
	}
	ranks := slices.AppendSeq([]api.KeyRank{}, maps.Values(byKey))
	slices.SortFunc(ranks, func(a, b api.KeyRank) int { return cmp.Or(cmp.Compare(b.Value, a.Value), cmp.Compare(a.Name, b.Name)) })
	return ranks[:min(len(ranks), maxRanked)]
}

// askEach sends a command to each of the members, and returns their replies and errors in the same order.
func (s *server) askEach(c *gin.Context, members []api.Node, command ...any) ([]any, []error) {
	replies, failures := make([]any, len(members)), make([]error, len(members))
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	for index, node := range members {
		group.Go(func() error {
			if node.Up() {
				replies[index], failures[index] = s.pool.Do(c.Request.Context(), node.Addr, command...)
			} else {
				failures[index] = api.Errorf(api.Unavailable, "%s is %s", node, node.State)
			}
			return nil
		})
	}
	_ = group.Wait()
	return replies, failures
}

func (s *server) getSlowLog(c *gin.Context) {
	log := api.SlowLog{Commands: []api.SlowCommand{}, Missing: []string{}}
	members := s.observer.Latest().Cluster.Nodes()
	replies, failures := s.askEach(c, members, "SLOWLOG", "GET", maxSlowCommands)
	for index, node := range members {
		if failures[index] != nil {
			log.Missing = append(log.Missing, node.Addr)
		}
		for _, entry := range nodes.List(replies[index]) {
			fields := nodes.List(entry)
			if len(fields) < 6 {
				continue
			}
			slow := api.SlowCommand{
				Node: node.Addr, Time: time.Unix(nodes.Integer(fields[1]), 0).UTC(), Microseconds: nodes.Integer(fields[2]),
				Client: api.Escape(nodes.Text(fields[4])), ClientName: api.Escape(nodes.Text(fields[5])),
			}
			for _, word := range nodes.List(fields[3]) {
				slow.Command = append(slow.Command, api.Escape(nodes.Text(word)))
			}
			log.Commands = append(log.Commands, slow)
		}
	}
	slices.SortStableFunc(log.Commands, func(a, b api.SlowCommand) int { return b.Time.Compare(a.Time) })
	log.Commands = log.Commands[:min(len(log.Commands), maxSlowCommands)]
	c.JSON(http.StatusOK, log)
}

// member finds a node by its ID or address. Requests never make the dashboard dial anything else.
func (s *server) member(name string) (api.Node, error) {
	for _, node := range s.observer.Latest().Cluster.Nodes() {
		if node.Addr != "" && (node.ID == name || node.Addr == name) {
			return node, nil
		}
	}
	return api.Node{}, api.Errorf(api.NotFound, "the cluster has no node %q: name one by its ID or address", name)
}

func (s *server) postConsole(c *gin.Context) (reply api.ConsoleReply, err error) {
	request, err := readBody[api.ConsoleCommand](c)
	if err != nil {
		return reply, err
	}
	command, err := browse.Parse(request.Line)
	if err != nil {
		return reply, err
	}
	if !command.OnlyLooks() && api.Role(c.GetString(roleKey)) != api.Admin {
		return reply, api.Errorf(api.Forbidden, "%s is read-only, and only an admin may run %s", actor(c), command)
	}
	var addr string
	credentials := nodes.Credentials{User: request.User, Password: request.Password}
	if proxies := *s.proxies.Load(); request.Node != "" {
		node, err := s.member(request.Node)
		if err != nil {
			return reply, err
		}
		addr, credentials = node.Addr, s.config.Nodes
	} else if len(proxies) > 0 {
		if addr = proxies[0].Addr; proxies[0].TLS {
			credentials.TLS = s.certificates.Member
		}
	} else {
		return reply, api.Errorf(api.Unavailable, "no proxy is running: choose a node to ask")
	}
	if !command.OnlyLooks() {
		s.audit(c, "command", "Sent to %s, database %d: %s", addr, request.DB, command)
	}
	return command.Run(c.Request.Context(), addr, credentials, request.DB)
}
