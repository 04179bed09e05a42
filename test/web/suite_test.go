// Package web tests the dashboard's page in a real Chromium, and the routes behind it, against real clusters.
package web

import (
	"errors"
	"net/http"
	"net/http/cookiejar"
	"testing"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

const adminPassword = "correct horse"

// caller is somebody who uses a dashboard's API, with cookies of their own.
type caller struct {
	*api.Client
	t *testing.T
}

func newCaller(t *testing.T, url string) caller {
	t.Helper()
	client, err := api.NewClient(url)
	if err != nil {
		t.Fatal(err)
	}
	if client.HTTP.Jar, err = cookiejar.New(nil); err != nil {
		t.Fatal(err)
	}
	return caller{client, t}
}

func logIn(t *testing.T, url, name, password string) caller {
	t.Helper()
	c := newCaller(t, url)
	c.expect("", http.MethodPost, "/session", api.Login{Name: name, Password: password})
	return c
}

// try returns the code with which a call fails, or "" if it succeeds.
func (c caller) try(method, path string, body any) (api.ErrorCode, error) {
	_, err := api.Call[any](c.t.Context(), c.Client, method, path, body)
	if failure, ok := errors.AsType[*api.Error](err); ok {
		return failure.Code, err
	} else if err != nil {
		return "no answer", err
	}
	return "", nil
}

func (c caller) expect(want api.ErrorCode, method, path string, body any) {
	c.t.Helper()
	if got, err := c.try(method, path, body); got != want {
		c.t.Fatalf("%s %s: got %q (%v), want %q", method, path, got, err, want)
	}
}

func call[Answer any](c caller, method, path string, body any) Answer {
	c.t.Helper()
	answer, err := api.Call[Answer](c.t.Context(), c.Client, method, path, body)
	if err != nil {
		c.t.Fatalf("%s %s: %v", method, path, err)
	}
	return answer
}

func get[Answer any](c caller, path string) Answer {
	c.t.Helper()
	return call[Answer](c, http.MethodGet, path, nil)
}

func (c caller) awaitCluster(what string, condition func(api.Cluster) bool) (cluster api.Cluster) {
	c.t.Helper()
	harness.Until(c.t, what, func() bool {
		cluster = get[api.Cluster](c, "/cluster")
		return condition(cluster)
	})
	return cluster
}
