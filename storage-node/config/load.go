package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"shoal/internal/acl"
	"shoal/internal/resp"
	"shoal/internal/textfile"
)

// maxIncludeDepth stops files that include each other.
const maxIncludeDepth = 16

// Load reads settings from arguments as redis-server takes them: an optional
// file, then "--directive value..." any number of times, which override the
// file. A "-" in first or last place reads more directives from standard input.
// Variables such as SHOAL_MAXMEMORY rank between the two. An error names the
// file and line, the variable or the argument.
func Load(args []string) (*Settings, error) {
	l := newLoader()
	fromInput := len(args) > 0 && args[len(args)-1] == "-"
	if fromInput {
		args = args[:len(args)-1]
	} else if fromInput = len(args) > 0 && args[0] == "-"; fromInput {
		args = args[1:]
	}
	if len(args) > 0 && !strings.HasPrefix(args[0], "--") {
		path, err := filepath.Abs(args[0])
		if err == nil {
			err = l.loadFile(path)
		}
		if err != nil {
			return nil, err
		}
		l.settings.File, args = path, args[1:]
	}
	if fromInput {
		input, err := textfile.Decode("standard input", os.Stdin)
		if err == nil {
			err = l.loadLines("standard input", input.Lines)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := errors.Join(l.loadEnvironment(args), l.loadArguments(args)); err != nil {
		return nil, err
	}
	if fromInput && l.settings.Daemonize {
		return nil, errors.New("daemonize cannot be used with directives from standard input: put them in a file")
	}
	return l.settings, errors.Join(l.settings.checkTogether(), l.settings.readSecrets(), l.settings.loadTLS())
}

func (s *Settings) checkTogether() error {
	switch {
	case s.ClusterEnabled && s.ReplicaOf != Master{}:
		return errors.New("replicaof is not allowed with cluster-enabled: remove it and use CLUSTER REPLICATE")
	case s.ACLFile != "" && len(s.Users) > 0:
		return errors.New("aclfile and user directives cannot be used together: move the users into the ACL file")
	case s.UnixSocket == "" && (s.Port == 0 && s.TLSPort == 0 || len(s.Bind) == 0):
		return errors.New("there is nothing to listen on: set bind and port or tls-port, or unixsocket")
	}
	return nil
}

// loader applies lines to settings that are not shared yet.
type loader struct {
	settings *Settings
	table    []directive
	depth    int
	// sawSave is set after the first save line, which replaces the defaults. Later ones add.
	sawSave bool
	// userSources says which file defined each user.
	userSources map[string]string
}

func newLoader() *loader {
	settings := Default()
	return &loader{settings: settings, table: settings.directives(), userSources: map[string]string{}}
}

func (l *loader) loadArguments(args []string) error {
	for len(args) > 0 {
		option, isOption := strings.CutPrefix(args[0], "--")
		if !isOption {
			return fmt.Errorf("unexpected argument %q: give one configuration file, then --directive value", args[0])
		}
		// The first value may be joined to the name: "--port=7000" or "--port 7000".
		words, next := []string{option}, 1
		if at := strings.IndexAny(option, "= "); at >= 0 {
			words = []string{option[:at], option[at+1:]}
		} else if d, _ := find(l.table, option); d.is(secret) && len(args) > 1 {
			words, next = append(words, args[1]), 2 // A password may start with dashes.
		}
		for ; next < len(args) && !strings.HasPrefix(args[next], "--"); next++ {
			words = append(words, args[next])
		}
		if len(words) == 1 && strings.EqualFold(option, "save") {
			words = append(words, "")
		}
		if err := l.apply("command line", words); err != nil {
			return fmt.Errorf("command line: %w", err)
		}
		args = args[next:]
	}
	return nil
}

func (l *loader) loadFile(path string) error {
	content, err := textfile.Read(path)
	if err != nil {
		return fmt.Errorf("cannot read the configuration: %w", err)
	}
	return l.loadLines(path, content.Lines)
}

func (l *loader) loadLines(source string, lines []string) error {
	for index, line := range lines {
		words, err := splitLine(line)
		if err == nil && len(words) > 0 {
			err = l.apply(source, words)
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", source, index+1, err)
		}
	}
	return nil
}

// splitLine returns a line's words: none for a blank line or a comment.
func splitLine(line string) ([]string, error) {
	line = strings.TrimLeft(line, " \t\v\f")
	if line == "" || line[0] == '#' {
		return nil, nil
	}
	if !utf8.ValidString(line) {
		return nil, errors.New(`the line is not UTF-8: save the file as UTF-8, or write raw bytes as "\xHH"`)
	}
	args, ok := resp.SplitArgs([]byte(line))
	if !ok {
		return nil, errors.New("a quote is not closed, or is not followed by a space")
	}
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = string(arg)
		if err := checkUnambiguous(words[i], line); err != nil {
			return nil, err
		}
	}
	return words, nil
}

// checkUnambiguous refuses a bare word that probably does not mean what it
// would be taken for. Putting it in quotes says that it does.
func checkUnambiguous(word, line string) error {
	switch {
	case strings.Contains(line, `"`+word+`"`) || strings.Contains(line, `'`+word+`'`) || !strings.Contains(line, word):
		return nil
	case word == "#":
		return errors.New("a comment must be on a line of its own")
	case strings.ContainsAny(word, "\u00a0\u200b\u202f\u3000"):
		return errors.New("the line has a non-breaking or invisible space: retype it with plain spaces")
	case strings.ContainsAny(word, "“”‘’„"):
		return errors.New(`the line has typographic quotes: use plain ones (")`)
	}
	return nil
}

func (l *loader) apply(source string, words []string) (err error) {
	name, values := strings.ToLower(words[0]), words[1:]
	d, known := find(l.table, name)
	switch {
	case known:
		err = l.applyDirective(d, values)
		if err != nil && !d.is(secret) {
			name = quoteLine(words...)
		}
	case name == "include":
		err = l.include(values)
	case name == "user":
		err = l.addUser(source, values)
	case name == "rename-command" && len(values) == 2:
		l.settings.Renames, err = l.settings.Renames.With(values[0], values[1])
	case name == "rename-command":
		err = errors.New(`it takes a command and its new name, or "" to disable it`)
	case name == "loadmodule":
		err = errors.New("Shoal cannot load modules: remove this directive if you can do without it")
	case name == "sentinel":
		err = errors.New("a node is not a Sentinel: the proxy answers Sentinel discovery")
	case slices.Contains(otherVersions, name):
		l.ignore(name)
	default:
		return l.unknownDirective(words[0])
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (l *loader) applyDirective(d directive, values []string) error {
	if len(values) == 0 {
		return errors.New(`the value is missing: write "" for an empty one`)
	}
	if len(values) > 1 && values[0] == "=" {
		return errors.New("write the name and the value with only a space between them")
	}
	if len(values) == 1 {
		values = d.wordsOf(values[0])
	}
	if d.name() == "save" {
		if l.sawSave && len(values) > 0 {
			values = append(d.wordsOf(d.format()), values...)
		}
		l.sawSave = true
	}
	if d.is(inert) {
		l.ignore(d.name())
	}
	err := l.settings.set(d, values)
	if err != nil && d.accepts == "size" {
		return fmt.Errorf("%w (a whole number, with k, kb, m, mb, g or gb right after it)", err)
	}
	return err
}

func (l *loader) ignore(name string) {
	if !slices.Contains(l.settings.Ignored, name) {
		l.settings.Ignored = append(l.settings.Ignored, name)
	}
}

func (l *loader) include(values []string) (err error) {
	if len(values) != 1 {
		return errors.New("it takes one path or pattern")
	}
	if l.depth == maxIncludeDepth {
		return fmt.Errorf("files are nested %d deep: does one include itself?", maxIncludeDepth)
	}
	paths := []string{l.settings.Path(values[0])}
	if strings.ContainsAny(values[0], "*?[") {
		if paths, err = filepath.Glob(paths[0]); err != nil {
			return err
		}
	}
	l.depth++
	defer func() { l.depth-- }()
	for _, path := range paths {
		if err := l.loadFile(path); err != nil {
			return err
		}
	}
	return nil
}

// addUser lets a later file redefine a user, as CONFIG REWRITE does to those of an included file.
func (l *loader) addUser(source string, values []string) error {
	if len(values) == 0 {
		return errors.New("the name is missing")
	}
	user := User{values[0], values[1:]}
	if l.userSources[user.Name] == source {
		return fmt.Errorf("%q is defined twice: put all its rules on one line", user.Name)
	}
	if _, err := acl.NewUser(user.Name, user.Rules); err != nil {
		return err
	}
	l.userSources[user.Name] = source
	l.settings.Users = append(slices.DeleteFunc(l.settings.Users, func(u User) bool { return u.Name == user.Name }), user)
	return nil
}

func (l *loader) unknownDirective(word string) error {
	if name, _, joined := strings.Cut(strings.ReplaceAll(word, ":", "="), "="); joined {
		return fmt.Errorf("%q is followed by = or a colon: write the name and the value with only a space between them", name)
	}
	word = word[:min(len(word), 64)]
	candidates := []string{"include", "user", "rename-command"}
	for _, d := range l.table {
		candidates = append(candidates, strings.Fields(d.names)...)
	}
	distance := func(name string) int { return editDistance(strings.ToLower(word), name) }
	nearest := slices.MinFunc(candidates, func(a, b string) int { return distance(a) - distance(b) })
	if distance(nearest) <= max(2, len(word)/5) {
		return fmt.Errorf("unknown directive %q: did you mean %q?", word, nearest)
	}
	return fmt.Errorf("unknown directive %q: `shoal node --help` lists them", word)
}

// editDistance counts the insertions, deletions and substitutions that turn a into b.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
