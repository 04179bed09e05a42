package dashboard

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

const (
	// maxRanked bounds the hot keys, and the big ones.
	maxRanked = 50
	// maxSlowCommands bounds the slow log as a whole, and so each node's part.
	maxSlowCommands = 128
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		routes := router.Group(apiPrefix)
		routes.GET("/notable-keys", s.getNotableKeys)
		routes.GET("/slow-log", s.getSlowLog)
	}})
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
