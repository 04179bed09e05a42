package acl

import (
	"errors"
	"slices"
	"strings"

	"shoal/internal/command"
)

// selector is one set of commands, keys and channels that may be used together.
type selector struct {
	// commands is indexed by command.Spec.ID.
	commands []bool
	// firstArguments allows commands that are otherwise denied, as "+select|0" does.
	firstArguments []firstArgument
	// commandRules rebuild the two fields above. They start with +@all or -@all.
	commandRules []string

	allKeys     bool
	keys        []keyPattern
	allChannels bool
	channels    []string
}

type firstArgument struct {
	spec  *command.Spec
	value string
}

type permission uint8

const (
	mayRead permission = 1 << iota
	mayWrite
)

type keyPattern struct {
	pattern string
	grants  permission
}

func newSelector(openChannels bool) selector {
	s := selector{allChannels: openChannels}
	s.resetCommands(false)
	return s
}

func (s selector) clone() selector {
	s.commands = slices.Clone(s.commands)
	s.firstArguments = slices.Clone(s.firstArguments)
	s.commandRules = slices.Clone(s.commandRules)
	s.keys = slices.Clone(s.keys)
	s.channels = slices.Clone(s.channels)
	return s
}

func (s *selector) apply(word string) error {
	switch keyword := strings.ToLower(word); keyword {
	case "allkeys", "~*", "resetkeys":
		s.allKeys, s.keys = keyword != "resetkeys", nil
	case "allchannels", "&*", "resetchannels":
		s.allChannels, s.channels = keyword != "resetchannels", nil
	case "allcommands", "+@all":
		s.resetCommands(true)
	case "nocommands", "-@all":
		s.resetCommands(false)
	default:
		switch word[0] {
		case '~', '%':
			return s.addKeyPattern(word)
		case '&':
			return s.addChannelPattern(word[1:])
		case '+', '-':
			return s.applyCommandRule(keyword)
		}
		return errSyntax
	}
	return nil
}

func (s *selector) addKeyPattern(word string) error {
	if s.allKeys {
		return errors.New("Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and " +
			"does not have any effect. Try 'resetkeys' to start with an empty list of patterns")
	}
	letters, pattern, _ := strings.Cut(word, "~")
	grants := mayRead | mayWrite
	if letters != "" {
		grants = 0
		for _, letter := range letters[1:] {
			switch letter {
			case 'R', 'r':
				grants |= mayRead
			case 'W', 'w':
				grants |= mayWrite
			default:
				return errSyntax
			}
		}
	}
	if grants == 0 || hasSeparator(pattern) {
		return errSyntax
	}
	at := slices.IndexFunc(s.keys, func(known keyPattern) bool { return known.pattern == pattern })
	if at < 0 {
		at, s.keys = len(s.keys), append(s.keys, keyPattern{pattern: pattern})
	}
	s.keys[at].grants |= grants
	if s.keys[at] == (keyPattern{"*", mayRead | mayWrite}) {
		s.allKeys, s.keys = true, nil
	}
	return nil
}

func (s *selector) addChannelPattern(pattern string) error {
	switch {
	case s.allChannels:
		return errors.New("Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and " +
			"does not have any effect. Try 'resetchannels' to start with an empty list of channels")
	case hasSeparator(pattern):
		return errSyntax
	case !slices.Contains(s.channels, pattern):
		s.channels = append(s.channels, pattern)
	}
	return nil
}

func (s *selector) resetCommands(allowed bool) {
	s.commands = slices.Repeat([]bool{allowed}, command.Count())
	s.firstArguments, s.commandRules = nil, []string{"-@all"}
	if allowed {
		s.commandRules[0] = "+@all"
	}
}

// applyCommandRule takes a lower-case rule: + or -, then @category, command or command|subcommand.
func (s *selector) applyCommandRule(rule string) error {
	allowed, name := rule[0] == '+', rule[1:]
	if categoryName, isCategory := strings.CutPrefix(name, "@"); isCategory {
		category := command.CategoryByName(categoryName)
		if category == 0 {
			return errUnknownName
		}
		for _, spec := range command.All() {
			if spec.Categories&category != 0 {
				s.setCommand(spec, allowed)
			}
		}
	} else if spec := command.ByName(name); spec != nil {
		s.setCommand(spec, allowed)
	} else if !allowed {
		return errUnknownName
	} else if err := s.allowFirstArgument(name); err != nil {
		return err
	}
	// The new rule overrides earlier ones for the same name, so the list stays bounded.
	s.commandRules = append(slices.DeleteFunc(s.commandRules, func(earlier string) bool {
		return earlier[1:] == name || command.ByName(name) != nil && strings.HasPrefix(earlier[1:], name+"|")
	}), rule)
	return nil
}

func (s *selector) setCommand(spec *command.Spec, allowed bool) {
	s.commands[spec.ID] = allowed
	for _, subcommand := range spec.Subcommands {
		s.commands[subcommand.ID] = allowed
	}
	s.firstArguments = slices.DeleteFunc(s.firstArguments, func(first firstArgument) bool { return first.spec == spec })
}

func (s *selector) allowFirstArgument(name string) error {
	bar := strings.LastIndexByte(name, '|')
	if bar < 0 {
		return errUnknownName
	}
	first := firstArgument{command.ByName(name[:bar]), name[bar+1:]}
	switch {
	case first.spec == nil:
		return errUnknownName
	case first.spec.Parent != nil:
		return errors.New("Allowing first-arg of a subcommand is not supported")
	case first.value == "" || hasSeparator(first.value):
		return errSyntax
	case first.spec.Subcommands != nil:
		return errUnknownName
	case !slices.Contains(s.firstArguments, first):
		s.firstArguments = append(s.firstArguments, first)
	}
	return nil
}

func (s *selector) keyRules() []string {
	if s.allKeys {
		return []string{"~*"}
	}
	prefixes := [...]string{mayRead: "%R~", mayWrite: "%W~", mayRead | mayWrite: "~"}
	var words []string
	for _, key := range s.keys {
		words = append(words, prefixes[key.grants]+key.pattern)
	}
	return words
}

func (s *selector) channelRules() []string {
	if s.allChannels {
		return []string{"&*"}
	}
	var words []string
	for _, pattern := range s.channels {
		words = append(words, "&"+pattern)
	}
	return words
}

func (s *selector) describe() []string {
	words := s.keyRules()
	if !s.allChannels {
		words = append(words, "resetchannels")
	}
	return slices.Concat(words, s.channelRules(), s.commandRules)
}
