// Package security holds the black-box tests of passwords, TLS and what strangers may do.
package security

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"shoal/internal/certificates"
	"shoal/test/harness"
)

// tlsFlags gives a proxy, a dashboard, an etcd or ctl its files.
func tlsFlags(files certificates.Files, more ...string) []string {
	return append([]string{"--tls-cert-file", files.Cert, "--tls-key-file", files.Key, "--tls-ca-file", files.CA}, more...)
}

// caller makes HTTP requests, each on a connection of its own.
type caller struct {
	tls   *tls.Config
	token string
}

func (c caller) request(method, url, body string) (*http.Response, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	client := http.Client{Timeout: harness.Timeout, Transport: &http.Transport{TLSClientConfig: c.tls, DisableKeepAlives: true}}
	return client.Do(request)
}

// call returns the status and the body of an answer.
func (c caller) call(method, url, body string) (int, string, error) {
	response, err := c.request(method, url, body)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	return response.StatusCode, string(answer), err
}

// await repeats a request until it succeeds with an answer that holds want, and returns that.
func (c caller) await(t *testing.T, want, method, url, body string) (answer string) {
	t.Helper()
	harness.Eventually(t, func() (err error) {
		var status int
		if status, answer, err = c.call(method, url, body); err == nil && (status >= http.StatusMultipleChoices || !strings.Contains(answer, want)) {
			return fmt.Errorf("%s %s answers %d without %q: %.2000s", method, url, status, want, answer)
		}
		return err
	})
	return answer
}

// startPoolProxy starts a proxy in twemproxy's place before one server.
func startPoolProxy(t *testing.T, listen, server string, args ...string) *harness.Process {
	file := secretFile(t, fmt.Sprintf("alpha:\n  listen: %s\n  redis: true\n  servers:\n   - %s:1", listen, server))
	proxy := harness.StartShoal(t, append([]string{"proxy", "--twemproxy", file}, args...)...)
	proxy.WaitForLog("the proxy is listening")
	return proxy
}

// expectFailure runs shoal, which must fail and give this advice.
func expectFailure(t *testing.T, advice string, args ...string) {
	t.Helper()
	if output, code := harness.Run(t, harness.Binary(t), args...); code == 0 || !strings.Contains(output, advice) {
		t.Errorf("%v exited with %d, and did not say %q:\n%s", args, code, advice, output)
	}
}
