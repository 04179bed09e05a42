package config

import (
	"errors"
	"slices"
	"strings"

	"shoal/internal/glob"
	"shoal/internal/resp"
)

func (d directive) name() string {
	name, _, _ := strings.Cut(d.names, " ")
	return name
}

func (d directive) is(t traits) bool { return d.traits&t != 0 }

// wordsOf turns a value that came as one string into the directive's words.
func (d directive) wordsOf(text string) []string {
	if d.list {
		return strings.Fields(text)
	}
	return []string{text}
}

// find returns the row that has this name or older spelling, in any letter case.
func find(table []directive, name string) (directive, bool) {
	name = strings.ToLower(name)
	for _, d := range table {
		if current, older, _ := strings.Cut(d.names, " "); name == current || name == older && older != "" {
			return d, true
		}
	}
	return directive{}, false
}

// set and get take a row of s.directives().
func (s *Settings) set(d directive, words []string) error {
	if !d.list && len(words) != 1 {
		return errors.New("it takes exactly one value: put quotes around a value that is empty or has spaces")
	}
	err := d.parse(words)
	if err == nil && d.is(inert) {
		s.inert[d.name()] = d.format()
	}
	return err
}

func (s *Settings) get(d directive) string {
	if d.is(inert) {
		return s.inert[d.name()]
	}
	return d.format()
}

// Matching returns name, value, name, value for the directives that match any
// of the patterns, as CONFIG GET does. Older spellings count as directives.
func (s *Settings) Matching(patterns ...string) []string {
	var pairs []string
	for _, d := range s.directives() {
		for name := range strings.FieldsSeq(d.names) {
			at := slices.IndexFunc(patterns, func(pattern string) bool { return glob.MatchFold(pattern, name) })
			if at < 0 || d.is(hidden) || d.withheld() {
				continue
			}
			if glob.IsLiteral(patterns[at]) {
				name = patterns[at] // Redis answers in the client's own letter case.
			}
			pairs = append(pairs, name, s.get(d))
		}
	}
	return pairs
}

// Directive describes a directive, for help and documentation.
type Directive struct {
	Name, OlderName, Default string
	// Accepts describes the valid values.
	Accepts string
	// Fixed directives are read at the start only. Protected ones can be changed
	// where enable-protected-configs allows it. Inert ones have no effect.
	Fixed, Protected, Inert bool
}

// Directives lists every directive that CONFIG knows.
func Directives() []Directive {
	var all []Directive
	for _, d := range new(Settings).directives() {
		name, older, _ := strings.Cut(d.names, " ")
		all = append(all, Directive{name, older, d.initial, d.accepts, d.is(fixed), d.is(protected), d.is(inert)})
	}
	return all
}

// IsSecret reports whether the value of this directive must stay out of logs.
func IsSecret(name string) bool {
	d, _ := find(new(Settings).directives(), name)
	return d.is(secret)
}

// quoteLine joins words so that the file's reader splits them back.
func quoteLine(words ...string) string {
	quoted := slices.Clone(words)
	for i, word := range words {
		if word == "" || word[0] == '#' && len(word) == 1 ||
			strings.ContainsFunc(word, func(c rune) bool { return c <= ' ' || c > '~' || c == '"' || c == '\'' }) {
			quoted[i] = string(resp.AppendQuoted(nil, word))
		}
	}
	return joinWords(quoted)
}
