package security

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"shoal/internal/certificates"
	"shoal/internal/topology"
	"shoal/test/harness"
)

func TestAPoolIsServedAndReachedOverTLS(t *testing.T) {
	t.Parallel()
	ours, listen := harness.NewTLS(t), harness.Address(harness.FreePort(t))
	server := ours.StartServer(t, harness.Redis)
	startPoolProxy(t, listen, server.Addr, tlsFlags(ours.Files, "--node-tls")...)
	harness.ConnectTLS(t, listen, ours.Client).Must("SET", "key", "value")
	server.Connect().Expect(`"value"`, "GET", "key")
}

func TestAMismatchWithANodeSaysWhatToDo(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.NewTLS(t), harness.NewTLS(t)
	secure, plain := ours.StartServer(t, harness.Redis, "--cluster-enabled", "yes"), harness.StartNode(t, "--cluster-enabled", "yes")
	for _, mismatch := range []struct {
		node                *harness.Server
		flags               []string
		advice              string
		url, importerAdvice string
	}{
		{secure, nil, "give --node-tls", "redis://" + secure.Addr, "with rediss://"},
		{plain, []string{"--node-tls"}, "leave out --node-tls", "rediss://" + plain.Addr, "with redis://"},
		{secure, []string{"--node-tls", "--tls-ca-file", theirs.Files.CA}, "check --tls-ca-file", "rediss://" + secure.Addr + "?ca=" + theirs.Files.CA, "?ca=FILE"},
		{secure, []string{"--node-tls", "--tls-ca-file", ours.Files.CA}, "give --tls-cert-file", "rediss://" + secure.Addr + "?ca=" + ours.Files.CA, "?cert=FILE"},
	} {
		proxy := startPoolProxy(t, harness.Address(harness.FreePort(t)), mismatch.node.Addr, mismatch.flags...)
		dashboard := harness.StartDashboard(t, slices.Concat([]string{"--seed", mismatch.node.Addr}, mismatch.flags)...)
		expectFailure(t, mismatch.importerAdvice, "import", "--from", mismatch.url, "--to", mismatch.url)
		proxy.WaitForLog(mismatch.advice)
		caller{}.await(t, mismatch.advice, "GET", dashboard.URL+"/api/v1/cluster", "")
		proxy.Kill()
		dashboard.Kill()
	}
}

func TestADashboardServesHTTPSAndItsEtcdTLS(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.NewTLS(t), harness.NewTLS(t)
	secure := harness.NewDashboard(t, tlsFlags(ours.Files, "--tls-auth-clients", "yes", "--etcd-tls", "--admin-password", adminPassword)...)
	secure.Process.Start()
	plain, web := harness.StartDashboard(t), strings.TrimPrefix(secure.URL, "http://")
	member := caller{tls: ours.Client}
	member.await(t, "ok", "GET", "https://"+web+"/readyz", "")

	response, err := member.request("POST", "https://"+web+"/api/v1/session", `{"name":"admin","password":"`+adminPassword+`"}`)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if cookies := response.Cookies(); response.StatusCode != http.StatusOK || len(cookies) != 1 || !cookies[0].Secure {
		t.Errorf("a login got %s, with the cookies %v", response.Status, cookies)
	}

	expectFailure(t, "with https://", "ctl", "status", "--dashboard", web)
	expectFailure(t, "check --tls-ca-file", "ctl", "status", "--dashboard", web, "--tls-ca-file", theirs.Files.CA)
	expectFailure(t, "give --tls-cert-file", "ctl", "status", "--dashboard", web, "--tls-ca-file", ours.Files.CA)
	expectFailure(t, "write https://", "ctl", "status", "--dashboard", plain.URL, "--tls-ca-file", ours.Files.CA)
	expectFailure(t, "with http://", "ctl", "status", "--dashboard", strings.Replace(plain.URL, "http", "https", 1))

	trusting, err := certificates.Load(certificates.Files{CA: ours.Files.CA})
	if err != nil {
		t.Fatal(err)
	}
	distrusting, err := certificates.Load(theirs.Files)
	if err != nil {
		t.Fatal(err)
	}
	for advice, config := range map[string]topology.Config{
		"give --etcd-tls":      {Endpoints: []string{secure.Etcd}},
		"leave out --etcd-tls": {Endpoints: []string{plain.Etcd}, TLS: trusting.Client},
		"check --tls-ca-file":  {Endpoints: []string{secure.Etcd}, TLS: distrusting.Client},
		"--tls-cert-file":      {Endpoints: []string{secure.Etcd}, TLS: trusting.Client},
	} {
		t.Run(advice, func(t *testing.T) {
			t.Parallel()
			awaitRefusal(t, config, advice)
		})
	}
}

func TestAProbeSpeaksTLSAndSaysWhatToDo(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.NewTLS(t), harness.NewTLS(t)
	secure, plain := harness.Address(harness.FreePort(t)), harness.Address(harness.FreePort(t))
	harness.StartShoal(t, append([]string{"etcd", "--listen", secure}, tlsFlags(ours.Files, "--tls-auth-clients", "yes")...)...)
	harness.StartNode(t, "--http-listen", plain)
	health := "https://" + secure + "/health"
	if output, code := harness.Run(t, harness.Binary(t), append([]string{"probe", health}, tlsFlags(ours.Files, "--within", "50s")...)...); code != 0 {
		t.Fatalf("exit code %d: %s", code, output)
	}
	expectFailure(t, "check --tls-ca-file", "probe", health, "--tls-ca-file", theirs.Files.CA)
	expectFailure(t, "give --tls-cert-file", "probe", health, "--tls-ca-file", ours.Files.CA)
	expectFailure(t, "with http://", "probe", "https://"+plain+"/healthz")
	expectFailure(t, "HTTPS server", "probe", "http://"+secure+"/health")
}

func TestTLSFlagsThatCannotWorkStopTheStart(t *testing.T) {
	t.Parallel()
	files, port := harness.NewTLS(t).Files, harness.FreePorts(t, 2)
	first, second := harness.Address(port), harness.Address(port+1)
	proxy := []string{"proxy", "--listen", first, "--etcd", second}
	expectFailure(t, "must be given together", append(proxy, "--tls-cert-file", files.Cert)...)
	expectFailure(t, "needs --tls-cert-file", append(proxy, "--tls-auth-clients", "yes")...)
	expectFailure(t, "use no, optional or yes", append(proxy, "--tls-auth-clients", "maybe")...)
	expectFailure(t, "use yes or no", append(proxy, "--protected-mode", "maybe")...)
	expectFailure(t, "is not for TLS", "proxy", "--listen", first, "--etcd", "http://"+second, "--etcd-tls")
	expectFailure(t, "needs --tls-cert-file", "dashboard", "--http", first, "--etcd-listen", second, "--etcd-tls")
}
