package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

func TestWhatIsWrittenIsReadBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOfN(anyKey, 1, 3).Draw(t, "keys")
		options := Options{Compress: rapid.Bool().Draw(t, "compress"), SkipChecksum: rapid.Bool().Draw(t, "skip")}
		file := snapshotOf(options, keys...)
		var got collector
		size, err := Read(bufio.NewReaderSize(bytes.NewReader(file), 17), Visitor{Piece: got.add})
		if err != nil || size != int64(len(file)) {
			t.Fatalf("read %d of %d bytes: %v", size, len(file), err)
		}
		if diff := cmp.Diff(keys, got.keys); diff != "" {
			t.Fatal(diff)
		}

		got = collector{}
		if err := ReadDump(AppendDump([]byte("before"), keys[0].Type, true, keys[0].writeValue)[6:], got.add); err != nil {
			t.Fatal(err)
		}
		keys[0].Key = Key{Type: keys[0].Type}
		if diff := cmp.Diff(keys[:1], got.keys, cmpopts.EquateEmpty()); diff != "" {
			t.Fatal(diff)
		}
	})
}

func TestLargeKeysComeInBoundedPieces(t *testing.T) {
	noise := make([]byte, 3*pieceBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	var numbers []string
	for i := range 10 * pieceItems {
		numbers = append(numbers, strconv.Itoa(i))
	}
	for name, key := range map[string]wholeKey{
		"raw string":        {Elements: []string{string(noise)}},
		"compressed string": {Elements: []string{strings.Repeat(string(noise[:8000]), 100)}},
		"list":              {Key: Key{Type: TypeList}, Elements: numbers},
		"hash":              {Key: Key{Type: TypeHash}, Elements: numbers},
	} {
		var got collector
		if _, err := Read(bytes.NewReader(snapshotOf(Options{Compress: true}, key)), Visitor{Piece: got.add}); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got.pieces < 3 || got.largestPiece > pieceBytes+lzfMaxDistance+lzfMaxMatch {
			t.Errorf("%s: %d pieces, the largest of %d bytes", name, got.pieces, got.largestPiece)
		}
		if !cmp.Equal(got.keys[0].Elements, key.Elements) {
			t.Errorf("%s: the pieces do not add up to the value", name)
		}
	}
}

func TestReadStopsAtTheEndOfTheSnapshot(t *testing.T) {
	file := snapshotOf(Options{}, wholeKey{Elements: []string{"value"}})
	source := bufio.NewReader(strings.NewReader(string(file) + "rest"))
	if _, err := Read(source, Visitor{}); err != nil {
		t.Fatal(err)
	}
	if rest, _ := io.ReadAll(source); string(rest) != "rest" {
		t.Errorf("left %q in the source", rest)
	}
	silentPeer := io.MultiReader(bytes.NewReader(file), iotest.ErrReader(errors.New("read past the end")))
	if _, err := Read(silentPeer, Visitor{}); err != nil {
		t.Error(err)
	}
}

func TestEveryTruncationAndBitFlipIsNoticed(t *testing.T) {
	file := snapshotOf(Options{Compress: true},
		wholeKey{Key: Key{Name: []byte("text"), ExpireAt: 5}, Elements: []string{strings.Repeat("ab", 40)}},
		wholeKey{Key: Key{Name: []byte("hash"), Type: TypeHash}, Elements: []string{"f", "1"}})
	for size := range file {
		if _, err := Read(bytes.NewReader(file[:size]), Visitor{}); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut to %d bytes: %v", size, err)
		}
	}
	for bit := 8 * len("REDIS0010"); bit < 8*len(file); bit++ {
		damaged := bytes.Clone(file)
		damaged[bit/8] ^= 1 << (bit % 8)
		if _, err := Read(bufio.NewReader(bytes.NewReader(damaged)), Visitor{}); err == nil {
			t.Errorf("flipping bit %d went unnoticed", bit)
		}
	}
}

func TestAuxFieldsAndFunctions(t *testing.T) {
	var file bytes.Buffer
	w := NewWriter(&file, Options{})
	w.Aux("repl-offset", "1234")
	w.Function("#!lua name=one")
	w.Database(3, 0, 0)
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	var got []string
	_, err := Read(&file, Visitor{
		Aux:      func(name, value string) error { got = append(got, name, value); return nil },
		Function: func(code string) error { got = append(got, code); return nil },
	})
	if want := []string{"repl-offset", "1234", "#!lua name=one"}; err != nil || !cmp.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestFunctionPayloads(t *testing.T) {
	want := []string{"#!lua name=one", strings.Repeat("long ", 100)}
	payload := AppendFunctions(nil, want)
	if got, err := ReadFunctions(payload); err != nil || !cmp.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := ReadFunctions(payload[1:]); !errors.Is(err, ErrPayloadFooter) {
		t.Errorf("a damaged payload gave %v", err)
	}
	value := AppendDump(nil, TypeString, false, func(e *Encoder) { e.String(nil) })
	if _, err := ReadFunctions(value); !errors.Is(err, ErrNotFunction) {
		t.Errorf("a key's payload gave %v", err)
	}
	early := appendFooter([]byte("\xf6\x03lib\x03LUA\x01\x01d\x04body"), 0)
	if got, err := ReadFunctions(early); err != nil || !cmp.Equal(got, []string{"#!LUA name=lib\nbody"}) {
		t.Errorf("the early form gave %q, %v", got, err)
	}
}

func TestErrorsOfTheCallerComeBack(t *testing.T) {
	full := errors.New("full")
	key := wholeKey{Key: Key{Name: []byte("name"), DB: 2}, Elements: []string{"value"}}
	_, err := Read(bytes.NewReader(snapshotOf(Options{}, key)), Visitor{Piece: func(*Piece) error { return full }})
	if !errors.Is(err, full) || !strings.Contains(err.Error(), `key "name" in database 2`) {
		t.Errorf("reading: %v", err)
	}
	reader, writer := io.Pipe()
	reader.CloseWithError(full)
	if err := NewWriter(writer, Options{}).Close(); !errors.Is(err, full) {
		t.Errorf("writing: %v", err)
	}
}

func TestChecksumCheckValue(t *testing.T) {
	if got := updateChecksum(0, []byte("123456789")); got != 0xe9c6d914c4b8d9ca {
		t.Errorf("got %x", got)
	}
}
