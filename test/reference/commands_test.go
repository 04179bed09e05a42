package reference

import (
	"strings"
	"testing"

	"shoal/internal/command"
)

var groups = []struct{ name, title string }{
	{"generic", "Keys"}, {"string", "Strings"}, {"bitmap", "Bitmaps"}, {"hash", "Hashes"}, {"list", "Lists"}, {"set", "Sets"},
	{"sorted-set", "Sorted sets"}, {"stream", "Streams"}, {"hyperloglog", "HyperLogLog"}, {"geo", "Geo"},
	{"pubsub", "Publish and subscribe"}, {"transactions", "Transactions"}, {"scripting", "Scripts and functions"},
	{"connection", "Connection"}, {"server", "Server"}, {"cluster", "Cluster"}, {"sentinel", "Sentinel"},
}

var routes = map[command.Route]string{
	command.ToKeyOwner: "key's shard", command.SplitByKey: "split by key", command.ToAnyMaster: "any master",
	command.ToAllMasters: "all masters", command.ToAllNodes: "all nodes", command.InProxy: "proxy", command.Refused: "refused",
}

func TestCommands(t *testing.T) {
	page := "\n## Known differences\n\n" + heading("Command", "How it differs from Redis 7.0")
	for _, spec := range command.All() {
		if spec.Differences != nil {
			page += row(code(spec.Title()), strings.Join(spec.Differences, " "))
		}
	}
	tables := map[string]string{}
	for _, spec := range command.All() {
		// A container does nothing by itself, and the introduction covers HELP.
		if spec.Subcommands != nil && !spec.AcceptsCount(1) || strings.HasSuffix(spec.Name, "|help") {
			continue
		}
		summary := spec.Summary
		if spec.Since == "" {
			summary += " Not in Redis."
		}
		if spec.Differences != nil {
			summary += " [Differs](#known-differences)."
		}
		tables[spec.Group] += row(code(spec.Usage()), summary, routes[spec.Route])
	}
	for _, group := range groups {
		page += "\n## " + group.title + "\n\n" + heading("Command", "What it does", "Through the proxy") + tables[group.name]
		delete(tables, group.name)
	}
	for group := range tables {
		t.Errorf("the group %q has no title", group)
	}
	checkPage(t, "commands.md", page)
}
