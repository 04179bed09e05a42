package command

import (
	"fmt"
	"slices"
	"strings"
)

// The table_*.go files fill these while package variables are initialised,
// which is over before init links the rows. The order of files is irrelevant.
var (
	table       []*Spec
	differences [][2]string
	byName      map[string]*Spec
)

// declare adds the rows of a family, all of which get the given categories.
func declare(group string, categories Categories, rows []Spec) struct{} {
	for i := range rows {
		rows[i].Group = group
		rows[i].Categories |= categories
		table = append(table, &rows[i])
	}
	return struct{}{}
}

// differs records, in one or two sentences of Markdown, a known difference from Redis 7.0.
func differs(name, difference string) struct{} {
	differences = append(differences, [2]string{name, difference})
	return struct{}{}
}

func init() {
	slices.SortFunc(table, func(a, b *Spec) int { return strings.Compare(a.Name, b.Name) })
	byName = make(map[string]*Spec, len(table))
	for id, spec := range table {
		if byName[spec.Name] != nil {
			panic(fmt.Sprintf("command: %q is declared twice", spec.Name))
		}
		byName[spec.Name] = spec
		spec.ID = id
		if container, _, found := strings.Cut(spec.Name, "|"); found {
			spec.Parent = MustByName(container)
			spec.Parent.Subcommands = append(spec.Parent.Subcommands, spec)
			spec.Flags |= spec.Parent.Flags & ProxyOnly
		}
		spec.Categories |= impliedCategories(spec)
		spec.deriveFromKeySpecs()
		addToIndex(spec)
	}
	for _, difference := range differences {
		spec := MustByName(difference[0])
		spec.Differences = append(spec.Differences, difference[1])
	}
}

// All returns every row, subcommands included, ordered by name and indexed by
// ID. Callers must not change it.
func All() []*Spec { return table }

// Count returns the number of rows.
func Count() int { return len(table) }

// ByName returns the row with this full name in any letter case, or nil.
func ByName(name string) *Spec { return byName[string(appendLower(nil, []byte(name)))] }

// MustByName is ByName for names written in the source. It panics if there is no such row.
func MustByName(name string) *Spec {
	spec := ByName(name)
	if spec == nil {
		panic(fmt.Sprintf("command: %q is not in the table", name))
	}
	return spec
}

// Server says who is answering a client, since the proxy knows a few commands
// that a node does not.
type Server uint8

// The kinds of server.
const (
	Node Server = iota
	Proxy
)

// Knows reports whether the command exists on this kind of server. spec may be nil.
func (server Server) Knows(spec *Spec) bool {
	return spec != nil && (server == Proxy || !spec.Is(ProxyOnly))
}
