// Package geo is the arithmetic behind the geo commands: it turns points into
// sorted-set scores and back, measures distances, and says which scores a
// search must look at. It is pure, and its scores are the same as Redis's.
//
// The map is a grid of 2^26 by 2^26 cells. A score is the column and the row of
// a cell with their bits interleaved, so each cell of a coarser grid is one
// range of scores.
//
// Products are wrapped in float64() before they are added, which keeps the
// compiler from fusing the two steps and rounding differently on some processors.
package geo

import "math"

// The edges of the map, in degrees. It is the square that web maps show.
const (
	MaxLongitude = 180.0
	MaxLatitude  = 85.05112878
)

const (
	finestLevel      = 26
	earthRadius      = 6372797.560856 // metres
	radiansPerDegree = math.Pi / 180
)

// Point is a place, in degrees.
type Point struct{ Longitude, Latitude float64 }

// OnMap reports whether the point can be given a score.
func (p Point) OnMap() bool {
	return math.Abs(p.Longitude) <= MaxLongitude && math.Abs(p.Latitude) <= MaxLatitude
}

// Score returns the score of a point on the map.
func (p Point) Score() float64 { return float64(cellAt(p, finestLevel).code()) }

// FromScore returns the middle of the cell that a score names.
func FromScore(score float64) Point {
	code := uint64(int64(max(min(score, 1<<62), -1<<62)))
	southWest, northEast := cell{gather(code >> 1), gather(code), finestLevel}.corners()
	return Point{
		min((southWest.Longitude+northEast.Longitude)/2, MaxLongitude),
		min((southWest.Latitude+northEast.Latitude)/2, MaxLatitude),
	}
}

// AppendGeohash appends the standard 11-character geohash, whose grid reaches the poles.
// A score has bits for ten characters, so the last is always 0.
func (p Point) AppendGeohash(buffer []byte) []byte {
	const alphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	code := cell{column: gridIndex(p.Longitude, MaxLongitude, finestLevel), row: gridIndex(p.Latitude, 90, finestLevel)}.code()
	for shift := 2*finestLevel - 5; shift >= 0; shift -= 5 {
		buffer = append(buffer, alphabet[code>>shift&31])
	}
	return append(buffer, alphabet[0])
}

// Distance returns the metres between two points along a great circle.
func Distance(from, to Point) float64 {
	across := math.Sin((radians(to.Longitude) - radians(from.Longitude)) / 2)
	if across == 0 {
		return meridianDistance(from, to)
	}
	fromLatitude, toLatitude := radians(from.Latitude), radians(to.Latitude)
	along := math.Sin((toLatitude - fromLatitude) / 2)
	haversine := float64(along*along) + float64(math.Cos(fromLatitude)*math.Cos(toLatitude)*across*across)
	return 2 * earthRadius * math.Asin(min(math.Sqrt(haversine), 1))
}

// meridianDistance is the metres between the latitudes of two points.
func meridianDistance(from, to Point) float64 {
	return earthRadius * math.Abs(radians(to.Latitude)-radians(from.Latitude))
}

func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }

// cell is a square of the grid that has 2^level columns and rows.
type cell struct {
	column, row uint32
	level       int
}

func cellAt(p Point, level int) cell {
	return cell{gridIndex(p.Longitude, MaxLongitude, level), gridIndex(p.Latitude, MaxLatitude, level), level}
}

func gridIndex(degrees, edge float64, level int) uint32 {
	return uint32((degrees + edge) / (2 * edge) * float64(int(1)<<level))
}

func gridLine(index uint32, edge float64, level int) float64 {
	return float64(float64(index)/float64(int(1)<<level)*(2*edge)) - edge
}

func (c cell) corners() (southWest, northEast Point) {
	return Point{gridLine(c.column, MaxLongitude, c.level), gridLine(c.row, MaxLatitude, c.level)},
		Point{gridLine(c.column+1, MaxLongitude, c.level), gridLine(c.row+1, MaxLatitude, c.level)}
}

func (c cell) code() uint64 { return spread(c.column)<<1 | spread(c.row) }

// bitGroups[n] keeps every other group of 2^n bits.
var bitGroups = [...]uint64{
	0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f,
	0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff,
}

// spread moves bit n to bit 2n.
func spread(index uint32) uint64 {
	code := uint64(index)
	for size := len(bitGroups) - 2; size >= 0; size-- {
		code = (code | code<<(1<<size)) & bitGroups[size]
	}
	return code
}

// gather moves bit 2n to bit n.
func gather(code uint64) uint32 {
	code &= bitGroups[0]
	for size := range len(bitGroups) - 1 {
		code = (code | code>>(1<<size)) & bitGroups[size+1]
	}
	return uint32(code)
}
