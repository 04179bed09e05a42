package dashboard

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/observer"
	"shoal/internal/topology"
	"shoal/internal/version"
)

const (
	etcdCheckInterval = time.Second
	defaultEventLimit = 100
)

func init() {
	extend(extension{
		routes: func(s *server, router gin.IRouter) {
			router.GET(apiPrefix+"/cluster", answer(http.StatusOK, s.getCluster))
			router.GET(apiPrefix+"/slots", answer(http.StatusOK, s.getSlots))
			router.GET(apiPrefix+"/events", answer(http.StatusOK, s.getEvents))
		},
		background: []func(*server, context.Context){
			func(s *server, ctx context.Context) { s.observer.Run(ctx) },
			(*server).followTable, (*server).followProxies, (*server).followLeader, (*server).followPlan, (*server).checkEtcd,
		},
	})
}

func (s *server) followTable(ctx context.Context) {
	s.store.Table().Watch(ctx, func(table topology.Table, found bool) {
		if found && table.Validate() == nil {
			s.observer.SetPublished(&table)
		} else {
			s.observer.SetPublished(nil)
		}
		s.table.Store(&table)
	})
}

func (s *server) followProxies(ctx context.Context) {
	s.store.Proxies().Watch(ctx, func(byID map[string]topology.Proxy) {
		proxies := slices.AppendSeq([]topology.Proxy{}, maps.Values(byID))
		slices.SortFunc(proxies, func(a, b topology.Proxy) int { return cmp.Or(cmp.Compare(a.Addr, b.Addr), cmp.Compare(a.ID, b.ID)) })
		s.proxies.Store(&proxies)
	})
}

func (s *server) followLeader(ctx context.Context) {
	s.store.Leader().Watch(ctx, func(leader topology.Leader, _ bool) { s.leader.Store(&leader) })
}

func (s *server) followPlan(ctx context.Context) {
	s.ledger.Newest().Watch(ctx, func(plan api.Plan, _ bool) { s.plan.Store(&plan) })
}

func (s *server) checkEtcd(ctx context.Context) {
	for ctx.Err() == nil {
		_, _, err := s.store.Leader().Get(ctx)
		s.etcdAvailable.Store(err == nil)
		select {
		case <-ctx.Done():
		case <-time.After(etcdCheckInterval):
		}
	}
}

// latestCluster is the cluster as the dashboard holds it in memory.
func (s *server) latestCluster() api.Cluster { return s.cluster(s.observer.Latest(), s.plan.Load()) }

// cluster adds to an observation the newest plan, and what else etcd knows.
func (s *server) cluster(observation *observer.Observation, plan *api.Plan) api.Cluster {
	cluster := observation.Cluster
	cluster.Problems = slices.Clone(cluster.Problems)
	cluster.TableVersion, cluster.Proxies = s.table.Load().Version, *s.proxies.Load()
	cluster.Dashboard = api.Dashboard{
		ID:            s.id,
		Version:       version.String(),
		EtcdAvailable: s.etcdAvailable.Load(),
		CanStartNodes: s.config.Launcher != "",
	}
	if cluster.Dashboard.EtcdAvailable {
		cluster.Dashboard.Leader = s.leader.Load().ID
	} else {
		cluster.Problems = append(cluster.Problems, api.Problem{
			Severity: api.Warning, Code: "etcd-down", Message: "etcd does not answer.",
			Advice: "Start it again. Traffic and failover go on meanwhile; plans and new proxies wait.",
		})
	}
	if plan.Active() {
		cluster.ActivePlan = plan.ID
		if plan.State != api.PlanPaused {
			cluster.Problems = slices.DeleteFunc(cluster.Problems, func(problem api.Problem) bool {
				return problem.Code == observer.ProblemOpenSlots || problem.Code == observer.ProblemDisagreement
			})
		}
	}
	observer.Summarize(&cluster)
	return cluster
}

func (s *server) getCluster(c *gin.Context) (api.Cluster, error) {
	fresh, err := strconv.ParseBool(c.DefaultQuery("fresh", "false"))
	if err != nil {
		return api.Cluster{}, api.Errorf(api.Invalid, "fresh must be true or false")
	}
	if !fresh {
		return s.latestCluster(), nil
	}
	ctx := c.Request.Context()
	return s.cluster(s.observer.Look(ctx), s.newestPlan(ctx)), nil
}

func (s *server) getSlots(c *gin.Context) (api.Slots, error) {
	return s.observer.Slots(c.Request.Context(), s.observer.Latest(), true)
}

func (s *server) getEvents(c *gin.Context) ([]api.Event, error) {
	limit, err := queryNumber(c, "limit", defaultEventLimit, 1, ledger.MaxEvents)
	if err != nil {
		return nil, err
	}
	log, _, err := s.ledger.Events().Get(c.Request.Context())
	slices.Reverse(log.Events)
	return append([]api.Event{}, log.Events[:min(limit, len(log.Events))]...), err
}
