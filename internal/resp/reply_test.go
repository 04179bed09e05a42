package resp

import (
	"bytes"
	"errors"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"
)

var replies = map[string]string{
	"+OK\r\n":                               "+OK",
	"-ERR no\r\n":                           "-ERR no",
	":-12\r\n":                              "-12",
	"$4\r\na\r\nb\r\n":                      `"a\r\nb"`,
	"$0\r\n\r\n":                            `""`,
	"$-1\r\n":                               "nil",
	"*-1\r\n":                               "*nil",
	"_\r\n":                                 "nil",
	"*0\r\n":                                "[]",
	"*2\r\n*1\r\n:1\r\n#t\r\n":              "[[1] true]",
	"%1\r\n+k\r\n~1\r\n,1.5\r\n":            "%[+k ~[,1.5]]",
	">2\r\n(123\r\n!3\r\nE x\r\n":           ">[(123 !E x]",
	"=6\r\ntxt:hi\r\n":                      `=txt:"hi"`,
	"*1\r\n|1\r\n+ttl\r\n:3\r\n$1\r\nv\r\n": `["v"]`,
}

func TestScanAndDecode(t *testing.T) {
	for frame, want := range replies {
		var scanner Scanner
		for end := range len(frame) {
			if n, err := scanner.Scan([]byte(frame[:end])); n != 0 || err != nil || scanner.Need() > len(frame) {
				t.Fatalf("%q of %q: n = %d, Need = %d, error %v", frame[:end], frame, n, scanner.Need(), err)
			}
		}
		if n, err := scanner.Scan([]byte(frame + "+next\r\n")); n != len(frame) {
			t.Errorf("%q: n = %d, error %v", frame, n, err)
		}
		if value, err := Decode([]byte(frame)); err != nil || value.String() != want {
			t.Errorf("%q: got %v, %v; want %s", frame, value, err, want)
		}
	}
}

func TestDecodeRefusesBadReplies(t *testing.T) {
	for _, frame := range []string{
		"", "?\r\n", "+a\n", "\r\n", "$-2\r\n", "%-1\r\n", "*x\r\n", ":1x\r\n", "=1\r\na\r\n", "*1000000000\r\n:1\r\n",
		"$9223372036854775807\r\n", strings.Repeat("*1\r\n", MaxDepth+1) + ":1\r\n",
	} {
		if value, err := Decode([]byte(frame)); !errors.As(err, new(ProtocolError)) {
			t.Errorf("%.30q: got %v, %v", frame, value, err)
		}
	}
}

func TestWriterInBothProtocols(t *testing.T) {
	for protocol, want := range map[int]string{
		2: `[+a b -ERR c  d nil *nil 1 "-inf" "9" "text" ["7" []] [+OK]]`,
		3: `[+a b -ERR c  d nil nil true ,-inf (9 =txt:"text" %["7" ~[]] >[+OK]]`,
	} {
		w := Writer{Protocol: protocol}
		outer := w.Begin()
		w.Simple("a\nb")
		w.Error("ERR c\r\nd")
		w.Null()
		w.NullArray()
		w.Bool(true)
		w.Double(math.Inf(-1))
		w.BigNumber("9")
		w.Verbatim("txt", "text")
		inner := w.Begin()
		w.BulkInt(7)
		w.Set(0)
		w.EndMap(inner, 1)
		w.Push(1)
		w.OK()
		w.EndArray(outer, 10)

		value, err := Decode(w.Buf)
		if err != nil || value.String() != want {
			t.Errorf("RESP%d: got %v, %v; want %s", protocol, value, err, want)
		}
		again := Writer{Protocol: protocol}
		if again.Value(value); !bytes.Equal(again.Buf, w.Buf) {
			t.Errorf("RESP%d: re-encoded %q as %q", protocol, w.Buf, again.Buf)
		}
	}
}

func TestReader(t *testing.T) {
	big := strings.Repeat("v", 3*retainedSize)
	input := string(AppendBulkString(nil, big)) + "GET k\r\nraw:1\r\n$5\r\nab"
	r := NewReader(iotest.TimeoutReader(iotest.HalfReader(strings.NewReader(input))))
	if _, err := r.ReadValue(); !errors.Is(err, iotest.ErrTimeout) {
		t.Fatalf("got %v, want the timeout", err)
	}
	if value, err := r.ReadValue(); value.Text != big {
		t.Fatalf("after the timeout: %d bytes, error %v", len(value.Text), err)
	}
	if args, frame, err := r.ReadCommand(); len(args) != 2 || string(frame) != "GET k\r\n" {
		t.Fatalf("got %q, %q, %v", args, frame, err)
	}
	if raw, err := io.ReadAll(io.LimitReader(r, 3)); string(raw) != "raw" {
		t.Fatalf("got %q, %v", raw, err)
	}
	if value, err := r.ReadValue(); value.Int != 1 {
		t.Fatalf("got %v, %v", value, err)
	}
	if _, err := r.ReadValue(); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("got %v at a torn frame", err)
	}

	r = NewReader(strings.NewReader("$2000000000\r\n"))
	if _, err := r.ReadValue(); !errors.As(err, new(ProtocolError)) {
		t.Fatalf("got %v for a frame over MaxFrame", err)
	}
}

func FuzzScan(f *testing.F) {
	for frame := range replies {
		f.Add([]byte(frame))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var whole, bytewise Scanner
		want, wantErr := whole.Scan(input)
		var got int
		var err error
		for end := 0; end <= len(input) && got == 0 && err == nil; end++ {
			got, err = bytewise.Scan(input[:end])
		}
		if got != want || (err == nil) != (wantErr == nil) {
			t.Fatalf("whole: %d, %v; bytewise: %d, %v", want, wantErr, got, err)
		}
		if value, err := Decode(input); err == nil {
			w := Writer{Protocol: 3}
			w.Value(value)
			if n, err := new(Scanner).Scan(w.Buf); n != len(w.Buf) {
				t.Fatalf("re-encoded as %q: n = %d, error %v", w.Buf, n, err)
			}
		}
	})
}

func BenchmarkScan(b *testing.B) {
	reply := AppendBulkString(nil, strings.Repeat("v", 64))
	var scanner Scanner
	for b.Loop() {
		_, _ = scanner.Scan(reply)
	}
}
