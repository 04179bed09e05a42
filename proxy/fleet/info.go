package fleet

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"shoal/proxy/upstream"
)

// Info is the content of an INFO reply, in order.
type Info struct{ sections []*section }

type section struct {
	title  string
	names  []string
	values map[string]string
}

func (i *Info) section(title string) *section {
	for _, s := range i.sections {
		if s.title == title {
			return s
		}
	}
	s := &section{title: title, values: map[string]string{}}
	i.sections = append(i.sections, s)
	return s
}

// Set gives a field its value, adding the field and its section if need be.
func (i *Info) Set(title, name string, value any) {
	s := i.section(title)
	if _, ok := s.values[name]; !ok {
		s.names = append(s.names, name)
	}
	s.values[name] = fmt.Sprint(value)
}

// infoSections are the sections in the order shown.
var infoSections = []struct {
	title string
	// totalled sections come from the masters; the proxy writes the others.
	totalled bool
	// optional sections are shown only on request.
	optional bool
}{
	{title: "Server"},
	{title: "Clients"},
	{title: "Memory", totalled: true},
	{title: "Persistence", totalled: true},
	{title: "Stats", totalled: true},
	{title: "Replication"},
	{title: "CPU", totalled: true},
	{title: "Modules"},
	{title: "Commandstats", totalled: true, optional: true},
	{title: "Errorstats", totalled: true},
	{title: "Cluster"},
	{title: "Keyspace", totalled: true},
	{title: "Proxy"},
}

func isWanted(title string, optional bool, requested []string) bool {
	return len(requested) == 0 && !optional || slices.ContainsFunc(requested, func(name string) bool {
		name = strings.ToLower(name)
		return name == strings.ToLower(title) || name == "all" || name == "everything" || name == "default" && !optional
	})
}

// Info returns the totals over the masters that answer, for the requested
// sections, and how many did. Clients use INFO to see that a server is alive,
// so it never fails.
func (f *Fleet) Info(ctx context.Context, requested []string) (info *Info, answered int) {
	info = &Info{}
	command := upstream.Command{"INFO"}
	for _, s := range infoSections {
		if s.totalled && isWanted(s.title, s.optional, requested) {
			command = append(command, s.title)
		}
	}
	if len(command) == 1 {
		if !isWanted("Proxy", false, requested) {
			return info, 0
		}
		command = append(command, "CPU")
	}
	var masters []string
	for _, shard := range f.Rule.Layout().Shards {
		if !shard.Master.Failed {
			masters = append(masters, shard.Master.Addr)
		}
	}
	for _, answer := range f.Poll(ctx, masters, command) {
		if answer.Err == nil && answer.Reply.Err() == nil {
			info.add(answer.Reply.Text)
			answered++
		}
	}
	info.derive()
	return info, answered
}

// add folds one node's INFO into the totals.
func (i *Info) add(text string) {
	title := ""
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if heading, ok := strings.CutPrefix(line, "# "); ok {
			title = heading
		} else if name, value, ok := strings.Cut(line, ":"); ok {
			if total, ok := i.section(title).values[name]; ok {
				value = combine(name, total, value)
			}
			i.Set(title, name, value)
		}
	}
}

// notAdditive are the parts of a name that mark a measure as one whose total
// is the greatest of the nodes' values, not their sum.
var notAdditive = []string{"ratio", "_perc", "_time", "_enabled", "_in_progress", "_scheduled", "avg_", "_per_call", "latest_"}

func combine(name, a, b string) string {
	if strings.Contains(a, "=") {
		return combineLists(a, b)
	}
	x, errX := strconv.ParseFloat(a, 64)
	y, errY := strconv.ParseFloat(b, 64)
	switch {
	case errX != nil || errY != nil:
		if a == "ok" { // A status is the worst of the nodes'.
			return b
		}
		return a
	case slices.ContainsFunc(notAdditive, func(part string) bool { return strings.Contains(name, part) }):
		if y > x {
			return b
		}
		return a
	}
	_, fraction, _ := strings.Cut(a, ".")
	return strconv.FormatFloat(x+y, 'f', len(fraction), 64)
}

// combineLists combines values such as "keys=1,expires=0".
func combineLists(a, b string) string {
	left, right := strings.Split(a, ","), strings.Split(b, ",")
	for index := range min(len(left), len(right)) {
		name, x, _ := strings.Cut(left[index], "=")
		if y, ok := strings.CutPrefix(right[index], name+"="); ok {
			left[index] = name + "=" + combine(name, x, y)
		}
	}
	return strings.Join(left, ",")
}

// derive corrects what adding up gets wrong.
func (i *Info) derive() {
	memory := i.section("Memory")
	for _, name := range memory.names {
		if exact, ok := strings.CutSuffix(name, "_human"); ok {
			size, _ := strconv.ParseFloat(memory.values[exact], 64)
			memory.values[name] = humanSize(size)
		}
	}
	slices.SortFunc(i.section("Keyspace").names, func(a, b string) int {
		if len(a) != len(b) {
			return len(a) - len(b)
		}
		return strings.Compare(a, b)
	})
	// Redirects are between the proxy and the nodes.
	failures := i.section("Errorstats")
	failures.names = slices.DeleteFunc(failures.names, func(name string) bool {
		return name == "errorstat_MOVED" || name == "errorstat_ASK" || name == "errorstat_TRYAGAIN"
	})
}

func humanSize(size float64) string {
	if size < 1024 {
		return fmt.Sprintf("%.0fB", size)
	}
	units := "KMGTP"
	for size /= 1024; size >= 1024 && len(units) > 1; size /= 1024 {
		units = units[1:]
	}
	return fmt.Sprintf("%.2f%c", size, units[0])
}

// Text writes the requested sections as INFO does.
func (i *Info) Text(requested []string) string {
	var text strings.Builder
	for _, shown := range infoSections {
		if !isWanted(shown.title, shown.optional, requested) {
			continue
		}
		if text.Len() > 0 {
			text.WriteString("\r\n")
		}
		s := i.section(shown.title)
		text.WriteString("# " + s.title + "\r\n")
		for _, name := range s.names {
			text.WriteString(name + ":" + s.values[name] + "\r\n")
		}
	}
	return text.String()
}
