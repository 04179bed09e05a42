package commands

import (
	"bytes"
	"fmt"
	"math"
	"strconv"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/datatype/geo"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"geoadd":  geoadd,
	"geopos":  askEach(replyPosition),
	"geohash": askEach(replyGeohash),
	"geodist": geodist,
})

// pointArgs reads a longitude and a latitude.
func pointArgs(c *engine.Call, args [][]byte) (point geo.Point, ok bool) {
	if point.Longitude, ok = floatArg(c, args[0]); ok {
		point.Latitude, ok = floatArg(c, args[1])
	}
	if ok && !point.OnMap() {
		c.Error("ERR invalid longitude,latitude pair " + degreesText(point.Longitude) + "," + degreesText(point.Latitude))
		return point, false
	}
	return point, ok
}

func degreesText(degrees float64) string {
	if math.IsInf(degrees, 0) {
		return string(resp.AppendDouble(nil, degrees))
	}
	return fmt.Sprintf("%f", degrees)
}

// unitArg reads a unit of length, and returns it in metres.
func unitArg(c *engine.Call, arg []byte) (metres float64, ok bool) {
	switch {
	case is(arg, "m"):
		return 1, true
	case is(arg, "km"):
		return 1000, true
	case is(arg, "ft"):
		return 0.3048, true
	case is(arg, "mi"):
		return 1609.34, true
	}
	c.Error("ERR unsupported unit provided. please use M, KM, FT, MI")
	return 0, false
}

// replyPoint replies with coordinates of up to 17 decimals, which is more than Double gives.
func replyPoint(c *engine.Call, point geo.Point) {
	c.Array(2)
	for _, degrees := range [...]float64{point.Longitude, point.Latitude} {
		var room [32]byte
		text := bytes.TrimRight(strconv.AppendFloat(room[:0], degrees, 'f', 17, 64), "0")
		if text = bytes.TrimSuffix(text, []byte(".")); c.RESP3() {
			c.Buf = append(append(append(c.Buf, byte(resp.KindDouble)), text...), "\r\n"...)
		} else {
			c.Bulk(text)
		}
	}
}

func replyDistance(c *engine.Call, distance float64) {
	var room [32]byte
	c.Bulk(strconv.AppendFloat(room[:0], distance, 'f', 4, 64))
}

func geoadd(c *engine.Call) {
	var options addOptions
	args := c.Args[2:]
	for len(args) > 0 && (is(args[0], "nx") || is(args[0], "xx") || is(args[0], "ch")) {
		options.take(args[:1])
		args = args[1:]
	}
	if len(args) == 0 || len(args)%3 != 0 || options.onlyNew && options.onlyExisting {
		c.Error(errSyntax)
		return
	}
	var room [8]scoredMember
	members := room[:0]
	for ; len(args) > 0; args = args[3:] {
		point, ok := pointArgs(c, args)
		if !ok {
			return
		}
		members = append(members, scoredMember{args[2], point.Score()})
	}
	addMembers(c, members, options)
}

func replyPosition(c *engine.Call, set *datatype.SortedSet, member []byte) {
	if score, found := scoreOf(set, member); found {
		replyPoint(c, geo.FromScore(score))
	} else {
		c.NullArray()
	}
}

func replyGeohash(c *engine.Call, set *datatype.SortedSet, member []byte) {
	if score, found := scoreOf(set, member); found {
		var room [16]byte
		c.Bulk(geo.FromScore(score).AppendGeohash(room[:0]))
	} else {
		c.Null()
	}
}

func geodist(c *engine.Call) {
	var ok bool
	unit := 1.0
	if len(c.Args) > 5 {
		c.Error(errSyntax)
		return
	}
	if len(c.Args) == 5 {
		if unit, ok = unitArg(c, c.Args[4]); !ok {
			return
		}
	}
	set, ok := engine.Read[*datatype.SortedSet](c, c.Args[1])
	if !ok {
		return
	}
	from, foundFrom := scoreOf(set, c.Args[2])
	to, foundTo := scoreOf(set, c.Args[3])
	if foundFrom && foundTo {
		replyDistance(c, geo.Distance(geo.FromScore(from), geo.FromScore(to))/unit)
	} else {
		c.Null()
	}
}
