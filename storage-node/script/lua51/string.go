package lua51

import (
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var stringFunctions = map[string]Function{
	"byte":    stringByte,
	"char":    stringChar,
	"dump":    func(f Frame) int { f.function(1); f.Fail("unable to dump given function"); return 0 },
	"find":    func(f Frame) int { return stringSearch(f, true) },
	"format":  stringFormat,
	"gfind":   stringMatches,
	"gmatch":  stringMatches,
	"gsub":    stringSubstitute,
	"len":     func(f Frame) int { return f.ReturnInt(len(f.Text(1))) },
	"lower":   func(f Frame) int { return f.ReturnString(flipCase(f.Text(1), 'A')) },
	"match":   func(f Frame) int { return stringSearch(f, false) },
	"rep":     stringRepeat,
	"reverse": stringReverse,
	"sub":     stringSub,
	"upper":   func(f Frame) int { return f.ReturnString(flipCase(f.Text(1), 'a')) },
}

// absolute turns a position that may count from the end into one from 0 up.
func absolute(position, length int) int {
	if position < 0 {
		return max(0, position+length+1)
	}
	return position
}

// between returns the bytes at the positions from first to last.
func between(text string, first, last int) string {
	first, last = max(1, absolute(first, len(text))), min(len(text), absolute(last, len(text)))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func stringSub(f Frame) int {
	return f.Return(lua.LString(between(f.Text(1), f.Int(2), f.IntOr(3, -1))))
}

func stringByte(f Frame) int {
	text := f.Text(1)
	first := absolute(f.IntOr(2, 1), len(text))
	if text = between(text, first, f.IntOr(3, first)); len(text) > MaxResults-f.GetTop() {
		f.Fail("stack overflow (string slice too long)")
	}
	for i := range len(text) {
		f.Push(lua.LNumber(text[i]))
	}
	return len(text)
}

func stringChar(f Frame) int {
	text := make([]byte, f.GetTop())
	for i := range text {
		code := f.Int(i + 1)
		if code < 0 || code > 255 {
			f.FailArgument(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return f.ReturnString(string(text))
}

// flipCase changes the case of the 26 letters that begin at first, and of no other byte.
func flipCase(text string, first byte) string {
	flipped := []byte(text)
	for i, letter := range flipped {
		if letter-first < 26 {
			flipped[i] ^= 0x20
		}
	}
	return string(flipped)
}

func stringRepeat(f Frame) int {
	text, count := f.Text(1), min(max(0, f.Int(2)), MaxStringLength+1)
	f.Reserve(len(text) * count)
	return f.ReturnString(strings.Repeat(text, count))
}

func stringReverse(f Frame) int {
	text := []byte(f.Text(1))
	slices.Reverse(text)
	return f.ReturnString(string(text))
}

// stringSearch is string.find, which reports positions, or string.match.
func stringSearch(f Frame, withPositions bool) int {
	text, pattern := f.Text(1), f.Text(2)
	start := min(max(0, absolute(f.IntOr(3, 1), len(text))-1), len(text))
	if withPositions && (lua.LVAsBool(f.Get(4)) || !strings.ContainsAny(UpToZeroByte(pattern), "^$*+?.([%-")) {
		offset := strings.Index(text[start:], pattern)
		if offset < 0 {
			f.Spend(len(text) >> 6)
			return f.Return(lua.LNil)
		}
		f.Spend(offset >> 6)
		return f.ReturnInt(start+offset+1) + f.ReturnInt(start+offset+len(pattern))
	}
	pattern, anchored := strings.CutPrefix(pattern, "^")
	m := newMatcher(f, text, pattern)
	for ; start <= len(text); start++ {
		if end := m.matchAt(start); end != noMatch && withPositions {
			return f.ReturnInt(start+1) + f.ReturnInt(end) + m.pushCaptures(m.captureCount, start, end)
		} else if end != noMatch {
			return m.pushCaptures(max(1, m.captureCount), start, end)
		}
		if anchored {
			break
		}
	}
	return f.Return(lua.LNil)
}

func stringMatches(f Frame) int {
	text, pattern, from := f.Text(1), f.Text(2), 0
	return f.Return(NewFunction(func(f Frame) int {
		m := newMatcher(f, text, pattern)
		for start := from; start <= len(text); start++ {
			if end := m.matchAt(start); end != noMatch {
				from = max(end, start+1)
				return m.pushCaptures(max(1, m.captureCount), start, end)
			}
		}
		return 0
	}))
}

func stringSubstitute(f Frame) int {
	text := f.Text(1)
	pattern, anchored := strings.CutPrefix(f.Text(2), "^")
	limit := f.IntOr(4, len(text)+1)
	template, isTemplate := ToText(f.Get(3))
	if kind := f.Get(3).Type(); !isTemplate && kind != lua.LTFunction && kind != lua.LTTable {
		f.FailArgument(3, "string/function/table expected")
	}
	m := newMatcher(f, text, pattern)
	var result []byte
	copied, count := 0, 0
	for start := 0; start <= len(text) && count < limit; {
		end := m.matchAt(start)
		if end != noMatch {
			result = append(result, text[copied:start]...)
			if isTemplate {
				result = m.expand(result, template, start, end)
			} else {
				result = append(result, m.lookUp(f.Get(3), start, end)...)
			}
			f.Reserve(len(result))
			copied, count = end, count+1
		}
		if start = max(end, start+1); anchored {
			break
		}
	}
	f.Reserve(len(result) + len(text) - copied)
	return f.ReturnString(string(result)+text[copied:]) + f.ReturnInt(count)
}

// expand appends a replacement in which %0 to %9 stand for the match and its captures.
func (m *matcher) expand(result []byte, template string, start, end int) []byte {
	for {
		plain, rest, escaped := strings.Cut(template, "%")
		if result = append(result, plain...); !escaped {
			return result
		}
		switch {
		case rest == "":
			return append(result, 0)
		case rest[0] == '0':
			result = append(result, m.text[start:end]...)
		case rest[0] >= '1' && rest[0] <= '9':
			text, _ := ToText(m.capture(int(rest[0]-'1'), start, end))
			result = append(result, text...)
		default:
			result = append(result, rest[0])
		}
		m.frame.Reserve(len(result))
		template = rest[1:]
	}
}

// lookUp returns the replacement that a function or a table gives for a match.
func (m *matcher) lookUp(source lua.LValue, start, end int) string {
	f := m.frame
	var value lua.LValue
	if source.Type() == lua.LTTable {
		value = f.GetTable(source, m.capture(0, start, end))
	} else {
		f.Push(source)
		f.Call(m.pushCaptures(max(1, m.captureCount), start, end), 1)
		value = f.Get(-1)
		f.Pop(1)
	}
	if lua.LVIsFalse(value) {
		return m.text[start:end]
	}
	text, ok := ToText(value)
	if !ok {
		f.Fail("invalid replacement value (a %s)", value.Type())
	}
	return text
}
