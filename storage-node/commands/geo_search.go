package commands

import (
	"cmp"
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/datatype/geo"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"georadius":            georadius,
	"georadius_ro":         georadius,
	"georadiusbymember":    georadiusByMember,
	"georadiusbymember_ro": georadiusByMember,
	"geosearch":            geosearch,
	"geosearchstore":       geosearchstore,
})

// geoQuery is a search. Its parsing methods reply with an error if they return false.
type geoQuery struct {
	set   *datatype.SortedSet // nil if the key is missing
	shape geo.Shape
	unit  float64 // in metres

	flexible                        bool // options give the shape, as in GEOSEARCH
	fromMember, fromPoint, hasShape bool

	withDistance, withScore, withPoint bool
	order                              int // 1 for nearest first, -1 for farthest first
	count                              int // 0 is no limit
	anyWillDo                          bool

	stores, storesDistance bool
	target                 []byte
}

func georadius(c *engine.Call) {
	var q geoQuery
	if q.open(c, c.Args[1]) && q.parseCenter(c, c.Args[2:]) && q.parseRadius(c, c.Args[4:]) {
		q.run(c, c.Args[6:], "georadiusstore")
	}
}

func georadiusByMember(c *engine.Call) {
	var q geoQuery
	// Redis reads neither the member nor the radius when the key is missing.
	if q.open(c, c.Args[1]) && (q.set == nil || q.parseMember(c, c.Args[2]) && q.parseRadius(c, c.Args[3:])) {
		q.run(c, c.Args[5:], "georadiusstore")
	}
}

func geosearch(c *engine.Call) {
	if q := (geoQuery{flexible: true}); q.open(c, c.Args[1]) {
		q.run(c, c.Args[2:], "")
	}
}

func geosearchstore(c *engine.Call) {
	if q := (geoQuery{flexible: true, stores: true, target: c.Args[1]}); q.open(c, c.Args[2]) {
		q.run(c, c.Args[3:], "geosearchstore")
	}
}

func (q *geoQuery) open(c *engine.Call, key []byte) (ok bool) {
	q.set, ok = engine.Read[*datatype.SortedSet](c, key)
	return ok
}

func (q *geoQuery) parseCenter(c *engine.Call, args [][]byte) (ok bool) {
	q.fromPoint = true
	q.shape.Center, ok = pointArgs(c, args)
	return ok
}

func (q *geoQuery) parseMember(c *engine.Call, member []byte) bool {
	score, found := scoreOf(q.set, member)
	if !found && q.set != nil {
		c.Error("ERR could not decode requested zset member")
		return false
	}
	q.fromMember, q.shape.Center = true, geo.FromScore(score)
	return true
}

func (q *geoQuery) parseRadius(c *engine.Call, args [][]byte) bool {
	radius, ok := resp.ParseFloat(args[0])
	switch {
	case !ok:
		c.Error("ERR need numeric radius")
	case radius < 0:
		c.Error("ERR radius cannot be negative")
	default:
		q.unit, ok = unitArg(c, args[1])
		q.hasShape, q.shape.Radius = true, radius*q.unit
		return ok
	}
	return false
}

func (q *geoQuery) parseBox(c *engine.Call, args [][]byte) (ok bool) {
	width, widthOK := resp.ParseFloat(args[0])
	height, heightOK := resp.ParseFloat(args[1])
	switch {
	case !widthOK:
		c.Error("ERR need numeric width")
	case !heightOK:
		c.Error("ERR need numeric height")
	case width < 0 || height < 0:
		c.Error("ERR height or width cannot be negative")
	default:
		q.unit, ok = unitArg(c, args[2])
		q.hasShape, q.shape.IsBox, q.shape.Width, q.shape.Height = true, true, width*q.unit, height*q.unit
	}
	return ok
}

// parseOption reads one option, and returns how many arguments it has.
func (q *geoQuery) parseOption(c *engine.Call, option []byte, args [][]byte) (taken int, ok bool) {
	switch {
	case is(option, "withdist"):
		q.withDistance = true
	case is(option, "withhash"):
		q.withScore = true
	case is(option, "withcoord"):
		q.withPoint = true
	case is(option, "any"):
		q.anyWillDo = true
	case is(option, "asc"):
		q.order = 1
	case is(option, "desc"):
		q.order = -1
	case is(option, "count") && len(args) > 0:
		count, ok := intArg(c, args[0])
		if q.count = int(count); ok && count <= 0 {
			c.Error("ERR COUNT must be > 0")
		}
		return 1, ok && count > 0
	case q.flexible:
		return q.parseSearchOption(c, option, args)
	case (is(option, "store") || is(option, "storedist")) && len(args) > 0 && c.Spec.Is(command.Write):
		q.stores, q.storesDistance, q.target = true, is(option, "storedist"), args[0]
		return 1, true
	default:
		c.Error(errSyntax)
		return 0, false
	}
	return 0, true
}

func (q *geoQuery) parseSearchOption(c *engine.Call, option []byte, args [][]byte) (taken int, ok bool) {
	switch {
	case is(option, "storedist") && q.stores:
		q.storesDistance = true
		return 0, true
	case is(option, "frommember") && len(args) > 0 && !q.fromPoint:
		return 1, q.parseMember(c, args[0])
	case is(option, "fromlonlat") && len(args) > 1 && !q.fromMember:
		return 2, q.parseCenter(c, args)
	case is(option, "byradius") && len(args) > 1 && !q.shape.IsBox:
		return 2, q.parseRadius(c, args)
	case is(option, "bybox") && len(args) > 2 && (q.shape.IsBox || !q.hasShape):
		return 3, q.parseBox(c, args)
	}
	c.Error(errSyntax)
	return 0, false
}

// fault returns what is wrong with the options as a whole, if anything.
func (q *geoQuery) fault(name []byte) string {
	const incompatible = " is not compatible with WITHDIST, WITHHASH and WITHCOORD options"
	switch {
	case q.stores && q.details() > 0 && q.flexible:
		return "ERR GEOSEARCHSTORE" + incompatible
	case q.stores && q.details() > 0:
		return "ERR STORE option in GEORADIUS" + incompatible
	case q.flexible && !q.fromMember && !q.fromPoint:
		return "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for " + string(name)
	case q.flexible && !q.hasShape:
		return "ERR exactly one of BYRADIUS and BYBOX can be specified for " + string(name)
	case q.anyWillDo && q.count == 0:
		return "ERR the ANY argument requires COUNT argument"
	}
	return ""
}

// details is how many things are told of each member besides its name.
func (q *geoQuery) details() (count int) {
	for _, wanted := range [...]bool{q.withDistance, q.withScore, q.withPoint} {
		if wanted {
			count++
		}
	}
	return count
}

func (q *geoQuery) run(c *engine.Call, options [][]byte, event string) {
	for len(options) > 0 {
		taken, ok := q.parseOption(c, options[0], options[1:])
		if !ok {
			return
		}
		options = options[1+taken:]
	}
	if fault := q.fault(c.Args[0]); fault != "" {
		c.Error(fault)
		return
	}
	places := q.find()
	if q.count > 0 && q.order == 0 && !q.anyWillDo {
		q.order = 1
	}
	if q.order != 0 {
		slices.SortFunc(places, func(a, b place) int {
			return cmp.Or(q.order*cmp.Compare(a.distance, b.distance), a.arrival-b.arrival)
		})
	}
	if q.count > 0 {
		places = places[:min(q.count, len(places))]
	}
	if q.stores {
		q.store(c, places, event)
	} else {
		q.reply(c, places)
	}
}

// place is a member that a search found.
type place struct {
	scoredMember
	distance float64 // in metres
	arrival  int     // orders places that are equally far
}

func (q *geoQuery) find() (places []place) {
	if q.set == nil {
		return nil
	}
	for _, scores := range q.shape.Cover() {
		start, end := q.set.CountBelowScore(scores.Min, false), q.set.CountBelowScore(scores.Max, false)
		for member, score := range q.set.Range(start, end, false) {
			if distance, inside := q.shape.Locate(geo.FromScore(score)); inside {
				places = append(places, place{scoredMember{member, score}, distance, len(places)})
				if q.anyWillDo && len(places) == q.count {
					return places
				}
			}
		}
	}
	return places
}

func (q *geoQuery) reply(c *engine.Call, places []place) {
	c.Array(len(places))
	details := q.details()
	for _, found := range places {
		if details > 0 {
			c.Array(1 + details)
		}
		c.Bulk(found.member)
		if q.withDistance {
			replyDistance(c, found.distance/q.unit)
		}
		if q.withScore {
			c.Int(int64(found.score))
		}
		if q.withPoint {
			replyPoint(c, geo.FromScore(found.score))
		}
	}
}

// store keeps the result. Its effect is the content, because another machine's sines may round differently.
func (q *geoQuery) store(c *engine.Call, places []place, event string) {
	result := datatype.NewSortedSet()
	for _, found := range places {
		if q.storesDistance {
			found.score = found.distance / q.unit
		}
		result.Add(found.member, found.score, &c.Settings.Limits)
	}
	storeContent(c, q.target, result, engine.EventSortedSet, event)
}
