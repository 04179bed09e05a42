package extension

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// tokenKind is how error messages name a token. For a malformed one it is the complaint.
type tokenKind string

const (
	tokenObjectBegin tokenKind = "T_OBJ_BEGIN"
	tokenObjectEnd   tokenKind = "T_OBJ_END"
	tokenArrayBegin  tokenKind = "T_ARR_BEGIN"
	tokenArrayEnd    tokenKind = "T_ARR_END"
	tokenColon       tokenKind = "T_COLON"
	tokenComma       tokenKind = "T_COMMA"
	tokenString      tokenKind = "T_STRING"
	tokenNumber      tokenKind = "T_NUMBER"
	tokenBoolean     tokenKind = "T_BOOLEAN"
	tokenNull        tokenKind = "T_NULL"
	tokenEnd         tokenKind = "T_END"
)

var punctuation = [256]tokenKind{
	'{': tokenObjectBegin, '}': tokenObjectEnd, '[': tokenArrayBegin, ']': tokenArrayEnd, ':': tokenColon, ',': tokenComma,
}

type jsonDecoder struct {
	*JSON
	frame lua51.Frame
	text  string
	// The current token lies from start to end. Its value is nil unless it is a scalar.
	start, end int
	kind       tokenKind
	scalar     lua.LValue
}

func (j *JSON) decode(f lua51.Frame) int {
	requireOneArgument(f)
	text := f.Text(1)
	if len(text) >= 2 && (text[0] == 0 || text[1] == 0) {
		f.Fail("JSON parser does not support UTF-16 or UTF-32")
	}
	d := jsonDecoder{JSON: j, frame: f, text: lua51.UpToZeroByte(text)}
	d.advance()
	value := d.value(0)
	d.expect(tokenEnd, "the end")
	return f.Return(value)
}

func (d *jsonDecoder) fail(expected string) {
	d.frame.Fail("Expected %s but found %s at character %d", expected, d.kind, d.start+1)
}

func (d *jsonDecoder) expect(kind tokenKind, description string) {
	if d.kind != kind {
		d.fail(description)
	}
	d.advance()
}

// value decodes the value that begins at the current token, and moves past it.
func (d *jsonDecoder) value(depth int) lua.LValue {
	if d.kind == tokenObjectBegin || d.kind == tokenArrayBegin {
		if depth++; depth > min(d.decodeDepth, maxJSONDepth) {
			d.frame.Fail("Found too many nested data structures (%d) at character %d", depth, d.end)
		}
		if d.kind == tokenObjectBegin {
			return d.object(depth)
		}
		return d.array(depth)
	}
	value := d.scalar
	if value == nil {
		d.fail("value")
	}
	d.advance()
	return value
}

func (d *jsonDecoder) object(depth int) lua.LValue {
	table := lua51.NewTable(0, 1)
	d.advance()
	for first := true; d.kind != tokenObjectEnd; first = false {
		if !first {
			d.expect(tokenComma, "comma or object end")
		}
		key := d.scalar
		d.expect(tokenString, "object key string")
		d.expect(tokenColon, "colon")
		table.RawSet(key, d.value(depth))
	}
	d.advance()
	return table
}

func (d *jsonDecoder) array(depth int) lua.LValue {
	table := lua51.NewTable(4, 0)
	d.advance()
	for index := 1; d.kind != tokenArrayEnd; index++ {
		if index > 1 {
			d.expect(tokenComma, "comma or array end")
		}
		table.RawSetInt(index, d.value(depth))
	}
	d.advance()
	return table
}

// advance scans the next token.
func (d *jsonDecoder) advance() {
	d.frame.Spend(2)
	rest := d.text[d.end:]
	for rest != "" && (rest[0] == ' ' || rest[0] == '\n' || rest[0] == '\t' || rest[0] == '\r') {
		rest = rest[1:]
	}
	d.start = len(d.text) - len(rest)
	switch {
	case rest == "":
		d.found(tokenEnd, 0, nil)
	case punctuation[rest[0]] != "":
		d.found(punctuation[rest[0]], 1, nil)
	case rest[0] == '"':
		d.scanString()
	case strings.HasPrefix(rest, "true"):
		d.found(tokenBoolean, len("true"), lua.LTrue)
	case strings.HasPrefix(rest, "false"):
		d.found(tokenBoolean, len("false"), lua.LFalse)
	case strings.HasPrefix(rest, "null"):
		d.found(tokenNull, len("null"), d.null)
	case rest[0] == '-' || isDigit(rest[0]) || d.decodeLooseNumbers == on && isLooseNumber(rest):
		text := rest[:numberLength(rest)]
		if number, ok := lua51.ParseNumber(text); ok && (d.decodeLooseNumbers == on || !isLooseNumber(rest)) {
			d.found(tokenNumber, len(text), lua.LNumber(number))
		} else {
			d.found("invalid number", 0, nil)
		}
	default:
		d.found("invalid token", 0, nil)
	}
}

func (d *jsonDecoder) found(kind tokenKind, length int, scalar lua.LValue) {
	d.kind, d.end, d.scalar = kind, d.start+length, scalar
}

func hasPrefixFold(text, prefix string) bool {
	return len(text) >= len(prefix) && strings.EqualFold(text[:len(prefix)], prefix)
}

// isLooseNumber reports whether text begins as a number that C reads and JSON forbids.
func isLooseNumber(text string) bool {
	unsigned := strings.TrimPrefix(text, "-")
	return text[0] == '+' || hasPrefixFold(unsigned, "inf") || hasPrefixFold(unsigned, "nan") ||
		hasPrefixFold(unsigned, "0x") || len(unsigned) > 1 && unsigned[0] == '0' && isDigit(unsigned[1])
}

// numberLength returns how much of text C's strtod would take.
func numberLength(text string) int {
	rest := skipSign(text)
	if rest != "" && rest[0] > '9' {
		for _, word := range []string{"infinity", "inf", "nan"} {
			if hasPrefixFold(rest, word) {
				return len(text) - len(rest) + len(word)
			}
		}
	}
	const decimal, hexadecimal = "0123456789", "0123456789abcdefABCDEF"
	digits, exponent := decimal, "e"
	if hasPrefixFold(rest, "0x") && len(rest) > 2 && strings.Contains(hexadecimal, rest[2:3]) {
		rest, digits, exponent = rest[2:], hexadecimal, "p"
	}
	if rest = strings.TrimLeft(rest, digits); strings.HasPrefix(rest, ".") {
		rest = strings.TrimLeft(rest[1:], digits)
	}
	if hasPrefixFold(rest, exponent) {
		if power := skipSign(rest[1:]); power != "" && isDigit(power[0]) {
			rest = strings.TrimLeft(power, decimal)
		}
	}
	return len(text) - len(rest)
}

func skipSign(text string) string {
	if text != "" && (text[0] == '+' || text[0] == '-') {
		return text[1:]
	}
	return text
}

func (d *jsonDecoder) scanString() {
	var unescaped []byte
	copied := d.start + 1
	for at := copied; at < len(d.text); {
		switch d.text[at] {
		case '"':
			d.found(tokenString, at+1-d.start, lua.LString(string(unescaped)+d.text[copied:at]))
			return
		case '\\':
			character, width, complaint := unescape(d.text[at:])
			if complaint != "" {
				d.start = at
				d.found(complaint, 0, nil)
				return
			}
			unescaped = utf8.AppendRune(append(unescaped, d.text[copied:at]...), character)
			at += width
			copied = at
		default:
			at++
		}
	}
	d.start = len(d.text)
	d.found("unexpected end of string", 0, nil)
}

// unescape decodes the escape that text begins with.
func unescape(text string) (character rune, width int, complaint tokenKind) {
	const unitWidth = len(`\u0000`)
	if !strings.HasPrefix(text, `\u`) {
		if len(text) < 2 || strings.IndexByte(escapeLetters, text[1]) < 0 {
			return 0, 0, "invalid escape code"
		}
		return rune(escapedBytes[strings.IndexByte(escapeLetters, text[1])]), 2, ""
	}
	unit := func(text string) rune {
		if len(text) >= unitWidth && strings.HasPrefix(text, `\u`) {
			if value, err := strconv.ParseUint(text[2:unitWidth], 16, 16); err == nil {
				return rune(value)
			}
		}
		return -1
	}
	if character = unit(text); utf16.IsSurrogate(character) {
		if pair := utf16.DecodeRune(character, unit(text[unitWidth:])); pair != utf8.RuneError {
			return pair, 2 * unitWidth, ""
		}
	} else if character >= 0 {
		return character, unitWidth, ""
	}
	return 0, 0, "invalid unicode escape code"
}
