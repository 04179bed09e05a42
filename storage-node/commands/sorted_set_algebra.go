package commands

import (
	"cmp"
	"iter"
	"math"
	"slices"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"zunion":      combination{weighted: true}.replying((*combination).union),
	"zinter":      combination{weighted: true}.replying((*combination).intersection),
	"zdiff":       combination{}.replying((*combination).difference),
	"zunionstore": combination{weighted: true}.storing((*combination).union),
	"zinterstore": combination{weighted: true}.storing((*combination).intersection),
	"zdiffstore":  combination{}.storing((*combination).difference),
	"zintercard":  zintercard,
})

// operand is a sorted set, or a set whose members all score 1.
type operand struct {
	datatype.Object
	weight float64
}

func (o operand) all(yield func(member []byte, score float64) bool) {
	switch set := o.Object.(type) {
	case *datatype.SortedSet:
		set.All()(yield)
	case *datatype.Set:
		set.All()(func(member []byte) bool { return yield(member, 1) })
	}
}

func (o operand) score(member []byte) (score float64, found bool) {
	if set, isSet := o.Object.(*datatype.Set); isSet {
		return 1, set.Contains(member)
	}
	return o.Object.(*datatype.SortedSet).Score(member)
}

type aggregation uint8

const (
	aggregateSum aggregation = iota
	aggregateMin
	aggregateMax
)

func (a aggregation) apply(total, score float64) float64 {
	switch {
	case a == aggregateSum:
		return zeroIfNaN(total + score)
	case a == aggregateMin && score < total, a == aggregateMax && score > total:
		return score
	}
	return total
}

// zeroIfNaN settles what opposite infinities add up to, and what infinity weighs at 0.
func zeroIfNaN(score float64) float64 {
	if math.IsNaN(score) {
		return 0
	}
	return score
}

// combination is a union, intersection or difference of sorted sets.
type combination struct {
	// These say which options the command takes.
	weighted, scored, limited bool

	operands    []operand
	aggregation aggregation
	withScores  bool
	limit       int
}

// largeEncoding is for results. They are built large, where a member costs least, and flattened if they are stored.
var largeEncoding datatype.Limits

func (form combination) replying(combine func(*combination) *datatype.SortedSet) engine.Handler {
	form.scored = true
	return func(c *engine.Call) {
		if request := form; request.parse(c, c.Args[1:]) {
			result := combine(&request)
			replyRanks(c, result, 0, result.Len(), false, request.withScores)
		}
	}
}

func (form combination) storing(combine func(*combination) *datatype.SortedSet) engine.Handler {
	return func(c *engine.Call) {
		if request := form; request.parse(c, c.Args[2:]) {
			result := combine(&request)
			result.Flatten(&c.Settings.Limits)
			storeResult(c, c.Args[1], result, engine.EventSortedSet, c.Spec.Name)
		}
	}
}

func zintercard(c *engine.Call) {
	request := combination{limited: true}
	if !request.parse(c, c.Args[1:]) {
		return
	}
	count := 0
	for range request.common() {
		if count++; count == request.limit {
			break
		}
	}
	c.Int(int64(count))
}

// parse reads "numkeys key... options..." and looks the keys up.
func (r *combination) parse(c *engine.Call, args [][]byte) bool {
	keyCount, ok := intArg(c, args[0])
	switch {
	case !ok:
		return false
	case keyCount < 1:
		c.Error("ERR at least 1 input key is needed for '" + c.Spec.Name + "' command")
		return false
	case keyCount > int64(len(args)-1):
		c.Error(errSyntax)
		return false
	}
	r.operands = make([]operand, keyCount)
	for index, key := range args[1 : 1+keyCount] {
		switch entry := c.Lookup(key); {
		case entry == nil:
			r.operands[index] = operand{datatype.NewSet(), 1}
		case entry.Kind() == datatype.KindSet || entry.Kind() == datatype.KindSortedSet:
			r.operands[index] = operand{entry.Object(), 1}
		default:
			c.Error(engine.WrongType)
			return false
		}
	}
	for args = args[1+keyCount:]; ok && len(args) > 0; {
		args, ok = r.parseOption(c, args[0], args[1:])
	}
	return ok
}

func (r *combination) parseOption(c *engine.Call, option []byte, args [][]byte) (rest [][]byte, ok bool) {
	switch {
	case is(option, "weights") && r.weighted && len(args) >= len(r.operands):
		for index := range r.operands {
			if r.operands[index].weight, ok = resp.ParseFloat(args[index]); !ok {
				c.Error("ERR weight value is not a float")
				return nil, false
			}
		}
		return args[len(r.operands):], true
	case is(option, "aggregate") && r.weighted && len(args) > 0:
		for index, name := range [...]string{aggregateSum: "sum", aggregateMin: "min", aggregateMax: "max"} {
			if is(args[0], name) {
				r.aggregation = aggregation(index)
				return args[1:], true
			}
		}
	case is(option, "withscores") && r.scored:
		r.withScores = true
		return args, true
	case is(option, "limit") && r.limited && len(args) > 0:
		r.limit, ok = countArg(c, args[0], 0, errNegativeLimit)
		return args[1:], ok
	}
	c.Error(errSyntax)
	return nil, false
}

// sortOperands puts the smallest first. That is also the order in which Redis adds scores, which shows in their last digits.
func (r *combination) sortOperands() {
	slices.SortStableFunc(r.operands, func(a, b operand) int { return cmp.Compare(a.Len(), b.Len()) })
}

func (r *combination) union() *datatype.SortedSet {
	r.sortOperands()
	union := datatype.NewSortedSet()
	for _, operand := range r.operands {
		for member, score := range operand.all {
			score = zeroIfNaN(score * operand.weight)
			if total, found := union.Score(member); found {
				if score = r.aggregation.apply(total, score); math.Signbit(score) != math.Signbit(total) {
					union.Remove(member) // Add would take 0 and -0 for the same score.
				}
			}
			union.Add(member, score, &largeEncoding)
		}
	}
	return union
}

func (r *combination) intersection() *datatype.SortedSet {
	intersection := datatype.NewSortedSet()
	for member, score := range r.common() {
		intersection.Add(member, score, &largeEncoding)
	}
	return intersection
}

// common yields the members that every operand has, with their aggregated scores.
func (r *combination) common() iter.Seq2[[]byte, float64] {
	r.sortOperands()
	return func(yield func([]byte, float64) bool) {
	members:
		for member, score := range r.operands[0].all {
			total := zeroIfNaN(score * r.operands[0].weight)
			for _, other := range r.operands[1:] {
				score, found := other.score(member)
				if !found {
					continue members
				}
				total = r.aggregation.apply(total, float64(score*other.weight))
			}
			if !yield(member, total) {
				return
			}
		}
	}
}

func (r *combination) difference() *datatype.SortedSet {
	first, others, elements := r.operands[0], r.operands[1:], 0
	for _, operand := range r.operands {
		elements += operand.Len()
	}
	subtract := subtractionIsCheaper(first.Len()*len(r.operands), elements)
	difference := datatype.NewSortedSet()
	for member, score := range first.all {
		has := func(other operand) bool {
			_, found := other.score(member)
			return found
		}
		if subtract || !slices.ContainsFunc(others, has) {
			difference.Add(member, score, &largeEncoding)
		}
	}
	if subtract {
		for _, other := range others {
			for member := range other.all {
				difference.Remove(member)
			}
		}
	}
	return difference
}
