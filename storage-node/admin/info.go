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
	write func(*engine.Info)
	// added are the lines from other parts.
	added []byte
}

func (s *Server) standardSections(dataset int64) []section {
	return []section{
		{title: "Server", write: s.writeServer},
		{title: "Clients", write: s.writeClients},
		{title: "Memory", write: func(info *engine.Info) { s.writeMemory(info, dataset) }},
		{title: "Persistence"},
		{title: "Stats", write: s.writeStats},
		{title: "Replication"},
		{title: "CPU", write: s.writeCPU},
		{title: "Modules"},
		{title: "Commandstats", optional: true, write: s.writeCommandStats},
		{title: "Errorstats", write: s.writeErrorStats},
		{title: "Latencystats", optional: true, write: s.writeLatencyStats},
		{title: "Cluster", write: s.writeClusterEnabled},
		{title: "Keyspace"},
	}
}

func (s *Server) info(c *engine.Call) {
	c.PublishStatus()
	sections := s.gatherSections(c, texts(c.Args[1:]))
	measure := c.CanWait() && slices.ContainsFunc(sections, func(asked section) bool { return asked.title == "Clients" || asked.title == "Memory" })
	offLoop(c, func(w *resp.Writer) {
		if measure {
			s.engine.MeasureBuffers()
		}
		w.Verbatim("txt", render(sections))
	})
}

// gatherSections returns the sections that names ask for, with the other parts' lines. c holds every stripe.
func (s *Server) gatherSections(c *engine.Call, names []string) []section {
	asked := func(name string) bool {
		return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
	}
	everything, usual := asked("all") || asked("everything"), len(names) == 0 || asked("default")
	sections := s.standardSections(datasetBytes(c))
	for _, part := range c.Engine.Sections() {
		at := slices.IndexFunc(sections, func(known section) bool { return strings.EqualFold(known.title, part.Name) })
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
	return slices.DeleteFunc(sections, func(known section) bool {
		return !everything && !asked(known.title) && (!usual || known.optional)
	})
}

func render(sections []section) string {
	parts := make([]string, len(sections))
	for i, section := range sections {
		var own engine.Info
		if section.write != nil {
			section.write(&own)
		}
		parts[i] = "# " + section.title + "\r\n" + string(own.Text) + string(section.added)
	}
	return strings.Join(parts, "\r\n")
}
