package dashboard

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"shoal/internal/topology"
)

// The request is handed straight to the router, and etcd is a socket that does not exist.
func TestOtherMachinesAreToldToWaitForTheAccounts(t *testing.T) {
	store, err := topology.Open(topology.Config{Endpoints: []string{"unix://" + t.TempDir() + "/absent"}})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	request := httptest.NewRequest(http.MethodGet, "http://localhost/api/v1/plans", nil)
	response := httptest.NewRecorder()
	newServer(Config{AdminPassword: "long enough"}, "test", store).router().ServeHTTP(response, request)
	if response.Code != http.StatusServiceUnavailable {
		t.Errorf("status %d: %s", response.Code, response.Body)
	}
}
