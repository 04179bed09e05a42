package web

import (
	"bufio"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

func fetch(t *testing.T, client *http.Client, url string) (http.Header, string) {
	t.Helper()
	response, err := client.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s, %v", url, response.Status, err)
	}
	return response.Header, string(body)
}

// eachRoute visits every route under /api/v1 that the dashboard describes.
func eachRoute(t *testing.T, url string, visit func(method, path string)) {
	var description struct{ Paths map[string]map[string]any }
	_, text := fetch(t, http.DefaultClient, url+"/api/v1/openapi.yaml")
	if err := yaml.Unmarshal([]byte(text), &description); err != nil {
		t.Fatal(err)
	}
	for path, methods := range description.Paths {
		for method := range methods {
			if path, ok := strings.CutPrefix(path, "/api/v1"); ok && path != "/openapi.yaml" && path != "/session" {
				visit(strings.ToUpper(method), regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, "1"))
			}
		}
	}
}

func TestAccountsRolesAndTokens(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t)
	dashboard := harness.StartDashboard(t, "--etcd", etcd.Addr)
	stranger := newCaller(t, dashboard.URL)
	if header, _ := fetch(t, stranger.HTTP, dashboard.URL); !strings.Contains(header.Get("Content-Security-Policy"), "default-src 'none'") {
		t.Errorf("the page's headers are %v", header)
	}
	stranger.expect(api.Refused, "PUT", "/accounts", api.Account{Name: "viewer", Role: api.ReadOnly, Password: "only looking"})
	stranger.expect(api.Invalid, "PUT", "/accounts", api.Account{Name: "admin", Role: api.Admin, Password: "short"})
	stranger.expect("", "PUT", "/accounts", api.Account{Name: "admin", Role: api.Admin, Password: adminPassword})
	eachRoute(t, dashboard.URL, func(method, path string) { stranger.expect(api.Unauthorized, method, path, nil) })

	admin := logIn(t, dashboard.URL, "admin", adminPassword)
	admin.expect("", "PUT", "/accounts", api.Account{Name: "viewer", Role: api.ReadOnly, Password: "only looking"})
	admin.expect(api.Refused, "DELETE", "/accounts/admin", nil)
	viewer := logIn(t, dashboard.URL, "viewer", "only looking")
	eachRoute(t, dashboard.URL, func(method, path string) {
		secret := slices.Contains([]string{"/accounts", "/tokens", "/backups/1"}, path)
		harmless := slices.Contains([]string{"/plans/preview", "/console", "/session/password"}, path)
		if secret || method != "GET" && !harmless {
			viewer.expect(api.Forbidden, method, path, nil)
		}
	})
	for _, line := range []string{"SET a b", "KEYS *", "EVAL_RO x 0", "CONFIG GET requirepass", "ACL LIST", "SORT_RO a", "PUBLISH a b", "SRANDMEMBER a -9"} {
		viewer.expect(api.Forbidden, "POST", "/console", api.ConsoleCommand{Line: line})
	}

	viewer.expect(api.Forbidden, "POST", "/plans/preview", api.Request{Operation: api.AddReplica, Nodes: []string{harness.Address(harness.FreePort(t))}})

	t.Log("a new password ends the other sessions, and their streams")
	stream, err := viewer.HTTP.Get(dashboard.URL + "/api/v1/stream")
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	if line, _ := bufio.NewReader(stream.Body).ReadString('\n'); line != "event: cluster\n" {
		t.Errorf("the stream starts with %q", line)
	}
	other := logIn(t, dashboard.URL, "viewer", "only looking")
	other.expect("", "PUT", "/session/password", api.PasswordChange{Current: "only looking", New: "still looking"})
	other.expect("", "GET", "/cluster", nil)
	viewer.expect(api.Unauthorized, "GET", "/cluster", nil)
	if _, err := io.Copy(io.Discard, stream.Body); err != nil {
		t.Errorf("the stream did not end: %v", err)
	}

	t.Log("ctl needs a token")
	maker := exec.Command(dashboard.Path, "ctl", "--dashboard", dashboard.URL, "make-token", "script", "--login", "admin")
	maker.Stdin = strings.NewReader(adminPassword + "\n")
	output, err := maker.Output()
	token := strings.TrimSpace(string(output))
	if text, code := dashboard.Ctl("events", "--token", token); err != nil || code != 0 || !strings.Contains(text, "Made the read-only token script") {
		t.Fatalf("%v, exit code %d: %s", err, code, text)
	}
	admin.expect("", "DELETE", "/tokens/script", nil)
	if text, code := dashboard.Ctl("events", "--token", token); code != 3 || !strings.Contains(text, "SHOAL_TOKEN") {
		t.Errorf("with a revoked token, exit code %d: %s", code, text)
	}

	t.Log("losing etcd opens no door")
	etcd.Kill()
	if err := os.RemoveAll(filepath.Join(etcd.Dir, "data")); err != nil {
		t.Fatal(err)
	}
	admin.expect("", "GET", "/cluster", nil)
	etcd.Start()
	harness.Eventually(t, func() error {
		_, err := admin.try("PUT", "/accounts", api.Account{Name: "viewer", Role: api.ReadOnly})
		return err
	})
	dashboard.Restart()
	stranger.expect(api.Unauthorized, "GET", "/cluster", nil)
	logIn(t, dashboard.URL, "admin", adminPassword)

	harness.Until(t, "guessing is stopped", func() bool {
		code, _ := stranger.try("POST", "/session", api.Login{Name: "admin", Password: "a wrong guess"})
		return code == api.TooManyRequests
	})
	stranger.expect(api.TooManyRequests, "POST", "/session", api.Login{Name: "admin", Password: adminPassword})
}

func TestUpStartsWithAPassword(t *testing.T) {
	t.Parallel()
	port := harness.FreePorts(t, 3)
	up := harness.NewProcess(t, "up", harness.Binary(t), "up", "--shards", "1", "--replicas", "0",
		"--port", strconv.Itoa(port), "--http", harness.Address(port+1), "--node-port", strconv.Itoa(port+2))
	up.Env = []string{"SHOAL_ADMIN_PASSWORD=" + adminPassword}
	up.Start()
	up.WaitForLog("ready: ")
	newCaller(t, harness.Address(port+1)).expect(api.Unauthorized, "GET", "/cluster", nil)
	logIn(t, harness.Address(port+1), "admin", adminPassword).expect("", "GET", "/cluster", nil)
	up.Stop()
}
