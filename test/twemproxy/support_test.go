// Package twemproxy_test runs `shoal proxy --twemproxy` beside twemproxy itself.
package twemproxy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"shoal/test/harness"
)

// section writes one pool. Each server is HOST:PORT:WEIGHT, and perhaps a name.
func section(name, listen string, settings, servers []string) string {
	return fmt.Sprintf("%s:\n  listen: %s\n  redis: true\n  %s\n  servers:\n   - %s\n",
		name, listen, strings.Join(settings, "\n  "), strings.Join(servers, "\n   - "))
}

func writeFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "nutcracker.yml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func startServers(t *testing.T, count int, args ...string) (servers []*harness.Server) {
	for range count {
		servers = append(servers, harness.StartRedis(t, args...))
	}
	return servers
}

func listed(servers []*harness.Server) (lines []string) {
	for _, server := range servers {
		lines = append(lines, server.Addr+":1")
	}
	return lines
}

func startOurs(t *testing.T, text string, port int, args ...string) *harness.Process {
	process := harness.StartShoal(t, append([]string{"proxy", "--twemproxy", writeFile(t, text)}, args...)...)
	process.WaitForPort(port)
	return process
}

func startTheirs(t *testing.T, text string, port int) {
	statistics := fmt.Sprint(harness.FreePort(t))
	harness.StartProcess(t, harness.Require(t, "nutcracker"), "-c", writeFile(t, text), "-a", "127.0.0.1", "-s", statistics).WaitForPort(port)
}

// startPool serves one pool of equal servers.
func startPool(t *testing.T, servers []*harness.Server, settings []string, args ...string) *harness.Server {
	port := harness.FreePort(t)
	process := startOurs(t, section("alpha", harness.Address(port), settings, listed(servers)), port, args...)
	return &harness.Server{Process: process, Port: port, Addr: harness.Address(port)}
}

// keyOn returns a key that the proxy gives to the server that direct is connected to.
func keyOn(t *testing.T, proxy, direct *harness.Client, prefix string) string {
	for number := range 1000 {
		key := fmt.Sprint(number, prefix, "-key")
		proxy.Must("SET", key, 1)
		found := direct.Must("EXISTS", key).Int == 1
		if proxy.Must("DEL", key); found {
			return key
		}
	}
	t.Fatal("the server gets no keys")
	return ""
}
