package differential

import (
	"slices"
	"strings"
	"testing"

	"shoal/internal/command"
	"shoal/test/harness"
)

// TestProxy compares a proxy over three shards with one Redis. With a hash tag
// every command stays on one shard; without one, its keys are spread over them all.
func TestProxy(t *testing.T) {
	t.Parallel()
	for name, subject := range map[string]Subject{
		"tagged": {KeyPrefix: "{tag}", Skip: differsThroughProxy},
		"spread": {Skip: differsThroughProxy},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := harness.StartStack(t, harness.StackOptions{}).Proxy
			subject.Start = func(t *testing.T, args []string) string {
				client := harness.Connect(t, proxy.Addr)
				for setting := range slices.Chunk(args, 2) {
					name := strings.TrimPrefix(setting[0], "--")
					usual := client.Must("CONFIG", "GET", name).Field(name).Text
					client.Must("CONFIG", "SET", name, setting[1])
					t.Cleanup(func() { client.Must("CONFIG", "SET", name, usual) })
				}
				return proxy.Addr
			}
			for _, family := range families {
				if len(family.Templates) > 0 {
					t.Run(family.Name, func(t *testing.T) { Run(t, subject, family, *seed, max(*rounds/6, 1)) })
				}
			}
		})
	}
}

// differsThroughProxy reports whether docs/proxy.md lists the command as refused or different.
func differsThroughProxy(args []string) bool {
	spec := specOf(args)
	has := func(words ...string) bool {
		return slices.ContainsFunc(args[1:], func(arg string) bool { return slices.Contains(words, strings.ToLower(arg)) })
	}
	switch {
	case spec == nil:
		return false
	case spec.Name == "config|set":
		return has("slave-priority", "cluster-allow-reads-when-down", "acl-pubsub-default", "databases", "dbfilename")
	}
	return spec.Route == command.Refused
}
