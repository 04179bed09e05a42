package lua51

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures = 32
	// maxPatternDepth bounds the captures and repetitions that are being tried at once.
	maxPatternDepth = 10000

	noMatch = -1
	// The ends of captures that have none.
	captureOpen     = -1
	capturePosition = -2
)

// matcher matches one of Lua's patterns by backtracking. It recurses once for
// each pattern item that has a choice, never for each byte of the text.
type matcher struct {
	frame         Frame
	text, pattern string
	captures      [maxCaptures]struct{ start, end int }
	captureCount  int
}

func newMatcher(f Frame, text, pattern string) matcher {
	return matcher{frame: f, text: text, pattern: UpToZeroByte(pattern)}
}

// matchAt returns the end of the match that begins at start, or noMatch.
func (m *matcher) matchAt(start int) int {
	m.captureCount = 0
	return m.match(start, m.pattern, 0)
}

func (m *matcher) match(at int, pattern string, depth int) int {
	if m.frame.Spend(1); depth > maxPatternDepth {
		m.frame.Fail("pattern too complex")
	}
	for at != noMatch && pattern != "" {
		switch {
		case pattern[0] == '(':
			return m.openCapture(at, pattern[1:], depth)
		case pattern[0] == ')':
			return m.closeCapture(at, pattern[1:], depth)
		case pattern == "$":
			if at < len(m.text) {
				return noMatch
			}
			return at
		case pattern[0] == '%' && len(pattern) > 1 && (pattern[1] == 'b' || pattern[1] == 'f' || pattern[1]-'0' < 10):
			at, pattern = m.matchSpecial(at, pattern[1], pattern[2:])
			continue
		}
		class, rest := m.cutClass(pattern)
		if rest != "" && strings.IndexByte("?*+-", rest[0]) >= 0 {
			return m.repeat(at, class, rest[0], rest[1:], depth)
		}
		if !m.accepts(class, at) {
			return noMatch
		}
		at, pattern = at+1, rest
	}
	return at
}

// repeat matches a class as often as its quantifier asks, and then the rest.
func (m *matcher) repeat(at int, class string, quantifier byte, rest string, depth int) int {
	if quantifier == '-' {
		for ; ; at++ {
			if end := m.match(at, rest, depth+1); end != noMatch || !m.accepts(class, at) {
				return end
			}
		}
	}
	least, most := at, at
	for m.accepts(class, most) && (quantifier != '?' || most == at) {
		most++
	}
	if m.frame.Spend((most - at) / 4); quantifier == '+' {
		least++
	}
	for ; most >= least; most-- {
		if end := m.match(most, rest, depth+1); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) openCapture(at int, rest string, depth int) int {
	if m.captureCount == maxCaptures {
		m.frame.Fail("too many captures")
	}
	capture := &m.captures[m.captureCount]
	capture.start, capture.end = at, captureOpen
	if strings.HasPrefix(rest, ")") {
		capture.end, rest = capturePosition, rest[1:]
	}
	m.captureCount++
	end := m.match(at, rest, depth+1)
	if end == noMatch {
		m.captureCount--
	}
	return end
}

func (m *matcher) closeCapture(at int, rest string, depth int) int {
	index := m.captureCount - 1
	for index >= 0 && m.captures[index].end != captureOpen {
		index--
	}
	if index < 0 {
		m.frame.Fail("invalid pattern capture")
	}
	m.captures[index].end = at
	end := m.match(at, rest, depth+1)
	if end == noMatch {
		m.captures[index].end = captureOpen
	}
	return end
}

// matchSpecial matches %b, %f or a back-reference, and returns the places after it in the text and the pattern.
func (m *matcher) matchSpecial(at int, kind byte, pattern string) (end int, rest string) {
	switch kind {
	case 'b':
		if len(pattern) < 2 {
			m.frame.Fail("unbalanced pattern")
		}
		return m.matchBalanced(at, pattern[0], pattern[1]), pattern[2:]
	case 'f':
		if !strings.HasPrefix(pattern, "[") {
			m.frame.Fail("missing '[' after '%%f' in pattern")
		}
		set, rest := m.cutClass(pattern)
		if inSet(set, m.byteOrZero(at-1)) || !inSet(set, m.byteOrZero(at)) {
			return noMatch, rest
		}
		return at, rest
	}
	index := int(kind) - '1'
	if index < 0 || index >= m.captureCount || m.captures[index].end == captureOpen {
		m.frame.Fail("invalid capture index")
	}
	capture := m.captures[index]
	if capture.end == capturePosition || !strings.HasPrefix(m.text[at:], m.text[capture.start:capture.end]) {
		return noMatch, pattern
	}
	return at + capture.end - capture.start, pattern
}

func (m *matcher) matchBalanced(at int, opener, closer byte) int {
	if at == len(m.text) || m.text[at] != opener {
		return noMatch
	}
	for end, open := at+1, 1; end < len(m.text); end++ {
		switch m.text[end] {
		case closer:
			if open--; open == 0 {
				return end + 1
			}
		case opener:
			open++
		}
	}
	m.frame.Spend((len(m.text) - at) / 4)
	return noMatch
}

func (m *matcher) byteOrZero(at int) byte {
	if at < 0 || at >= len(m.text) {
		return 0
	}
	return m.text[at]
}

// cutClass splits off the item that matches one byte: a literal, a dot, an escape or a set.
func (m *matcher) cutClass(pattern string) (class, rest string) {
	end := 1
	switch pattern[0] {
	case '%':
		if end++; len(pattern) < end {
			m.frame.Fail("malformed pattern (ends with '%%')")
		}
	case '[':
		if strings.HasPrefix(pattern, "[^") {
			end++
		}
		for first := end; end < len(pattern) && (end == first || pattern[end] != ']'); end++ {
			if pattern[end] == '%' {
				end++
			}
		}
		if end++; len(pattern) < end {
			m.frame.Fail("malformed pattern (missing ']')")
		}
	}
	return pattern[:end], pattern[end:]
}

func (m *matcher) accepts(class string, at int) bool {
	if at >= len(m.text) {
		return false
	}
	switch class[0] {
	case '.':
		return true
	case '%':
		return inEscape(class[1], m.text[at])
	case '[':
		return inSet(class, m.text[at])
	}
	return class[0] == m.text[at]
}

func inSet(set string, b byte) bool {
	members, negated := strings.CutPrefix(set[1:len(set)-1], "^")
	for members != "" {
		found, width := members[0] == b, 1
		if members[0] == '%' && len(members) > 1 {
			found, width = inEscape(members[1], b), 2
		} else if len(members) > 2 && members[1] == '-' {
			found, width = members[0] <= b && b <= members[2], 3
		}
		if found {
			return !negated
		}
		members = members[width:]
	}
	return negated
}

// inEscape reports whether b is in the class that % and a letter name. A capital letter names the complement.
func inEscape(letter, b byte) bool {
	alphabetic, digit := (b|0x20)-'a' < 26, b-'0' < 10
	var found bool
	switch toLower(letter) {
	case 'a':
		found = alphabetic
	case 'c':
		found = b < ' ' || b == 0x7f
	case 'd':
		found = digit
	case 'l':
		found = b-'a' < 26
	case 'p':
		found = b > ' ' && b < 0x7f && !alphabetic && !digit
	case 's':
		found = b == ' ' || b-'\t' < 5
	case 'u':
		found = b-'A' < 26
	case 'w':
		found = alphabetic || digit
	case 'x':
		found = digit || (b|0x20)-'a' < 6
	case 'z':
		found = b == 0
	default:
		return letter == b
	}
	return found == (letter >= 'a')
}

func toLower(letter byte) byte {
	if letter-'A' < 26 {
		return letter | 0x20
	}
	return letter
}

// capture returns a capture of the match from start to end. With no captures, the first is the whole match.
func (m *matcher) capture(index, start, end int) lua.LValue {
	if index < m.captureCount {
		start, end = m.captures[index].start, m.captures[index].end
	} else if index > 0 {
		m.frame.Fail("invalid capture index")
	}
	switch end {
	case captureOpen:
		m.frame.Fail("unfinished capture")
	case capturePosition:
		return lua.LNumber(start + 1)
	}
	return lua.LString(m.text[start:end])
}

func (m *matcher) pushCaptures(count, start, end int) int {
	for index := range count {
		m.frame.Push(m.capture(index, start, end))
	}
	return count
}
