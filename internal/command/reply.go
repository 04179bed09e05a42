package command

import (
	"slices"
	"strings"

	"shoal/internal/glob"
	"shoal/internal/resp"
)

// SelfDescribing reports whether the table itself can answer the command, by
// Server.Describe: COMMAND, its subcommands, and the HELP of every container.
func (s *Spec) SelfDescribing() bool {
	return s.Root().Name == "command" || strings.HasSuffix(s.Name, "|help")
}

// Describe answers a resolved request whose spec is SelfDescribing.
func (server Server) Describe(w *resp.Writer, spec *Spec, args [][]byte) {
	switch spec.Name {
	case "command":
		server.writeInfos(w, nil)
	case "command|info":
		server.writeInfos(w, args[2:])
	case "command|count":
		w.Int(int64(len(server.named(nil))))
	case "command|docs":
		writeDocs(w, slices.DeleteFunc(server.named(args[2:]), func(s *Spec) bool { return s == nil }))
	case "command|list":
		server.writeList(w, args[2:])
	case "command|getkeys":
		writeKeys(w, args[2:], false)
	case "command|getkeysandflags":
		writeKeys(w, args[2:], true)
	default:
		writeHelp(w, spec.Parent)
	}
}

// named returns the row, or nil, for each name. No names mean every top-level command.
func (server Server) named(names [][]byte) []*Spec {
	if len(names) == 0 {
		return slices.DeleteFunc(slices.Clone(table), func(s *Spec) bool { return s.Parent != nil || !server.Knows(s) })
	}
	specs := make([]*Spec, len(names))
	for i, name := range names {
		if spec := ByName(string(name)); server.Knows(spec) {
			specs[i] = spec
		}
	}
	return specs
}

func (server Server) writeInfos(w *resp.Writer, names [][]byte) {
	specs := server.named(names)
	w.Array(len(specs))
	for _, spec := range specs {
		writeInfo(w, spec)
	}
}

func writeInfo(w *resp.Writer, spec *Spec) {
	if spec == nil {
		w.Null()
		return
	}
	w.Array(10)
	w.BulkString(spec.Name)
	w.Int(int64(spec.Arity))
	writeWords(w, "", spec.Flags.Names())
	first, last, step := spec.KeyRange()
	w.Int(int64(first))
	w.Int(int64(last))
	w.Int(int64(step))
	writeWords(w, "@", spec.Categories.Names())
	tips := spec.Tips.Names()
	w.Set(len(tips))
	for _, tip := range tips {
		w.BulkString(tip)
	}
	w.Set(len(spec.KeySpecs))
	for _, keySpec := range spec.KeySpecs {
		writeKeySpec(w, keySpec)
	}
	if spec.Subcommands == nil {
		w.Set(0)
		return
	}
	w.Array(len(spec.Subcommands))
	for _, subcommand := range spec.Subcommands {
		writeInfo(w, subcommand)
	}
}

func writeWords(w *resp.Writer, prefix string, words []string) {
	w.Set(len(words))
	for _, word := range words {
		w.Simple(prefix + word)
	}
}

// field is an entry of a map reply. Its value is a string, an int or a function that writes it.
type field struct {
	name  string
	value any
}

func writeFields(w *resp.Writer, fields ...field) {
	w.Map(len(fields))
	for _, f := range fields {
		w.BulkString(f.name)
		switch value := f.value.(type) {
		case string:
			w.BulkString(value)
		case int:
			w.Int(int64(value))
		case func():
			value()
		}
	}
}

func writeKeySpec(w *resp.Writer, spec KeySpec) {
	method := func(kind string, details ...field) func() {
		return func() { writeFields(w, field{"type", kind}, field{"spec", func() { writeFields(w, details...) }}) }
	}
	begin := method("index", field{"index", spec.Index})
	find := method("range", field{"lastkey", spec.Last}, field{"keystep", spec.Step}, field{"limit", spec.Limit})
	switch {
	case spec.Keyword != "":
		begin = method("keyword", field{"keyword", spec.Keyword}, field{"startfrom", spec.Index})
	case spec.Counted:
		find = method("keynum", field{"keynumidx", 0}, field{"firstkey", 1}, field{"keystep", spec.Step})
	case spec.Index == 0:
		begin, find = method("unknown"), method("unknown")
	}
	writeFields(w, field{"flags", func() { writeWords(w, "", spec.Flags.Names()) }},
		field{"begin_search", begin}, field{"find_keys", find})
}

func writeDocs(w *resp.Writer, specs []*Spec) {
	w.Map(len(specs))
	for _, spec := range specs {
		since := spec.Since
		if since == "" {
			since = "Shoal"
		}
		fields := []field{{"summary", spec.Summary}, {"since", since}, {"group", spec.Group}}
		if spec.Is(Deprecated | System) {
			flags := namesOf(uint32(spec.Flags/Deprecated), []string{"deprecated", "syscmd"})
			fields = append(fields, field{"doc_flags", func() { writeWords(w, "", flags) }})
		}
		if spec.Syntax != "" {
			fields = append(fields, field{"arguments", func() { writeArguments(w, parseSyntax(spec.Syntax)) }})
		}
		if spec.Subcommands != nil {
			fields = append(fields, field{"subcommands", func() { writeDocs(w, spec.Subcommands) }})
		}
		w.BulkString(spec.Name)
		writeFields(w, fields...)
	}
}

func writeArguments(w *resp.Writer, arguments []argument) {
	w.Array(len(arguments))
	for _, arg := range arguments {
		fields := []field{{"name", arg.name}, {"type", arg.kind}}
		if arg.token != "" {
			fields = append(fields, field{"token", arg.token})
		}
		var flags []string
		if arg.optional {
			flags = append(flags, "optional")
		}
		if arg.multiple {
			flags = append(flags, "multiple")
		}
		if flags != nil {
			fields = append(fields, field{"flags", func() { writeWords(w, "", flags) }})
		}
		if arg.members != nil {
			fields = append(fields, field{"arguments", func() { writeArguments(w, arg.members) }})
		}
		writeFields(w, fields...)
	}
}

func (server Server) writeList(w *resp.Writer, options [][]byte) {
	keep := func(*Spec) bool { return true }
	for ; len(options) > 0; options = options[3:] {
		if len(options) != 3 || !isWord(options[0], "filterby") {
			w.Error("ERR syntax error")
			return
		}
		switch kind, value := options[1], options[2]; {
		case isWord(kind, "module"):
			keep = func(*Spec) bool { return false }
		case isWord(kind, "aclcat"):
			category := CategoryByName(string(value))
			keep = func(s *Spec) bool { return s.Categories&category != 0 }
		case isWord(kind, "pattern"):
			keep = func(s *Spec) bool { return glob.MatchFold(value, s.Name) }
		default:
			w.Error("ERR syntax error")
			return
		}
	}
	server.WriteNames(w, keep)
}

// WriteNames writes an array of the names of the commands and subcommands that keep accepts.
func (server Server) WriteNames(w *resp.Writer, keep func(*Spec) bool) {
	mark, count := w.Begin(), 0
	for _, spec := range table {
		if server.Knows(spec) && keep(spec) {
			w.BulkString(spec.Name)
			count++
		}
	}
	w.EndArray(mark, count)
}

func writeKeys(w *resp.Writer, request [][]byte, withFlags bool) {
	spec := Lookup(request)
	switch {
	case !Node.Knows(spec):
		w.Error("ERR Invalid command specified")
		return
	case spec.KeySpecs == nil || spec.Is(ShardChannels):
		w.Error("ERR The command has no key arguments")
		return
	case !spec.AcceptsCount(len(request)):
		w.Error("ERR Invalid number of arguments specified for command")
		return
	}
	positions := spec.Keys(request, nil)
	if len(positions) == 0 && !spec.Is(NoMandatoryKeys) {
		w.Error("ERR Invalid arguments specified for command")
		return
	}
	w.Array(len(positions))
	for _, position := range positions {
		if !withFlags {
			w.Bulk(request[position])
			continue
		}
		w.Array(2)
		w.Bulk(request[position])
		writeWords(w, "", spec.KeyFlagsAt(request, position).Names())
	}
}

func writeHelp(w *resp.Writer, container *Spec) {
	w.Array(1 + 2*len(container.Subcommands))
	w.Simple(strings.ToUpper(container.Name) + " has these subcommands:")
	for _, spec := range container.Subcommands {
		w.Simple(strings.TrimPrefix(spec.Usage(), strings.ToUpper(container.Name)+" "))
		w.Simple("    " + spec.Summary)
	}
}

// Title returns the command as people type it: "CLIENT LIST".
func (s *Spec) Title() string { return strings.ToUpper(strings.Replace(s.Name, "|", " ", 1)) }

// Usage returns the title followed by the syntax.
func (s *Spec) Usage() string { return strings.TrimSpace(s.Title() + " " + s.Syntax) }
