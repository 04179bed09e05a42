package compose_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

// project is one run of docker-compose.yml, under a name and on ports of its own.
type project struct {
	t    *testing.T
	name string
	// compose is the command, up to its verb.
	compose []string
	// settings stands in for .env.
	settings string

	proxies  []string
	api      *api.Client
	password string
}

// findCompose returns the Compose command: that in $COMPOSE, or else version 2 before version 1.
func findCompose(t *testing.T) []string {
	harness.Require(t, "docker")
	if exec.Command("docker", "info").Run() != nil {
		harness.Missing(t, "a Docker daemon that this user can reach")
	}
	if chosen := strings.Fields(os.Getenv("COMPOSE")); len(chosen) > 0 {
		return chosen
	}
	if exec.Command("docker", "compose", "version").Run() == nil {
		return []string{"docker", "compose"}
	}
	return []string{harness.Require(t, "docker-compose")}
}

// newProject starts nothing. All that the project comes to own is removed when the test ends.
func newProject(t *testing.T, compose []string, name string, variables ...string) *project {
	p := &project{t: t, name: name, settings: filepath.Join(t.TempDir(), "env")}
	p.compose = append(slices.Clone(compose), "--project-name", name, "--env-file", p.settings,
		"--file", filepath.Join(harness.Root(t), "docker-compose.yml"))
	port := harness.FreePorts(t, 3)
	p.proxies = []string{harness.Address(port), harness.Address(port + 1)}
	p.api, _ = api.NewClient(harness.Address(port + 2))
	p.set(fmt.Sprint("SHOAL_PROXY1_PORT=", port), fmt.Sprint("SHOAL_PROXY2_PORT=", port+1), fmt.Sprint("SHOAL_DASHBOARD_PORT=", port+2))
	p.set(variables...)
	t.Cleanup(func() {
		containers := p.containers()
		for _, c := range containers {
			if t.Failed() {
				log, _ := exec.Command("docker", "logs", "--tail", strconv.Itoa(*logLines), c.ID).CombinedOutput()
				t.Logf("log of %s, at %v:\n%s", c.service(), c.addresses(), log)
			}
		}
		if len(containers) > 0 {
			p.docker(append([]string{"rm", "--force"}, ids(containers)...)...)
		}
		p.run("down", "--volumes")
	})
	return p
}

// set adds lines to the project's .env.
func (p *project) set(variables ...string) {
	earlier, _ := os.ReadFile(p.settings)
	if err := os.WriteFile(p.settings, fmt.Appendln(earlier, strings.Join(variables, "\n")), 0o600); err != nil {
		p.t.Fatal(err)
	}
}

// run returns a command's standard output, and fails the test if the command fails.
func run(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	var complaints bytes.Buffer
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, output, &complaints)
	}
	return strings.TrimSpace(string(output))
}

// command leaves out the caller's settings, which would outrank the project's.
func (p *project) command(path string, args ...string) *exec.Cmd {
	command := exec.Command(path, args...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "SHOAL_") || strings.HasPrefix(variable, "COMPOSE_PROFILES=")
	})
	command.Env = append(command.Env, "COMPOSE_HTTP_TIMEOUT=300", "COMPOSE="+strings.Join(p.compose, " "))
	return command
}

func (p *project) composeCommand(args ...string) *exec.Cmd {
	return p.command(p.compose[0], slices.Concat(p.compose[1:], args)...)
}

// run runs a verb of Compose.
func (p *project) run(args ...string) string {
	p.t.Helper()
	return run(p.t, p.composeCommand(args...))
}

func (p *project) docker(args ...string) string {
	p.t.Helper()
	return run(p.t, exec.Command("docker", args...))
}

// each runs a verb of docker on the containers of services. It is quicker than Compose, which a fault should be.
func (p *project) each(verb string, services ...string) {
	p.t.Helper()
	args := []string{verb}
	for _, service := range services {
		args = append(args, p.id(service))
	}
	p.docker(args...)
}

func (p *project) ctl(args ...string) string {
	p.t.Helper()
	return p.docker(append([]string{"exec", p.id("dashboard"), "shoal", "ctl"}, args...)...)
}

// container is what the tests read of `docker inspect`.
type container struct {
	ID     string
	Config struct {
		User   string
		Labels map[string]string
	}
	State struct {
		Running   bool
		StartedAt string
		Health    struct{ Status string }
	}
	RestartCount    int
	NetworkSettings struct {
		Ports    map[string][]struct{ HostIP string }
		Networks map[string]struct{ IPAddress string }
	}
}

func (c container) service() string { return c.Config.Labels["com.docker.compose.service"] }

func (c container) addresses() (addresses []string) {
	for _, network := range c.NetworkSettings.Networks {
		addresses = append(addresses, network.IPAddress)
	}
	return addresses
}

func ids(containers []container) (list []string) {
	for _, c := range containers {
		list = append(list, c.ID)
	}
	return list
}

// find goes by labels, since the two versions of Compose name containers differently.
func (p *project) find(filters ...string) []string {
	p.t.Helper()
	return strings.Fields(p.docker(append([]string{"ps", "--all", "--quiet", "--filter", "label=com.docker.compose.project=" + p.name}, filters...)...))
}

func (p *project) id(service string) string {
	p.t.Helper()
	found := p.find("--filter", "label=com.docker.compose.service="+service)
	if len(found) != 1 {
		p.t.Fatalf("%s has %d containers", service, len(found))
	}
	return found[0]
}

// containers returns those of the parts, by service. The one that makes the secrets is left out.
func (p *project) containers() (containers []container) {
	p.t.Helper()
	if found := p.find(); len(found) > 0 {
		if err := json.Unmarshal([]byte(p.docker(append([]string{"inspect"}, found...)...)), &containers); err != nil {
			p.t.Fatal(err)
		}
	}
	slices.SortFunc(containers, func(a, b container) int { return strings.Compare(a.service(), b.service()) })
	return slices.DeleteFunc(containers, func(c container) bool { return c.service() == "secrets" })
}

func (p *project) await(what string, holds func(api.Cluster) bool) (cluster api.Cluster) {
	p.t.Helper()
	harness.Eventually(p.t, func() (err error) {
		// What the dashboard last saw costs the nodes nothing, but may be from before the fault.
		if cluster, err = p.api.Cluster(p.t.Context()); err == nil && holds(cluster) {
			cluster, err = p.api.Check(p.t.Context())
		}
		if err == nil && !holds(cluster) {
			err = fmt.Errorf("still waiting until %s: %+v", what, cluster)
		}
		return err
	})
	return cluster
}

func (p *project) awaitHealthy() api.Cluster {
	p.t.Helper()
	return p.await("the cluster is healthy", func(cluster api.Cluster) bool {
		return cluster.Health == api.HealthOK && cluster.ActivePlan == 0 && len(cluster.Proxies) == 2 && cluster.Dashboard.Leader != "" &&
			!slices.ContainsFunc(cluster.Shards, func(shard api.Shard) bool { return len(shard.Replicas) != 1 })
	})
}

// dial connects to a proxy and logs in.
func (p *project) dial(address string) (*harness.Client, error) {
	client, err := harness.Dial(address, harness.Timeout)
	if err != nil {
		return nil, err
	}
	reply, err := client.TryDo("AUTH", p.password)
	if err == nil {
		err = reply.Err()
	}
	if err != nil {
		client.Close()
		return nil, err
	}
	return client, nil
}

// ask runs one command through the first proxy, trying until it succeeds, and returns the texts of its reply.
func (p *project) ask(args ...any) (texts []string) {
	p.t.Helper()
	harness.Eventually(p.t, func() error {
		client, err := p.dial(p.proxies[0])
		if err != nil {
			return err
		}
		defer client.Close()
		reply, err := client.TryDo(args...)
		if err != nil {
			return err
		}
		for _, element := range reply.Elements {
			texts = append(texts, element.Text)
		}
		return reply.Err()
	})
	return texts
}
