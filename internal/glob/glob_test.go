package glob_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"shoal/internal/glob"
	"shoal/test/harness"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, text string
		want          bool
	}{
		{"", "", true}, {"*", "", false}, {"*", "a", true}, {"a*", "a", true}, {"a?", "a", false},
		{"user:*:name", "user:1:2:name", true}, {"*ab", "aab", true}, {"*ab", "aba", false},
		{"[a-c]", "b", true}, {"[c-a]", "b", true}, {"[^a-c]", "b", false}, {"[]", "a", false}, {"[ab", "b", true},
		{`\*`, "*", true}, {`\*`, "a", false}, {`a\`, `a\`, true}, {`[\]]`, "]", true}, {"A", "a", false},
	} {
		if got := glob.Match(c.pattern, []byte(c.text)); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.text, got)
		}
	}
	if !glob.MatchFold("MAX[L-N]*", "maxmemory") {
		t.Error("MatchFold minds the letter case")
	}
}

// A matcher that backtracks into every star would not finish this.
func TestManyStarsFinish(t *testing.T) {
	if glob.Match(strings.Repeat("a*", 2000)+"b", strings.Repeat("a", 10_000)) {
		t.Error("matched a text that has no b")
	}
}

func TestAgreesWithRedis(t *testing.T) {
	redis := harness.StartRedis(t).Connect()
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(alphabet string, most int) string {
		word := make([]byte, random.IntN(most+1))
		for i := range word {
			word[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(word)
	}
	redis.Pipeline(300, func(int) []any { return []any{"SET", draw(`aabbc-]^[\`, 4), 1} })
	keys := redis.Must("KEYS", "*").Strings()
	slices.Sort(keys)
	for range 2000 {
		pattern := draw(`aabc**?[[]]^-\`, 7)
		want := redis.Must("KEYS", pattern).Strings()
		slices.Sort(want)
		got := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return pattern != "*" && !glob.Match(pattern, key) })
		if !slices.Equal(got, want) {
			t.Fatalf("%q matches %q, but in Redis %q", pattern, got, want)
		}
	}
}
