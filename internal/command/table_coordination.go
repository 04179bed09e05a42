package command

import "bytes"

var _ = declare("server", 0, []Spec{
	{Name: "shoal|coordinate", Arity: 3, Flags: NoScript | NoMulti | Loading | Stale | Fast | AllowBusy, Categories: CategoryConnection, Route: Refused,
		Syntax:  "<PRIVATE|SHARED>",
		Summary: "Lets this connection's commands, or only its scripts, use the keys of every shard."},
	{Name: "shoal|acknowledge", Arity: 3, Flags: NoScript | NoMulti | NoAuth | Loading | Stale | Fast | AllowBusy, Categories: CategoryConnection, Route: Refused,
		Syntax:  "number",
		Summary: "Tells the node that a proxy has seen a shared connection's LOCKED errors up to a number."},
	{Name: "shoal|participate", Arity: -4, Flags: Admin | NoScript | NoMulti | Stale, Route: Refused,
		Syntax:  "version node-id [EXPRESS]",
		Summary: "Opens the link over which another node runs its transactions' steps here."},
})

// OnWholeKeyspace reports whether the command concerns every key of a database, or of all.
func (s *Spec) OnWholeKeyspace() bool {
	return len(s.KeySpecs) == 0 && s.Categories&CategoryKeyspace != 0 && s.Parent == nil && s.Is(Write|ReadOnly)
}

// UsesPatterns reports whether the request is a SORT with a GET, or with a BY that names keys.
func (s *Spec) UsesPatterns(args [][]byte) bool { return s.PatternOption(args) != "" }

// PatternOption returns the first option of such a request, "BY" or "GET", and otherwise "".
func (s *Spec) PatternOption(args [][]byte) string {
	if s.Name != "sort" && s.Name != "sort_ro" {
		return ""
	}
	for i := 3; i < len(args); i++ {
		switch {
		case isWord(args[i-1], "get"):
			return "GET"
		case isWord(args[i-1], "by") && bytes.ContainsRune(args[i], '*'):
			return "BY"
		}
	}
	return ""
}
