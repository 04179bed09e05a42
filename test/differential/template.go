package differential

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// step is what one template yields: commands that stay together.
type step [][]string

// expansion is a step in the making.
type expansion struct {
	source  *Source
	step    step
	repeats int
}

func (e *expansion) add(word string) {
	last := len(e.step) - 1
	e.step[last] = append(e.step[last], word)
}

// template is compiled notation: calling it adds its words to an expansion.
type template func(*expansion)

func (t template) expand(source *Source) step {
	e := expansion{source: source, step: step{nil}, repeats: 1}
	t(&e)
	return slices.DeleteFunc(e.step, func(args []string) bool { return len(args) == 0 })
}

var (
	weightPrefix = regexp.MustCompile(`^(\d+)x `)
	// A token is a quoted word, a placeholder, a bracket or separator, or a
	// bare word. The first three may carry a suffix of repetition.
	token = regexp.MustCompile("('[^']*'|`[^`]*`|<[\\w-]+>|[)\\]])(\\.\\.\\.|[#*])?|[(\\[|;]|[^\\s()\\[\\]|;]+")
)

// compiler is a recursive-descent parser of the notation in the package comment.
type compiler struct {
	tokens [][]string // the whole token, the part before a suffix, the suffix
	words  map[string]Vocabulary
	err    error
}

func compile(text string, words map[string]Vocabulary) (compiled template, weight int, err error) {
	weight = 1
	if found := weightPrefix.FindStringSubmatch(text); found != nil {
		weight, _ = strconv.Atoi(found[1])
		text = text[len(found[0]):]
	}
	c := compiler{tokens: token.FindAllStringSubmatch(text, -1), words: words}
	compiled = c.sequence()
	if len(c.tokens) > 0 {
		c.err = fmt.Errorf("unexpected %s", c.tokens[0][0])
	}
	if c.err != nil {
		return nil, 0, fmt.Errorf("template %q: %w", text, c.err)
	}
	return compiled, weight, nil
}

func (c *compiler) sequence() template {
	var items []template
	for len(c.tokens) > 0 && !strings.ContainsAny(c.tokens[0][0][:1], "|)]") {
		items = append(items, c.item())
	}
	return func(e *expansion) {
		for _, item := range items {
			item(e)
		}
	}
}

func (c *compiler) item() template {
	whole, body, suffix := c.tokens[0][0], c.tokens[0][1], c.tokens[0][2]
	c.tokens = c.tokens[1:]
	switch {
	case whole == "(":
		return c.group(")")
	case whole == "[":
		return c.group("]")
	case whole == ";":
		return func(e *expansion) { e.step = append(e.step, nil) }
	case body == "":
		return func(e *expansion) { e.add(whole) }
	}
	inside := body[1 : len(body)-1]
	if body[0] != '<' {
		return repeated(func(e *expansion) { e.add(inside) }, suffix)
	}
	vocabulary := c.words[inside]
	if vocabulary == nil {
		vocabulary = standardWords[inside]
	}
	if vocabulary == nil {
		c.err = fmt.Errorf("no vocabulary is named %s", body)
	}
	return repeated(func(e *expansion) { e.add(vocabulary(e.source)) }, suffix)
}

func (c *compiler) group(closer string) template {
	alternatives := []template{c.sequence()}
	for len(c.tokens) > 0 && c.tokens[0][0] == "|" {
		c.tokens = c.tokens[1:]
		alternatives = append(alternatives, c.sequence())
	}
	if len(c.tokens) == 0 || c.tokens[0][1] != closer {
		c.err = fmt.Errorf("missing %s", closer)
		return nil
	}
	suffix := c.tokens[0][2]
	c.tokens = c.tokens[1:]
	return repeated(func(e *expansion) {
		if closer == ")" || e.source.IntN(2) == 0 {
			alternatives[e.source.IntN(len(alternatives))](e)
		}
	}, suffix)
}

func repeated(item template, suffix string) template {
	if suffix == "" {
		return item
	}
	return func(e *expansion) {
		count := e.repeats
		switch suffix {
		case "...":
			count = 1 + e.source.IntN(4)
		case "#":
			count = 1 + e.source.IntN(3)
			e.add(strconv.Itoa(count))
		}
		for range count {
			item(e)
		}
		e.repeats = count
	}
}

// generator draws a family's steps.
type generator struct {
	family    Family
	setup     []template
	templates []template // each as many times as its weight
}

func newGenerator(family Family) (*generator, error) {
	g := &generator{family: family}
	for i, text := range slices.Concat(family.Setup, family.Templates) {
		compiled, weight, err := compile(text, family.Words)
		switch {
		case err != nil:
			return nil, err
		case i < len(family.Setup):
			g.setup = append(g.setup, compiled)
		default:
			g.templates = append(g.templates, slices.Repeat([]template{compiled}, weight)...)
		}
	}
	return g, nil
}

// round returns the setup and up to count more steps, less those that skip rejects.
func (g *generator) round(source *Source, count int, skip func(args []string) bool) []step {
	var steps []step
	for _, setup := range g.setup {
		steps = append(steps, setup.expand(source))
	}
	for range count {
		next := g.templates[source.IntN(len(g.templates))].expand(source)
		if len(next) > 0 && source.IntN(12) == 0 {
			// A sequence's last command is spared, for it closes what the others open.
			victim := source.IntN(max(1, len(next)-1))
			next[victim] = damage(source, next[victim])
		}
		steps = append(steps, next)
	}
	return slices.DeleteFunc(steps, func(s step) bool {
		return g.family.Skip != nil && slices.ContainsFunc(s, g.family.Skip) || skip != nil && slices.ContainsFunc(s, skip)
	})
}

func damage(source *Source, args []string) []string {
	junk := source.KeyPrefix + "junk"
	switch choice := source.IntN(4); {
	case choice == 0 || len(args) == 1:
		return append(args, junk)
	case choice == 1:
		return args[:len(args)-1]
	case choice == 2:
		args[1+source.IntN(len(args)-1)] = junk
	default:
		// Not damage, but it must not be taken for it.
		for i, arg := range args {
			if i == 0 || len(arg) > 1 && strings.Trim(arg, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == "" {
				args[i] = strings.ToLower(arg)
			}
		}
	}
	return args
}
