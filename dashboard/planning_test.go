package dashboard

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// No watch runs here, so what it last heard is whatever the test says.
func TestAPlansStartAndEndCountBeforeTheWatchHearsOfThem(t *testing.T) {
	s := newServer(Config{Dir: t.TempDir()}, "test", topology.OpenMemory())
	s.etcdAvailable.Store(true)
	router := s.router()
	send := func(method, path string) *httptest.ResponseRecorder {
		request := httptest.NewRequest(method, "http://localhost"+apiPrefix+path, strings.NewReader(`{"operation":"repair"}`))
		request.RemoteAddr = "127.0.0.1:1234"
		response := httptest.NewRecorder()
		router.ServeHTTP(response, request)
		return response
	}
	running, done := api.Plan{ID: 1, State: api.PlanRunning}, api.Plan{ID: 1, State: api.PlanDone}
	for _, lag := range []struct{ stored, heard api.Plan }{{running, api.Plan{}}, {done, running}} {
		if err := s.ledger.Newest().Put(t.Context(), lag.stored); err != nil {
			t.Fatal(err)
		}
		s.plan.Store(&lag.heard)
		var cluster api.Cluster
		if err := json.NewDecoder(send(http.MethodGet, "/cluster?fresh=true").Body).Decode(&cluster); err != nil {
			t.Fatal(err)
		}
		if (cluster.ActivePlan != 0) != lag.stored.Active() {
			t.Errorf("with a plan that is %s, active_plan is %d", lag.stored.State, cluster.ActivePlan)
		}
		for _, path := range []string{"/backups", "/plans/preview"} {
			if response := send(http.MethodPost, path); (response.Code == http.StatusConflict) != lag.stored.Active() {
				t.Errorf("with a plan that is %s, %s answers %d: %s", lag.stored.State, path, response.Code, response.Body)
			}
		}
	}
}
