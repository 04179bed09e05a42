package resp

import (
	"bytes"
	"encoding/hex"
)

// SplitArgs splits a line into words by the rules of inline requests and
// redis.conf. Double quotes take the escapes \n \r \t \b \a and \xHH; single
// quotes take only \'. A NUL byte ends the line. ok is false if a quote is not
// closed, or if its closing is not the end of the word. Unquoted words alias line.
func SplitArgs(line []byte) (args [][]byte, ok bool) {
	return appendSplit(nil, line)
}

func appendSplit(args [][]byte, line []byte) ([][]byte, bool) {
	if end := bytes.IndexByte(line, 0); end >= 0 {
		line = line[:end]
	}
	for {
		for len(line) > 0 && isSpace(line[0]) {
			line = line[1:]
		}
		if len(line) == 0 {
			return args, true
		}
		end := bytes.IndexAny(line, " \t\r\n\"'")
		if end < 0 {
			end = len(line)
		}
		word := line[:end:end]
		line = line[end:]
		if len(line) > 0 && !isSpace(line[0]) {
			var ok bool
			if word, line, ok = appendQuoted(word, line); !ok {
				return args, false
			}
		}
		args = append(args, word[:len(word):len(word)])
	}
}

// appendQuoted appends to word the quoted text that line starts with.
func appendQuoted(word, line []byte) (extended, rest []byte, ok bool) {
	quote := line[0]
	for rest = line[1:]; len(rest) > 0; {
		character, width := rest[0], 1
		switch {
		case character == quote:
			return word, rest[1:], len(rest) == 1 || isSpace(rest[1])
		case character != '\\' || len(rest) == 1:
		case quote == '"':
			character, width = unescape(rest)
		case rest[1] == '\'':
			character, width = '\'', 2
		}
		word, rest = append(word, character), rest[width:]
	}
	return nil, nil, false
}

// unescape reads the backslash sequence that text starts with.
func unescape(text []byte) (character byte, width int) {
	switch text[1] {
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'b':
		return '\b', 2
	case 'a':
		return '\a', 2
	case 'x':
		var decoded [1]byte
		if len(text) >= 4 {
			if _, err := hex.Decode(decoded[:], text[2:4]); err == nil {
				return decoded[0], 4
			}
		}
	}
	return text[1], 2
}

// AppendQuoted appends text in double quotes, escaped so that SplitArgs reads
// it back, as MONITOR and CONFIG REWRITE print it.
func AppendQuoted[Text string | []byte](dst []byte, text Text) []byte {
	dst = append(dst, '"')
	for i := range len(text) {
		switch character := text[i]; {
		case character == '"' || character == '\\':
			dst = append(dst, '\\', character)
		case character >= ' ' && character <= '~':
			dst = append(dst, character)
		case character >= '\a' && character <= '\n':
			dst = append(dst, '\\', "abtn"[character-'\a'])
		case character == '\r':
			dst = append(dst, '\\', 'r')
		default:
			dst = hex.AppendEncode(append(dst, '\\', 'x'), []byte{character})
		}
	}
	return append(dst, '"')
}

func isSpace(character byte) bool {
	return character == ' ' || character >= '\t' && character <= '\r'
}
