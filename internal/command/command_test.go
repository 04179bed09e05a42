package command_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"shoal/internal/command"
)

func words(line string) [][]byte { return bytes.Split([]byte(line), []byte(" ")) }

func TestEveryRowIsFoundAndComplete(t *testing.T) {
	for id, spec := range command.All() {
		if got := command.Lookup(words(spec.Title())); got != spec || spec.ID != id {
			t.Errorf("%s: Lookup gave %v, and its ID is %d at %d", spec.Name, got, spec.ID, id)
		}
		if spec.Route <= command.SplitByKey && spec.KeySpecs == nil {
			t.Errorf("%s has no keys and no route", spec.Name)
		}
		fansOut := spec.Route == command.SplitByKey || spec.Route == command.ToAllMasters || spec.Route == command.ToAllNodes
		if fansOut != (spec.Merge != command.MergeNone) {
			t.Errorf("%s: its route and its way to merge do not fit", spec.Name)
		}
		if !strings.HasSuffix(spec.Summary, ".") || spec.Arity == 0 {
			t.Errorf("%s lacks a summary or an arity", spec.Name)
		}
	}
}

func TestLookupRefusesNearMisses(t *testing.T) {
	for _, line := range []string{"", "ge", "gett", "\x00get", "get\x00", "client|list", "list", "client get", "Xincrbyfloat", "jncrbyfloat"} {
		if spec := command.Lookup(words(line)); spec != nil {
			t.Errorf("%q was taken for %s", line, spec.Name)
		}
	}
}

func TestOnlyTheProxyKnowsSentinel(t *testing.T) {
	if _, errText := command.Resolve(words("SENTINEL masters")); !strings.HasPrefix(errText, "ERR unknown command 'SENTINEL'") {
		t.Errorf("a node answers %q", errText)
	}
	if spec, errText := command.Proxy.Resolve(words("SENTINEL masters")); spec == nil {
		t.Errorf("the proxy answers %q", errText)
	}
}

func TestKeysAreThoseThatTheCommandUses(t *testing.T) {
	for line, want := range map[string][]int{
		"XREADGROUP GROUP streams streams STREAMS a b 0 0": {5, 6},
		"XREAD STREAMS streams 0":                          {2},
		"XREAD STREAMS a b 0":                              nil,
		"SORT a BY store GET store":                        {1},
		"SORT a STORE b STORE get":                         {1, 5},
		"GEORADIUS a 0 0 1 m STORE b STOREDIST c":          {1, 9},
		"GEORADIUSBYMEMBER a store 1 m ASC":                {1},
		"MIGRATE h 1  0 0 AUTH keys KEYS a b":              {9, 10},
		"MIGRATE h 1  0 0 KEY\u017f a":                     {7},
		"MIGRATE h 1  0 0 KEYS\x00 a":                      {7},
		"SORT a STORE\x00x b":                              {1, 3},
		"SORT a STORE b BY\x00 store ALPHA":                {1, 3},
		"XREAD COUNT\x00 1 STREAMS\x00 a 0":                {4},
		"GEORADIUS a 0 0 1 m STOREDIST\x00 b":              {1, 7},
		"ZUNIONSTORE a 3 b":                                {1},
		"EVAL s 99999999999999999999999 a":                 nil,
		"EVAL s -1 a":                                      nil,
		"SSUBSCRIBE a b":                                   {1, 2},
	} {
		args := words(line)
		if got := command.Lookup(args).Keys(args, nil); !slices.Equal(got, want) {
			t.Errorf("%s: keys at %v, want %v", line, got, want)
		}
	}
}

func TestRenames(t *testing.T) {
	var renames *command.Renames
	for _, pair := range [][2]string{{"FLUSHALL", ""}, {"config", "Secret"}, {"get", "flushall"}} {
		var err error
		if renames, err = renames.With(pair[0], pair[1]); err != nil {
			t.Fatal(err)
		}
	}
	for line, want := range map[string]string{"SECRET get a": "config get a", "FlushAll a": "get a", "set a b": "set a b"} {
		args := words(line)
		if _, errText := renames.Resolve(args); errText != "" || string(bytes.Join(args, []byte(" "))) != want {
			t.Errorf("%s became %q, with error %q", line, args, errText)
		}
	}
	if spec, errText := renames.Resolve(words("CONFIG get a")); spec != nil || !strings.HasPrefix(errText, "ERR unknown command 'CONFIG'") {
		t.Errorf("the old name gives %q", errText)
	}
	for _, pair := range [][2]string{{"config", "x"}, {"nothing", "x"}, {"set", "secret"}, {"set", "del"}} {
		if _, err := renames.With(pair[0], pair[1]); err == nil {
			t.Errorf("renaming %q was accepted", pair)
		}
	}
}

func TestHotPathAllocatesNothing(t *testing.T) {
	into := make([]int, 0, 8)
	for _, line := range []string{"GET a", "MSET a 1 b 2", "XREAD COUNT 1 STREAMS a 0", "object ENCODING a", "EVALSHA x 2 a b"} {
		args := words(line)
		if allocations := testing.AllocsPerRun(10, func() {
			spec, _ := command.Resolve(args)
			into = spec.Keys(args, into[:0])
		}); allocations != 0 {
			t.Errorf("%s: %v allocations", line, allocations)
		}
	}
}

func FuzzKeys(f *testing.F) {
	for _, spec := range command.All() {
		if spec.KeySpecs != nil {
			f.Add(spec.Title())
			f.Add(spec.Title() + " 2 2 a b streams store keys")
		}
	}
	f.Fuzz(func(t *testing.T, line string) {
		args := words(line)
		spec, _ := command.Resolve(args)
		if spec == nil {
			return
		}
		for _, position := range spec.Keys(args, nil) {
			if position < 1 || position >= len(args) || spec.KeyFlagsAt(args, position) == 0 {
				t.Fatalf("a key at %d of %d arguments, or with no flags", position, len(args))
			}
		}
	})
}

func BenchmarkLookupAndKeys(b *testing.B) {
	args, into := words("GET key"), make([]int, 0, 1)
	for b.Loop() {
		into = command.Lookup(args).Keys(args, into[:0])
	}
}
