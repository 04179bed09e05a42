package dashboard

import (
	"net/http"
	"strconv"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"shoal/dashboard/api"
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		s.metrics.MustRegister(
			collectors.NewGoCollector(),
			collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
			clusterCollector{s},
		)
		s.certificates.RegisterExpiry(s.metrics)
		router.GET("/healthz", func(c *gin.Context) { c.String(http.StatusOK, "ok\n") })
		router.GET("/readyz", s.getReady)
		router.GET("/metrics", gin.WrapH(promhttp.HandlerFor(s.metrics, promhttp.HandlerOpts{})))
	}})
}

// getReady says whether this dashboard can do its job. It does not depend on the cluster's health: a sick
// cluster is when the dashboard is needed.
func (s *server) getReady(c *gin.Context) {
	if s.etcdAvailable.Load() {
		c.String(http.StatusOK, "ok\n")
	} else {
		c.String(http.StatusServiceUnavailable, "etcd does not answer\n")
	}
}

// gauges sends gauges that all have the same labels.
type gauges struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (g gauges) set(name, help string, value float64) {
	description := prometheus.NewDesc("shoal_"+name, help, nil, g.labels)
	if metric, err := prometheus.NewConstMetric(description, prometheus.GaugeValue, value); err == nil {
		g.out <- metric
	}
}

func (g gauges) flag(name, help string, set bool) {
	if set {
		g.set(name, help, 1)
	} else {
		g.set(name, help, 0)
	}
}

// clusterCollector turns the latest observation into metrics at each scrape.
type clusterCollector struct{ *server }

// Describe announces nothing, because the series come and go with the nodes.
func (clusterCollector) Describe(chan<- *prometheus.Desc) {}

func (s clusterCollector) Collect(out chan<- prometheus.Metric) {
	cluster := s.latestCluster()
	plain := gauges{out: out}
	plain.flag("dashboard_leader", "Whether this dashboard leads.", cluster.Dashboard.Leader == s.id)
	plain.flag("dashboard_etcd_up", "Whether etcd answers this dashboard.", cluster.Dashboard.EtcdAvailable)
	plain.set("dashboard_observed_timestamp_seconds", "When the nodes were last asked.", float64(cluster.ObservedAt.UnixMilli())/1000)
	plain.set("cluster_slots_served", "Slots whose master serves clients, of 16384.", float64(cluster.SlotsServed))
	plain.set("cluster_shards", "Masters, with or without slots.", float64(len(cluster.Shards)))
	plain.set("cluster_proxies", "Registered proxies.", float64(len(cluster.Proxies)))
	plain.set("cluster_table_version", "Version of the published slot table.", float64(cluster.TableVersion))

	problems := map[api.Severity]float64{api.Critical: 0, api.Warning: 0, api.Notice: 0}
	for _, problem := range cluster.Problems {
		problems[problem.Severity]++
	}
	for severity, count := range problems {
		gauges{out, prometheus.Labels{"severity": string(severity)}}.set("cluster_problems", "Problems that the dashboard sees.", count)
	}

	for _, shard := range cluster.Shards {
		for _, node := range shard.Nodes() {
			each := gauges{out, prometheus.Labels{"id": node.ID, "addr": node.Addr}}
			each.flag("cluster_node_up", "Whether the node answers and is ready.", node.Up())
			each.flag("cluster_node_master", "Whether the node is a master.", node.ID == shard.Master.ID)
			each.set("cluster_node_keys", "Keys on the node.", float64(node.Keys))
			each.set("cluster_node_memory_bytes", "Memory that the node uses.", float64(node.MemoryBytes))
			each.set("cluster_node_max_memory_bytes", "The node's maxmemory, 0 for none.", float64(node.MaxMemoryBytes))
			if node.ID == shard.Master.ID {
				each.set("cluster_node_slots", "Slots that the master owns.", float64(shard.SlotCount))
			} else {
				each.flag("cluster_node_synced", "Whether the replica's link to its master is up.", node.Synced)
				each.set("cluster_node_lag_bytes", "How far the replica is behind its master.", float64(node.LagBytes))
			}
		}
	}

	if plan := s.plan.Load(); plan.ID != 0 {
		newest := gauges{out, prometheus.Labels{"id": strconv.FormatInt(plan.ID, 10), "operation": string(plan.Request.Operation), "state": string(plan.State)}}
		newest.set("plan_slots", "Slots that the newest plan moves.", float64(plan.Total.Slots))
		newest.set("plan_slots_moved", "Slots that the newest plan has moved.", float64(plan.Moved.Slots))
	}
}
