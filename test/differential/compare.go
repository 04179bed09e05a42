package differential

import (
	"math"
	"slices"
	"strings"

	"shoal/internal/resp"
)

// Comparer reports whether the subject's reply, got, is as good as Redis's,
// want. It is asked only when the two differ.
type Comparer func(args []string, got, want resp.Value) bool

// Normalised compares what normalise makes of each reply.
func Normalised(normalise func(args []string, reply resp.Value) resp.Value) Comparer {
	return func(args []string, got, want resp.Value) bool {
		return Equal(normalise(args, got), normalise(args, want))
	}
}

// Equal reports whether two replies are the same, types included.
func Equal(a, b resp.Value) bool {
	return a.Kind == b.Kind && a.Null == b.Null && a.Text == b.Text && a.Int == b.Int && a.Format == b.Format &&
		slices.EqualFunc(a.Elements, b.Elements, Equal)
}

// Unordered accepts the same elements in any order.
func Unordered(_ []string, got, want resp.Value) bool { return Equal(Sorted(got, 1), Sorted(want, 1)) }

// UnorderedPairs accepts a map, or its flat RESP2 form, in any order.
func UnorderedPairs(_ []string, got, want resp.Value) bool {
	return Equal(Sorted(got, 2), Sorted(want, 2))
}

// SameShape accepts any content in the same types and lengths. Errors must be equal.
func SameShape(args []string, got, want resp.Value) bool {
	if got.Err() != nil {
		return Equal(got, want)
	}
	return got.Kind == want.Kind && got.Null == want.Null &&
		slices.EqualFunc(got.Elements, want.Elements, func(a, b resp.Value) bool { return SameShape(args, a, b) })
}

// SameKind accepts any reply of the same type, except a different error.
func SameKind(_ []string, got, want resp.Value) bool {
	return got.Kind == want.Kind && got.Null == want.Null && got.Err() == nil
}

// SameErrorCode accepts errors whose first words are the same.
func SameErrorCode(_ []string, got, want resp.Value) bool {
	return got.Err() != nil && want.Err() != nil && resp.Error(got.Text).Code() == resp.Error(want.Text).Code()
}

// Within accepts numbers, at any depth, that differ by at most tolerance.
// Negative integers are codes, as in TTL, and must be equal.
func Within(tolerance float64) Comparer {
	var near func(got, want resp.Value) bool
	near = func(got, want resp.Value) bool {
		switch {
		case got.Kind != want.Kind || got.Null != want.Null || got.Int < 0 || want.Int < 0:
			return Equal(got, want)
		case len(got.Elements)+len(want.Elements) > 0:
			return slices.EqualFunc(got.Elements, want.Elements, near)
		}
		return Equal(got, want) || math.Abs(got.Float()-want.Float()) <= tolerance
	}
	return func(_ []string, got, want resp.Value) bool { return near(got, want) }
}

// Sorted returns reply with its elements sorted in groups of width.
func Sorted(reply resp.Value, width int) resp.Value {
	groups := slices.Collect(slices.Chunk(reply.Elements, width))
	slices.SortFunc(groups, func(a, b []resp.Value) int { return strings.Compare(a[0].String(), b[0].String()) })
	reply.Elements = slices.Concat(groups...)
	return reply
}
