package differential

import (
	"slices"
	"strings"
	"testing"

	"shoal/internal/command"
	"shoal/test/harness"
)

// TestProxy compares a proxy over three shards with one Redis. With a hash tag
// every command can run; without one, those of the fan-out commands and of a
// single key are spread over all the shards.
func TestProxy(t *testing.T) {
	t.Parallel()
	for name, subject := range map[string]Subject{
		"tagged": {KeyPrefix: "{tag}", Skip: func(args []string) bool { return differsThroughProxy(args) || hasUntaggedKey(args) }},
		"spread": {Skip: func(args []string) bool { return differsThroughProxy(args) || needsOneShard(args) }},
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
	case spec.Name == "sort" || spec.Name == "sort_ro":
		return has("by", "get")
	case spec.Name == "config|set":
		return has("slave-priority", "cluster-allow-reads-when-down", "acl-pubsub-default", "databases", "dbfilename")
	}
	return spec.Route == command.Refused
}

// needsOneShard reports whether a command fails if its keys, or those of its transaction, are on several shards.
func needsOneShard(args []string) bool {
	spec := specOf(args)
	return spec != nil && (spec.Name == "multi" || spec.Name == "watch" ||
		spec.Categories&command.CategoryScripting != 0 && spec.KeySpecs != nil || spec.Route != command.SplitByKey && len(keysOf(args)) > 1)
}

// hasUntaggedKey reports whether damage has made a key of some other word, beside a real one.
func hasUntaggedKey(args []string) bool {
	keys := keysOf(args)
	return len(keys) > 1 && slices.ContainsFunc(keys, func(key string) bool { return !strings.HasPrefix(key, "{tag}") })
}

func keysOf(args []string) (keys []string) {
	words := make([][]byte, len(args))
	for index, arg := range args {
		words[index] = []byte(arg)
	}
	if spec := specOf(args); spec != nil {
		for _, position := range spec.Keys(words, nil) {
			keys = append(keys, args[position])
		}
	}
	return keys
}
