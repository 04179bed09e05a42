package dashboard

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

// The requests are handed straight to the router; nothing is dialled.
func TestOtherMachinesGetOnlyMonitoring(t *testing.T) {
	router := newServer(Config{}, "test", nil).router()
	for path, want := range map[string]int{
		"/healthz":        http.StatusOK,
		"/metrics":        http.StatusOK,
		"/api/v1/cluster": http.StatusForbidden,
		"/":               http.StatusForbidden,
	} {
		request := httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil)
		request.RemoteAddr = "192.0.2.1:1234"
		request.Header.Set("X-Forwarded-For", "127.0.0.1")
		response := httptest.NewRecorder()
		if router.ServeHTTP(response, request); response.Code != want {
			t.Errorf("%s: status %d, want %d", path, response.Code, want)
		}
	}
}
