package differential

import (
	"maps"
	"slices"
	"strings"

	"shoal/internal/resp"
)

// registerTwice runs a family of collection commands on small values, and again
// after setup has made them large enough to span several chunks.
func registerTwice(family Family, args []string, setup ...string) bool {
	family.Words = maps.Clone(family.Words)
	if family.Words == nil {
		family.Words = map[string]Vocabulary{}
	}
	family.Words["numbered"] = Prefixed("m", Between(0, 600))
	family.Words["whole"] = Between(-300, 300)
	family.Words["picks"] = Mostly(Between(-6, 6), Mostly(OneOf("40", "-40", "1000", "9223372036854775807", "-9223372036854775808"), NotIntegers))
	family.Words["scan-option"] = Mostly(OneOf("COUNT"), OneOf("TYPE", "count", "NOVALUES"))
	family.Words["cursor"] = Mostly(OneOf("0"), OneOf("x", " 0", "1.5", "18446744073709551616"))
	Register(family)

	family.Name += "-large"
	family.Args = slices.Concat(family.Args, args)
	family.Setup = slices.Concat(family.Setup, setup)
	family.Words = maps.Clone(family.Words)
	for _, name := range []string{"member", "field"} {
		family.Words[name] = either(standardWords[name], family.Words["numbered"])
	}
	family.Words["index"] = either(standardWords["index"], family.Words["whole"])
	family.Words["count"] = Mostly(standardWords["count"], Between(0, 150))
	return Register(family)
}

// either draws from one of the vocabularies.
func either(vocabularies ...Vocabulary) Vocabulary {
	return func(source *Source) string { return vocabularies[source.IntN(len(vocabularies))](source) }
}

// filled is a template for a command with the same arguments drawn many times over.
func filled(command, arguments string, times int) string {
	return command + strings.Repeat(" "+arguments, times)
}

// namedKey always draws the same key.
func namedKey(name string) Vocabulary {
	return func(source *Source) string { return source.KeyPrefix + name }
}

// withKeys adds a vocabulary for each of the key names, which draws that key.
func withKeys(names string, words map[string]Vocabulary) map[string]Vocabulary {
	for name := range strings.FieldsSeq(names) {
		words[name] = namedKey(name)
	}
	return words
}

// damagedAfter skips commands in which junk comes some way after an argument that ends in word.
func damagedAfter(word string) func(args []string) bool {
	return func(args []string) bool {
		index := slices.IndexFunc(args, func(arg string) bool { return strings.HasSuffix(arg, word) })
		return index >= 0 && slices.ContainsFunc(args[index:], func(arg string) bool { return strings.HasSuffix(arg, "junk") })
	}
}

// orderedWhileFlat makes order matter for keys named "flat", which the families keep in a flat encoding.
func orderedWhileFlat(comparer Comparer) Comparer {
	return func(args []string, got, want resp.Value) bool {
		return len(args) > 1 && !strings.Contains(args[1], "flat") && comparer(args, got, want)
	}
}

// wholeScan compares scans that finish in one step, whose elements come in groups of width.
func wholeScan(width int) Comparer {
	return orderedWhileFlat(func(_ []string, got, want resp.Value) bool {
		return len(got.Elements) == 2 && len(want.Elements) == 2 && Equal(got.Elements[0], want.Elements[0]) &&
			Equal(Sorted(got.Elements[1], width), Sorted(want.Elements[1], width))
	})
}
