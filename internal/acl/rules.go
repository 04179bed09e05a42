package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

type passwordHash = [sha256.Size]byte

// rules is everything that is true of a user. Once published it never changes.
type rules struct {
	// unrestricted means that the first selector allows everything.
	unrestricted bool
	enabled      bool
	noPassword   bool
	// sanitize is the payload rule, if any. It is only reported: RESTORE checks every payload.
	sanitize  string
	passwords []passwordHash
	// selectors are alternatives: a command must be wholly allowed by one.
	// The first holds the rules written outside parentheses.
	selectors []selector
}

var (
	errSyntax      = errors.New("Syntax error")
	errBadHash     = errors.New("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")
	errNoSuchHash  = errors.New("The password you are trying to remove from the user does not exist")
	errUnknownName = errors.New("Unknown command or category name in ACL")
)

func newRules(openChannels bool) *rules {
	return &rules{selectors: []selector{newSelector(openChannels)}}
}

// clone copies what apply may change. Selectors after the first are never edited.
func (r *rules) clone() *rules {
	next := *r
	next.passwords = slices.Clone(r.passwords)
	next.selectors = slices.Clone(r.selectors)
	next.selectors[0] = r.selectors[0].clone()
	return &next
}

// with returns a copy to which the rules in words have been applied.
func (r *rules) with(words []string, openChannels bool) (*rules, error) {
	words, err := joinSelectors(words)
	if err != nil {
		return nil, err
	}
	next := r.clone()
	for _, word := range words {
		if err := next.apply(word, openChannels); err != nil {
			return nil, fmt.Errorf("Error in ACL SETUSER modifier '%s': %w", word, err)
		}
	}
	next.summarise()
	return next, nil
}

func (r *rules) summarise() {
	first := &r.selectors[0]
	r.unrestricted = first.allKeys && first.allChannels && !slices.Contains(first.commands, false)
}

// joinSelectors makes one word of each selector that is spread over several.
func joinSelectors(words []string) ([]string, error) {
	var joined []string
	for len(words) > 0 {
		last := 0
		if strings.HasPrefix(words[0], "(") {
			last = slices.IndexFunc(words, func(word string) bool { return strings.HasSuffix(word, ")") })
		}
		if last < 0 {
			return nil, fmt.Errorf("Unmatched parenthesis in acl selector starting at '%s'.", words[0])
		}
		joined = append(joined, strings.Join(words[:last+1], " "))
		words = words[last+1:]
	}
	return joined, nil
}

func (r *rules) apply(word string, openChannels bool) error {
	switch keyword := strings.ToLower(word); keyword {
	case "":
	case "on", "off":
		r.enabled = keyword == "on"
	case "sanitize-payload", "skip-sanitize-payload":
		r.sanitize = keyword
	case "nopass", "resetpass":
		r.noPassword, r.passwords = keyword == "nopass", nil
	case "clearselectors":
		r.selectors = r.selectors[:1]
	case "reset":
		*r = *newRules(openChannels)
		r.sanitize = "sanitize-payload"
	default:
		switch word[0] {
		case '>', '<', '#', '!':
			return r.applyPassword(word[0], word[1:])
		case '(':
			return r.addSelector(word[1:len(word)-1], openChannels)
		}
		return r.selectors[0].apply(word)
	}
	return nil
}

func (r *rules) applyPassword(operation byte, text string) error {
	hash := sha256.Sum256([]byte(text))
	if operation == '#' || operation == '!' {
		decoded, err := hex.DecodeString(text)
		if err != nil || len(decoded) != len(hash) || text != strings.ToLower(text) {
			return errBadHash
		}
		hash = passwordHash(decoded)
	}
	at := slices.Index(r.passwords, hash)
	switch adding := operation == '>' || operation == '#'; {
	case adding && at < 0:
		r.noPassword, r.passwords = false, append(r.passwords, hash)
	case !adding && at < 0:
		return errNoSuchHash
	case !adding:
		r.passwords = slices.Delete(r.passwords, at, at+1)
	}
	return nil
}

func (r *rules) setOnlyPassword(password string) {
	r.noPassword, r.passwords = password == "", nil
	if password != "" {
		r.passwords = []passwordHash{sha256.Sum256([]byte(password))}
	}
}

func (r *rules) addSelector(text string, openChannels bool) error {
	added := newSelector(openChannels)
	for _, word := range splitWords(text) {
		// Such a word would end the selector when its description is read back.
		if strings.HasSuffix(word, ")") {
			return errSyntax
		}
		if err := added.apply(word); err != nil {
			return err
		}
	}
	r.selectors = append(r.selectors, added)
	return nil
}

func (r *rules) accepts(hash passwordHash) bool {
	matches := 0
	for _, known := range r.passwords {
		matches |= subtle.ConstantTimeCompare(known[:], hash[:])
	}
	return r.enabled && (r.noPassword || matches == 1)
}

func (r *rules) flags() []string {
	flags := []string{"off"}
	if r.enabled {
		flags[0] = "on"
	}
	if r.noPassword {
		flags = append(flags, "nopass")
	}
	if r.sanitize != "" {
		flags = append(flags, r.sanitize)
	}
	return flags
}

func (r *rules) hashes(prefix string) []string {
	hashes := make([]string, len(r.passwords))
	for i, hash := range r.passwords {
		hashes[i] = prefix + hex.EncodeToString(hash[:])
	}
	return hashes
}

func (r *rules) describe() []string {
	words := slices.Concat(r.flags(), r.hashes("#"), r.selectors[0].describe())
	for _, extra := range r.selectors[1:] {
		words = append(words, "("+strings.Join(extra.describe(), " ")+")")
	}
	return words
}

// separators are what no name or pattern may contain, so that a description splits back into its words.
const separators = " \t\n\v\f\r\x00"

func hasSeparator(word string) bool { return strings.ContainsAny(word, separators) }

func splitWords(line string) []string {
	return strings.FieldsFunc(line, func(c rune) bool { return strings.ContainsRune(separators, c) })
}
