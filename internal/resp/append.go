package resp

import "strconv"

// Kind is the type of a frame: its first byte.
type Kind byte

// The kinds of frame. Those from KindNull on exist only in RESP3.
const (
	KindSimple    Kind = '+'
	KindError     Kind = '-'
	KindInt       Kind = ':'
	KindBulk      Kind = '$'
	KindArray     Kind = '*'
	KindNull      Kind = '_'
	KindDouble    Kind = ','
	KindBool      Kind = '#'
	KindBulkError Kind = '!'
	KindVerbatim  Kind = '='
	KindBigNumber Kind = '('
	KindMap       Kind = '%'
	KindSet       Kind = '~'
	KindPush      Kind = '>'
	KindAttribute Kind = '|'
)

// AppendHeader appends a line of kind and number, such as "*3\r\n".
func AppendHeader(dst []byte, kind Kind, number int64) []byte {
	switch {
	case uint64(number) < 10:
		return append(dst, byte(kind), '0'+byte(number), '\r', '\n')
	case uint64(number) < 100:
		return append(dst, byte(kind), '0'+byte(number)/10, '0'+byte(number)%10, '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, byte(kind)), number, 10), '\r', '\n')
}

// AppendArray appends the header of an array of count elements.
func AppendArray(dst []byte, count int) []byte { return AppendHeader(dst, KindArray, int64(count)) }

// AppendInt appends an integer.
func AppendInt(dst []byte, value int64) []byte { return AppendHeader(dst, KindInt, value) }

// AppendBulk appends a bulk string.
func AppendBulk(dst, value []byte) []byte {
	return append(append(AppendHeader(dst, KindBulk, int64(len(value))), value...), '\r', '\n')
}

// AppendBulkString appends a bulk string.
func AppendBulkString(dst []byte, value string) []byte {
	return append(append(AppendHeader(dst, KindBulk, int64(len(value))), value...), '\r', '\n')
}

// AppendBulkInt appends an integer as a bulk string.
func AppendBulkInt(dst []byte, value int64) []byte {
	var digits [20]byte
	return AppendBulk(dst, strconv.AppendInt(digits[:0], value, 10))
}

// AppendSimple appends a simple string. Line breaks in text become spaces.
func AppendSimple(dst []byte, text string) []byte { return appendLine(dst, KindSimple, text) }

// AppendError appends an error. The message starts with its code, as in
// "ERR syntax error". Line breaks in it become spaces.
func AppendError(dst []byte, message string) []byte { return appendLine(dst, KindError, message) }

// AppendCommand appends a request.
func AppendCommand(dst []byte, args ...[]byte) []byte {
	dst = AppendArray(dst, len(args))
	for _, arg := range args {
		dst = AppendBulk(dst, arg)
	}
	return dst
}

// AppendCommandStrings appends a request.
func AppendCommandStrings(dst []byte, args ...string) []byte {
	dst = AppendArray(dst, len(args))
	for _, arg := range args {
		dst = AppendBulkString(dst, arg)
	}
	return dst
}

func appendLine(dst []byte, kind Kind, text string) []byte {
	dst = append(append(dst, byte(kind)), text...)
	for i := len(dst) - len(text); i < len(dst); i++ {
		if dst[i] == '\r' || dst[i] == '\n' {
			dst[i] = ' '
		}
	}
	return append(dst, '\r', '\n')
}
