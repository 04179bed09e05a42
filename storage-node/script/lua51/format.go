package lua51

import (
	"fmt"
	"strconv"
	"strings"
)

// directive is one conversion of string.format, such as %-8.3f.
type directive struct {
	flags string
	width int
	// precision is -1 if none was given.
	precision int
	verb      byte
}

func stringFormat(f Frame) int {
	format, position := f.Text(1), 1
	result := make([]byte, 0, 64)
	for {
		plain, rest, found := strings.Cut(format, "%")
		if result = append(result, plain...); !found {
			return f.ReturnString(string(result))
		}
		if strings.HasPrefix(rest, "%") {
			result, format = append(result, '%'), rest[1:]
			continue
		}
		if position++; position > f.GetTop() {
			f.FailArgument(position, "no value")
		}
		var d directive
		d, format = cutDirective(f, rest)
		result = d.appendArgument(result, f, position)
		f.Reserve(len(result))
	}
}

func cutDirective(f Frame, format string) (d directive, rest string) {
	rest = strings.TrimLeft(format, "-+ #0")
	if d.flags = format[:len(format)-len(rest)]; len(d.flags) > 5 {
		f.Fail("invalid format (repeated flags)")
	}
	cutNumber := func() (number int) {
		for digits := 0; rest != "" && rest[0]-'0' < 10; digits++ {
			if digits == 2 {
				f.Fail("invalid format (width or precision too long)")
			}
			number, rest = number*10+int(rest[0]-'0'), rest[1:]
		}
		return number
	}
	d.width, d.precision = cutNumber(), -1
	if strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		d.precision = cutNumber()
	}
	if rest == "" {
		f.Fail("invalid option '%%' to 'format'")
	}
	d.verb = rest[0]
	return d, rest[1:]
}

func (d directive) appendArgument(result []byte, f Frame, position int) []byte {
	switch d.verb {
	case 'c':
		return append(result, UpToZeroByte(d.pad(string([]byte{byte(f.Int(position))})))...)
	case 'd', 'i':
		number := Truncate(f.Number(position))
		if d.flags == "" && d.width == 0 && d.precision < 0 {
			return strconv.AppendInt(result, number, 10)
		}
		d.verb = 'd'
		return d.appendByGo(result, number)
	case 'o', 'u', 'x', 'X':
		number := TruncateUnsigned(f.Number(position))
		if d.drop("+ "); number == 0 {
			d.drop("#")
		}
		if d.verb == 'u' {
			d.verb = 'd'
		}
		return d.appendByGo(result, number)
	case 'e', 'E', 'f', 'g', 'G':
		return d.appendFloat(result, f.Number(position))
	case 'q':
		return append(append(append(result, '"'), quoter.Replace(f.Text(position))...), '"')
	case 's':
		// Lua hands all but long strings to C, which stops at a zero byte.
		text := f.Text(position)
		if d.precision >= 0 {
			text = UpToZeroByte(text[:min(len(text), d.precision)])
		} else if len(text) < 100 {
			text = UpToZeroByte(text)
		}
		return append(result, d.pad(text)...)
	}
	f.Fail("invalid option '%%%s' to 'format'", UpToZeroByte(string([]byte{d.verb})))
	return nil
}

var quoter = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (d *directive) drop(flags string) {
	for _, flag := range flags {
		d.flags = strings.ReplaceAll(d.flags, string(flag), "")
	}
}

func (d directive) pad(text string) string {
	padding := strings.Repeat(" ", max(0, d.width-len(text)))
	if strings.Contains(d.flags, "-") {
		return text + padding
	}
	return padding + text
}

func (d directive) appendFloat(result []byte, number float64) []byte {
	name := nonFiniteName(number)
	if name == "" {
		if d.precision < 0 {
			d.precision = 6
		}
		return d.appendByGo(result, number)
	}
	if name[0] != '-' && strings.Contains(d.flags, "+") {
		name = "+" + name
	} else if name[0] != '-' && strings.Contains(d.flags, " ") {
		name = " " + name
	}
	if d.verb < 'a' {
		name = strings.ToUpper(name)
	}
	return append(result, d.pad(name)...)
}

// appendByGo formats a finite number, for which Go's verbs agree with C's.
func (d directive) appendByGo(result []byte, number any) []byte {
	format := append(append(make([]byte, 0, 16), '%'), d.flags...)
	if d.width > 0 {
		format = strconv.AppendInt(format, int64(d.width), 10)
	}
	if d.precision >= 0 {
		format = strconv.AppendInt(append(format, '.'), int64(d.precision), 10)
	}
	return fmt.Appendf(result, string(append(format, d.verb)), number)
}
