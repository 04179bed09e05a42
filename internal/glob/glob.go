// Package glob matches the patterns of KEYS, SCAN, PSUBSCRIBE, CONFIG GET and ACL
// rules, as Redis does. It works on bytes, keeps no state and allocates nothing.
//
//	?        any one byte
//	*        any run of bytes
//	[a-cx]   one of these bytes; [^a-cx] for any other
//	\x       the byte x itself
//
// Every element but the star matches exactly one byte, so after a mismatch it is
// enough to let the latest star take one more byte. Matching therefore needs no
// recursion, and at worst len(pattern) × len(text) steps.
package glob

// Text is what patterns and the texts they match may be.
type Text interface{ ~string | ~[]byte }

// Match reports whether the whole of text matches pattern. As in Redis, the
// empty text matches only the empty pattern, so KEYS and SCAN treat a lone "*"
// as no pattern at all.
func Match[P, T Text](pattern P, text T) bool { return match(pattern, text, false) }

// MatchFold is Match without regard to the case of ASCII letters.
func MatchFold[P, T Text](pattern P, text T) bool { return match(pattern, text, true) }

// IsLiteral reports whether pattern has no special byte, and so matches only itself.
func IsLiteral[P Text](pattern P) bool {
	for i := range len(pattern) {
		switch pattern[i] {
		case '*', '?', '[', '\\':
			return false
		}
	}
	return true
}

func match[P, T Text](pattern P, text T, fold bool) bool {
	if len(text) == 0 {
		return len(pattern) == 0
	}
	at, afterStar, starEnd := 0, -1, 0
	for position := 0; position < len(text); {
		if at < len(pattern) {
			if pattern[at] == '*' {
				if at++; at == len(pattern) {
					return true
				}
				afterStar, starEnd = at, position
				continue
			}
			if next, matched := matchElement(pattern, at, text[position], fold); matched {
				at, position = next, position+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		at, position = afterStar, starEnd
	}
	for at < len(pattern) && pattern[at] == '*' {
		at++
	}
	return at == len(pattern)
}

// matchElement matches c against the element at pattern[at], and returns where the next one starts.
func matchElement[P Text](pattern P, at int, c byte, fold bool) (next int, matched bool) {
	switch pattern[at] {
	case '?':
		return at + 1, true
	case '[':
		return matchClass(pattern, at+1, c, fold)
	case '\\':
		if at+1 < len(pattern) {
			at++
		}
	}
	return at + 1, folded(pattern[at], fold) == folded(c, fold)
}

// matchClass starts after the opening bracket. A class that is never closed ends with the pattern.
func matchClass[P Text](pattern P, at int, c byte, fold bool) (next int, matched bool) {
	negated := at < len(pattern) && pattern[at] == '^'
	if negated {
		at++
	}
	for ; at < len(pattern) && pattern[at] != ']'; at++ {
		switch {
		case pattern[at] == '\\' && at+1 < len(pattern):
			at++
			matched = matched || pattern[at] == c
		case at+2 < len(pattern) && pattern[at+1] == '-':
			// Redis on x86 orders the ends of a range as signed bytes.
			from, to := int8(folded(pattern[at], fold)), int8(folded(pattern[at+2], fold))
			value := int8(folded(c, fold))
			matched = matched || min(from, to) <= value && value <= max(from, to)
			at += 2
		default:
			matched = matched || folded(pattern[at], fold) == folded(c, fold)
		}
	}
	return min(at+1, len(pattern)), matched != negated
}

func folded(c byte, fold bool) byte {
	if fold && c-'A' < 26 {
		return c + ('a' - 'A')
	}
	return c
}
