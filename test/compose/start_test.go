package compose_test

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

const (
	parts           = 12
	nodeMemoryBytes = 512 << 20
)

// start goes through a user's first minutes, and checks what the file promises.
func (p *project) start() {
	p.set(fmt.Sprint("SHOAL_NODE_MEMORY=", nodeMemoryBytes), "SHOAL_NODE_CPUS=1")
	p.run("up", "-d") // The first use of the image builds it.
	secrets := p.secrets()
	p.password, p.api.Token = secrets["client-password"], secrets["admin-token"]
	formed := p.awaitHealthy()
	if len(formed.Shards) != 3 || !strings.Contains(p.ctl("status"), "(node6)") {
		p.t.Fatalf("the cluster is %+v", formed)
	}
	for _, node := range formed.Nodes() {
		if node.MaxMemoryBytes < nodeMemoryBytes/4 || node.MaxMemoryBytes >= nodeMemoryBytes {
			p.t.Errorf("%s has a maxmemory of %d, in a container of %d", node.Hostname, node.MaxMemoryBytes, nodeMemoryBytes)
		}
	}
	p.checkClosed()
	p.checkSecondUp()
}

func (p *project) secrets() map[string]string {
	p.t.Helper()
	shown := map[string]string{}
	for line := range strings.Lines(p.run("exec", "-T", "dashboard", "shoal", "secrets", "show")) {
		fields := strings.Fields(line)
		shown[fields[0]] = fields[1]
	}
	return shown
}

func (p *project) checkGivenSecret() {
	const password = "given by file"
	give := p.composeCommand("run", "--rm", "-T", "secrets", "set", "client-password")
	give.Stdin = strings.NewReader(password + "\n")
	run(p.t, give)
	p.run("run", "--rm", "-T", "secrets")
	if shown := p.run("run", "--rm", "-T", "secrets", "show"); !strings.Contains(shown, password) {
		p.t.Errorf("the password that was given is not among\n%s", shown)
	}
}

// checkClosed checks that nothing serves a caller without a password, or is published beyond loopback.
func (p *project) checkClosed() {
	for _, address := range p.proxies {
		client := harness.Connect(p.t, address)
		client.Await("-NOAUTH...", "GET", "key")
		client.Close()
	}
	stranger := *p.api
	stranger.Token = ""
	_, err := stranger.Cluster(p.t.Context())
	if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != api.Unauthorized {
		p.t.Errorf("without a login the dashboard answers %v", err)
	}
	published := 0
	for _, c := range p.containers() {
		if user, _, _ := strings.Cut(c.Config.User, ":"); user == "" || user == "0" || user == "root" {
			p.t.Errorf("%s runs as root", c.service())
		}
		for port, bindings := range c.NetworkSettings.Ports {
			for _, binding := range bindings {
				if published++; binding.HostIP != "127.0.0.1" {
					p.t.Errorf("%s publishes %s on %s", c.service(), port, binding.HostIP)
				}
			}
		}
	}
	if published != 3 {
		p.t.Errorf("%d ports are published", published)
	}
}

func (p *project) checkSecondUp() {
	state := func() string {
		plans, err := p.api.Plans(p.t.Context())
		if err != nil {
			p.t.Fatal(err)
		}
		text := strconv.Itoa(len(plans)) + " plans"
		for _, c := range p.containers() {
			text += fmt.Sprintln(c.service(), c.ID, c.State.StartedAt)
		}
		return text + fmt.Sprint(p.secrets())
	}
	before := state()
	p.run("up", "-d")
	if after := state(); after != before {
		p.t.Errorf("a second `up` changed\n%s\nto\n%s", before, after)
	}
	harness.Eventually(p.t, func() error {
		containers := p.containers()
		if index := slices.IndexFunc(containers, func(c container) bool { return c.State.Health.Status != "healthy" }); index >= 0 {
			return fmt.Errorf("%s is %+v", containers[index].service(), containers[index].State)
		}
		if len(containers) != parts {
			return fmt.Errorf("there are %d containers", len(containers))
		}
		return nil
	})
	p.checkNothingLeaked()
}

// checkNothingLeaked looks for secrets in logs, arguments, variables and the API's replies, and for crashes.
func (p *project) checkNothingLeaked() {
	containers := p.containers()
	places := map[string]string{"docker inspect": p.docker(append([]string{"inspect"}, ids(containers)...)...)}
	for _, c := range containers {
		log, err := exec.Command("docker", "logs", c.ID).CombinedOutput()
		if err != nil || c.RestartCount > 0 {
			p.t.Errorf("%s has ended unasked %d times; reading its log: %v", c.service(), c.RestartCount, err)
		}
		places["the log of "+c.service()] = string(log)
	}
	for _, route := range []string{"/cluster", "/events", "/plans", "/settings?node=" + p.awaitHealthy().Shards[0].Master.ID, "/proxy-users", "/accounts", "/tokens", "/slow-log"} {
		reply, err := api.Call[any](p.t.Context(), p.api, "GET", route, nil)
		if err != nil {
			p.t.Errorf("%s: %v", route, err)
		}
		places[route] = fmt.Sprint(reply)
	}
	for name, secret := range p.secrets() {
		for place, text := range places {
			if strings.Contains(text, secret) {
				p.t.Errorf("%s is in %s", name, place)
			}
		}
	}
}
