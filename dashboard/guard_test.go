package dashboard

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"shoal/internal/topology"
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

func TestLittleIsReadOfACallerWhoHasNotLoggedIn(t *testing.T) {
	router := newServer(Config{AdminPassword: "a password"}, "test", topology.OpenMemory()).router()
	for path, want := range map[string]int{"/session": http.StatusBadRequest, "/console": http.StatusUnauthorized} {
		body := strings.NewReader(strings.Repeat(" ", maxBodyBytes))
		request, response := httptest.NewRequest(http.MethodPost, "http://localhost"+apiPrefix+path, body), httptest.NewRecorder()
		request.RemoteAddr = "127.0.0.1:1234"
		router.ServeHTTP(response, request)
		if read := maxBodyBytes - body.Len(); response.Code != want || read > maxStrangerBodyBytes+1 {
			t.Errorf("%s: status %d after reading %d bytes, want %d", path, response.Code, read, want)
		}
	}
}
