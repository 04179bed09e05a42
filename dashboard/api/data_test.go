package api

import (
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"
)

func TestEscapeExamples(t *testing.T) {
	for raw, want := range map[string]Escaped{
		"<script> é 鱼":    "<script> é 鱼",
		"a\\n\n\x00\xff":  `a\\n\n\x00\xff`,
		"left\u202eright": `left\xe2\x80\xaeright`,
	} {
		if got := Escape(raw); got != want {
			t.Errorf("%q became %s, want %s", raw, got, want)
		}
	}
	for _, stray := range []Escaped{`\`, `\*`, `\x`, `\x4`, `\xzz`} {
		if stray.Raw() != string(stray) {
			t.Errorf("%s was read as %q", stray, stray.Raw())
		}
	}
}

func TestEscapedIsPrintableAndReadsBack(t *testing.T) {
	pieces := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{`\`, "x", "41", "n", "\xff", "\xe2\x80", "\ufffd"}))
	rapid.Check(t, func(t *rapid.T) {
		raw := strings.Join(rapid.SliceOf(pieces).Draw(t, "pieces"), "")
		escaped := Escape(raw)
		if escaped.Raw() != raw || strings.ContainsFunc(string(escaped), func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Fatalf("%q became %q", raw, escaped)
		}
	})
}
