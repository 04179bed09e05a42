package dashboard

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"

	"shoal/internal/topology"
)

// The request is handed straight to the router, and has ended before etcd could be asked.
func TestOtherMachinesAreToldToWaitForTheAccounts(t *testing.T) {
	store, err := topology.Open(topology.Config{Endpoints: []string{"unix://" + t.TempDir() + "/absent"}})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	ended, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	request := httptest.NewRequestWithContext(ended, http.MethodGet, "http://localhost/api/v1/plans", nil)
	response := httptest.NewRecorder()
	newServer(Config{AdminPassword: "long enough"}, "test", store).router().ServeHTTP(response, request)
	if response.Code != http.StatusServiceUnavailable {
		t.Errorf("status %d: %s", response.Code, response.Body)
	}
}
