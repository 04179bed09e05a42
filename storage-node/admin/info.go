package admin

import (
	"slices"
	"strings"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// INFO is made in two steps, so that monitoring holds up no key for long. The
// fields that parts have added with AddInfo are gathered under every stripe. The
// rest, whose cost grows with the clients and commands, follows with no lock.

// section is a section of INFO.
type section struct {
	title string
	// optional sections are left out unless they are asked for.
	optional bool
	// write adds this package's own fields, if it has any.
	write func(*Server, *engine.Info)
	// added are the lines from other parts.
	added []byte
}

func standardSections() []section {
	return []section{
		{title: "Server", write: (*Server).writeServer},
		{title: "Clients", write: (*Server).writeClients},
		{title: "Memory", write: (*Server).writeMemory},
		{title: "Persistence", write: (*Server).writeLoading},
		{title: "Stats", write: (*Server).writeStats},
		{title: "Replication"},
		{title: "CPU", write: (*Server).writeCPU},
		{title: "Modules"},
		{title: "Commandstats", optional: true, write: (*Server).writeCommandStats},
		{title: "Errorstats", write: (*Server).writeErrorStats},
		{title: "Latencystats", optional: true, write: (*Server).writeLatencyStats},
		{title: "Cluster", write: (*Server).writeClusterEnabled},
		{title: "Keyspace"},
	}
}

func (s *Server) info(c *engine.Call) {
	c.PublishStatus()
	sections := gatherSections(c, texts(c.Args[1:]))
	offLoop(c, func(w *resp.Writer) { w.Verbatim("txt", s.render(sections)) })
}

// gatherSections returns the sections that names ask for, with the other parts' lines. c holds every stripe.
func gatherSections(c *engine.Call, names []string) []section {
	asked := func(name string) bool {
		return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
	}
	everything, usual := asked("all") || asked("everything"), len(names) == 0 || asked("default")
	sections := standardSections()
	for _, part := range c.Engine.Sections() {
		at := slices.IndexFunc(sections, func(s section) bool { return strings.EqualFold(s.title, part.Name) })
		if at < 0 {
			at = len(sections) - 1 // Keyspace stays last.
			sections = slices.Insert(sections, at, section{title: strings.ToUpper(part.Name[:1]) + part.Name[1:]})
		}
		if everything || usual || asked(part.Name) {
			info := engine.Info{Text: sections[at].added}
			part.Write(c, &info)
			sections[at].added = info.Text
		}
	}
	return slices.DeleteFunc(sections, func(s section) bool { return !everything && !asked(s.title) && (!usual || s.optional) })
}

func (s *Server) render(sections []section) string {
	parts := make([]string, len(sections))
	for i, section := range sections {
		var own engine.Info
		if section.write != nil {
			section.write(s, &own)
		}
		parts[i] = "# " + section.title + "\r\n" + string(own.Text) + string(section.added)
	}
	return strings.Join(parts, "\r\n")
}
