package differential

import (
	"strconv"
	"strings"
)

// around draws a number within spread of one of the centers.
func around(spread float64, centers ...float64) Vocabulary {
	return func(source *Source) string {
		return strconv.FormatFloat(centers[source.IntN(len(centers))]+spread*(2*source.Float64()-1), 'f', 5, 64)
	}
}

// STOREDIST is followed by a removal, because the last digits of a stored
// distance depend on the sine function. The black-box tests compare those.
var _ = registerTwice(Family{
	Name: "geo",
	Templates: []string{
		"8x GEOADD <places> (<longitude> <latitude> <member>)...",
		"2x GEOADD <places> [NX|XX] [CH] [XX] (<longitude> <latitude> <member>)...",
		"3x (GEOPOS|GEOHASH) <places> [<member>...]",
		"2x GEODIST <places> <member> <member> [<unit>] [<unit>]",
		"6x (GEORADIUS <places> <longitude> <latitude>|GEORADIUSBYMEMBER <places> <member>) <length> <unit> " + geoOptions + " [STORE <places>]",
		"3x (GEORADIUS_RO <places> <longitude> <latitude>|GEORADIUSBYMEMBER_RO <places> <member>) <length> <unit> " + geoOptions + " [ANY|STORE <places>]",
		"8x GEOSEARCH <places> " + geoArea + " " + geoOptions,
		"2x GEOSEARCH <places> [ASC|FROMMEMBER <member>|BYRADIUS 1 m|STOREDIST] (FROMLONLAT 1 1|BYBOX 1 1 m|COUNT 1 ANY) [" + geoArea + "]",
		"2x GEOSEARCHSTORE <places> <places> " + geoArea + " [ASC|DESC] [COUNT <count> [ANY]|WITHDIST]",
		"GEOSEARCHSTORE <distances> <places> " + geoArea + " STOREDIST ; ZREMRANGEBYSCORE <distances> -inf +inf",
	},
	Words: map[string]Vocabulary{
		"places":    Mostly(either(namedKey("places0"), namedKey("places1")), either(namedKey("list0"), namedKey("none"))),
		"first":     namedKey("places0"),
		"distances": namedKey("distances"),
		"longitude": Mostly(around(1, 13, 13, 13, -179, 179, 0), either(around(180, 0), OneOf("180", "-180", "180.1", "x", "inf"))),
		"latitude":  Mostly(around(1, 38, 38, 38, -70, 84, 0), either(around(85, 0), OneOf("85.05112878", "-85.05112878", "86", ""))),
		"anywhere":  around(85, 0),
		"nearby":    around(2, 13),
		"northerly": around(2, 38),
		"length":    Mostly(OneOf("1", "50", "100", "200", "1000", "5000", "30000", "100000"), OneOf("0", "-1", "x", "inf", "0.5")),
		"unit":      Mostly(OneOf("km", "km", "KM", "mi"), OneOf("m", "ft", "yd")),
	},
	// Damage could turn the key that takes distances into one that is not removed.
	Skip: func(args []string) bool {
		return len(args) > 2 && args[len(args)-1] == "STOREDIST" && strings.HasSuffix(args[1], "junk")
	},
}, nil, filled("GEOADD <first>", "(<nearby> <northerly>|<anywhere> <anywhere>) <numbered>", 400))

const (
	geoArea    = "(FROMLONLAT <longitude> <latitude>|FROMMEMBER <member>) (BYRADIUS <length>|BYBOX <length> <length>) <unit>"
	geoOptions = "[WITHCOORD] [WITHDIST] [WITHHASH] [ASC|DESC] [COUNT <count> [ANY]]"
)
