package resp

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
)

var requests = []struct{ input, want string }{
	{"*1\r\n$4\r\nPING\r\n", `["PING"]`},
	{"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\nline\r\nbreak!\r\n*1\r\n$1\r\nx\r\n", `["SET" "" "line\r\nbreak!"]["x"]`},
	{"*1\r\n$100\r\n" + strings.Repeat("v", 100) + "\r\n", `["` + strings.Repeat("v", 100) + `"]`},
	{"*0\r\n*-1\r\n\r\n\n", `[][][][]`},
	{"*2\r\n$1\r\na\r\n$536870912\r\nmore", ``},
	{"*2147483647\r\n$1\r\na\r\n", ``},
	{"PING\r\n  GET \t key\n", `["PING"]["GET" "key"]`},
	{`SET "a b\n\x41\xZ\"" 'it\'s\n' pre"fix" ""` + "\r\n", `["SET" "a b\nAxZ\"" "it's\\n" "prefix" ""]`},

	{"*x\r\n", "invalid multibulk length"},
	{"*01\r\n", "invalid multibulk length"},
	{"*\r\n", "invalid multibulk length"},
	{"*2147483648\r\n", "invalid multibulk length"},
	{"*1\r\n$-1\r\n", "invalid bulk length"},
	{"*1\r\n$03\r\nabc\r\n", "invalid bulk length"},
	{"*1\r\n$536870913\r\n", "invalid bulk length"},
	{"*1\r\n$9223372036854775807\r\n", "invalid bulk length"},
	{"*2\r\n$1\r\na\r\n:1\r\n", "expected '$', got ':'"},
	{"*1\r\n\r\n", "expected '$', got '\r'"},
	{"GET \"a\r\n", "unbalanced quotes in request"},
	{"GET 'a'b\r\n", "unbalanced quotes in request"},
	{strings.Repeat("a", 64<<10+1), "too big inline request"},
	{"*" + strings.Repeat("1", 64<<10), "too big mbulk count string"},
	{"*1\r\n$" + strings.Repeat("1", 64<<10), "too big bulk count string"},
}

// parseAll feeds input in pieces of the given size and describes all that comes out.
func parseAll(input []byte, piece int, limits *Limits) string {
	parser := Parser{Limits: limits}
	var outcome strings.Builder
	var buf []byte
	for chunk := range slices.Chunk(input, piece) {
		buf = append(buf, chunk...)
		for len(buf) >= parser.Need() {
			args, n, err := parser.Parse(buf, nil)
			if err != nil {
				return outcome.String() + strings.TrimPrefix(err.Error(), "Protocol error: ")
			}
			if n > 0 {
				fmt.Fprintf(&outcome, "%q", args)
				buf = buf[n:]
			}
		}
	}
	return outcome.String()
}

func TestParse(t *testing.T) {
	for _, test := range requests {
		for _, piece := range []int{7, 1 + len(test.input)/1000, len(test.input)} {
			if got := parseAll([]byte(test.input), piece, nil); got != test.want {
				t.Errorf("%.40q in pieces of %d: got %s, want %s", test.input, piece, got, test.want)
			}
		}
	}
}

func TestParseBeforeAuthentication(t *testing.T) {
	for input, want := range map[string]string{
		"*2\r\n$4\r\nAUTH\r\n$1\r\nx\r\n": `["AUTH" "x"]`,
		"*11\r\n":                         "unauthenticated multibulk length",
		"*1\r\n$16385\r\n":                "unauthenticated bulk length",
		"*1\r\n$536870913\r\n":            "invalid bulk length",
	} {
		if got := parseAll([]byte(input), len(input), &UnauthenticatedLimits); got != want {
			t.Errorf("%q: got %s, want %s", input, got, want)
		}
	}
}

func TestParseNeverLooksBack(t *testing.T) {
	request := AppendCommandStrings(nil, "SET", "key", strings.Repeat("v", 1000))
	var parser Parser
	if _, n, _ := parser.Parse(request[:100], nil); n != 0 || parser.Need() != len(request) {
		t.Fatalf("n = %d, Need = %d; want 0 and %d", n, parser.Need(), len(request))
	}

	// Bytes already checked are blanked, so a second look at them would fail.
	request = AppendCommandStrings(nil, slices.Repeat([]string{"argument"}, 1000)...)
	parser.Reset()
	for end := 500; end < len(request); end += 500 {
		buf := bytes.Clone(request[:end])
		clear(buf[1:max(1, end-520)])
		if _, n, err := parser.Parse(buf, nil); n != 0 || err != nil {
			t.Fatalf("at %d: n = %d, error %v", end, n, err)
		}
	}
	if args, n, err := parser.Parse(request, nil); len(args) != 1000 || n != len(request) {
		t.Fatalf("%d arguments, n = %d, error %v", len(args), n, err)
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	request := AppendCommandStrings(nil, "SET", "key", strings.Repeat("v", 200))
	inline, score := []byte("GET key\r\n"), []byte("1.25")
	var parser Parser
	var scanner Scanner
	scratch := make([][]byte, 0, 4)
	writer := Writer{Buf: make([]byte, 0, 256)}
	allocations := testing.AllocsPerRun(10, func() {
		_, _, _ = parser.Parse(request[:30], scratch)
		_, _, _ = parser.Parse(request, scratch)
		_, _, _ = parser.Parse(inline, scratch)
		_, _ = scanner.Scan(request)
		value, _ := ParseFloat(score)
		writer.Buf = writer.Buf[:0]
		mark := writer.Begin()
		writer.Double(value)
		writer.BulkInt(-12345)
		writer.EndArray(mark, 2)
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzParse(f *testing.F) {
	for _, test := range requests {
		f.Add([]byte(test.input[:min(len(test.input), 200)]), uint8(2))
	}
	limits := Limits{Bulk: 150, Arguments: 20, Inline: 60}
	f.Fuzz(func(t *testing.T, input []byte, piece uint8) {
		whole, pieces := parseAll(input, len(input)+1, &limits), parseAll(input, int(piece)+1, &limits)
		if whole != pieces {
			t.Fatalf("whole: %s; in pieces: %s", whole, pieces)
		}
		words := bytes.Split(input, []byte{piece})
		want := fmt.Sprintf("%q", words)
		if got := parseAll(AppendCommand(nil, words...), int(piece)+1, nil); got != want {
			t.Fatalf("encoded %s, parsed %s", want, got)
		}
		if args, ok := SplitArgs(AppendQuoted(nil, input)); !ok || len(args) != 1 || !bytes.Equal(args[0], input) {
			t.Fatalf("quoted %q, split %q", input, args)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	request := AppendCommandStrings(nil, "SET", "key:000000012345", strings.Repeat("v", 64))
	var parser Parser
	var args [][]byte
	b.SetBytes(int64(len(request)))
	for b.Loop() {
		args, _, _ = parser.Parse(request, args)
	}
}
