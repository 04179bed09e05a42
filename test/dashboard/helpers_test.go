// Package dashboard_test drives real dashboards, over real nodes, through the API and `shoal ctl`.
package dashboard_test

import (
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9/logging"

	"shoal/dashboard/api"
	"shoal/internal/topology"
	"shoal/test/harness"
)

var (
	stock = []harness.Kind{harness.Redis}
	ours  = []harness.Kind{harness.Shoal}
	mixed = []harness.Kind{harness.Shoal, harness.Redis}
)

// TestMain runs more tests at once than there are cores, since they mostly wait for timeouts and leases.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "6")
	logging.Disable()
	slog.SetDefault(slog.New(slog.DiscardHandler))
	m.Run()
}

// console is a dashboard with an API client.
type console struct {
	*harness.Dashboard
	*api.Client
	t *testing.T
}

func startConsole(t *testing.T, args ...string) console {
	t.Helper()
	dashboard := harness.StartDashboard(t, args...)
	client, err := api.NewClient(dashboard.URL)
	if err != nil {
		t.Fatal(err)
	}
	return console{dashboard, client, t}
}

// adopt starts a cluster, and a dashboard that has published its table.
func adopt(t *testing.T, options harness.ClusterOptions, args ...string) (*harness.Cluster, console) {
	t.Helper()
	cluster := harness.StartCluster(t, options)
	dashboard := startConsole(t, append(args, "--seed", cluster.Nodes[0].Addr)...)
	dashboard.awaitHealthy()
	return cluster, dashboard
}

func (c console) await(what string, holds func(api.Cluster) bool) api.Cluster {
	c.t.Helper()
	var cluster api.Cluster
	harness.Eventually(c.t, func() (err error) {
		if cluster, err = c.Check(c.t.Context()); err == nil && !holds(cluster) {
			err = fmt.Errorf("still waiting until %s: %+v", what, cluster)
		}
		return err
	})
	return cluster
}

func (c console) awaitHealthy() api.Cluster {
	c.t.Helper()
	return c.await("the cluster is healthy and published", func(cluster api.Cluster) bool {
		return cluster.Health == api.HealthOK && cluster.TableVersion > 0 && cluster.ActivePlan == 0
	})
}

func (c console) awaitProblem(code string) api.Cluster {
	c.t.Helper()
	return c.await("there is a problem "+code, func(cluster api.Cluster) bool {
		return slices.ContainsFunc(cluster.Problems, func(problem api.Problem) bool { return problem.Code == code })
	})
}

func (c console) awaitEvent(kind, text string) {
	c.t.Helper()
	harness.Eventually(c.t, func() error {
		events, err := c.Events(c.t.Context(), 1000)
		if !slices.ContainsFunc(events, func(event api.Event) bool { return event.Kind == kind && strings.Contains(event.Message, text) }) {
			return fmt.Errorf("no %s event with %q in %v (%w)", kind, text, events, err)
		}
		return nil
	})
}

// request makes a raw HTTP request. headers are pairs of name and value.
func (c console) request(method, path, body string, headers ...string) (int, string) {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.URL+path, strings.NewReader(body))
	if err != nil {
		c.t.Fatal(err)
	}
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := c.HTTP.Do(request)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

// awaitPage waits until a GET of path has this status and each of the wanted texts.
func (c console) awaitPage(path string, status int, wanted ...string) {
	c.t.Helper()
	harness.Eventually(c.t, func() error {
		got, text := c.request(http.MethodGet, path, "")
		if got != status || slices.ContainsFunc(wanted, func(want string) bool { return !strings.Contains(text, want) }) {
			return fmt.Errorf("%s should have status %d and %q, and has %d:\n%s", path, status, wanted, got, text)
		}
		return nil
	})
}

// awaitPublished waits until the table in etcd gives slot to the node at addr.
func awaitPublished(t *testing.T, etcd string, slot int, addr string) {
	t.Helper()
	store, err := topology.Open(topology.Config{Endpoints: []string{etcd}})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	harness.Eventually(t, func() error {
		table, _, err := store.Table().Get(t.Context())
		if owner := table.Owners()[slot]; owner == topology.Unassigned || table.Shards[owner].Master.Addr != addr {
			return fmt.Errorf("slot %d is not published as %s's: %+v (%w)", slot, addr, table, err)
		}
		return nil
	})
}

func mustContain(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Fatalf("%q is missing from:\n%s", want, text)
		}
	}
}
