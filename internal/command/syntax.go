package command

import "strings"

// argument is a node of a parsed Syntax, in the terms of COMMAND DOCS.
type argument struct {
	name, kind, token  string
	optional, multiple bool
	members            []argument
}

// parseSyntax reads this grammar:
//
//	sequence = item, separated by spaces
//	item     = (word | "[" choice "]" | "<" choice ">") ["..."]
//	choice   = sequence, separated by "|"
//
// A word that starts with a lower-case letter names a value, and any other is literal.
func parseSyntax(syntax string) []argument {
	sequence, _ := parseSequence(syntax)
	return sequence
}

func parseSequence(text string) (sequence []argument, rest string) {
	for text != "" && !strings.ContainsAny(text[:1], "|]>") {
		var item argument
		if text[0] == '[' || text[0] == '<' {
			item, text = parseGroup(text)
		} else {
			item, text = parseWord(text)
		}
		if after, repeated := strings.CutPrefix(text, "..."); repeated {
			item.multiple, text = true, after
		}
		sequence = append(sequence, item)
		text = strings.TrimPrefix(text, " ")
	}
	return sequence, text
}

func parseWord(text string) (item argument, rest string) {
	end := max(1, strings.IndexAny(text+" ", " .|]>"))
	word := text[:end]
	switch {
	case word[0] < 'a' || word[0] > 'z':
		item = argument{name: strings.ToLower(word), kind: "pure-token", token: word}
	case word == "key":
		item = argument{name: word, kind: "key"}
	default:
		item = argument{name: word, kind: "string"}
	}
	return item, text[end:]
}

func parseGroup(text string) (item argument, rest string) {
	var choices []argument
	for rest = text; len(choices) == 0 || strings.HasPrefix(rest, "|"); {
		var sequence []argument
		sequence, rest = parseSequence(rest[1:])
		choices = append(choices, combine("block", sequence))
	}
	item = combine("oneof", choices)
	item.optional = text[0] == '['
	return item, rest[1:]
}

func combine(kind string, members []argument) argument {
	if len(members) == 1 {
		return members[0]
	}
	names := make([]string, len(members))
	for i, member := range members {
		names[i] = member.name
	}
	return argument{name: strings.Join(names, "_"), kind: kind, members: members}
}
