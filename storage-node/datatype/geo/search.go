package geo

import (
	"math"
	"slices"
)

// Shape is the area of a search: a circle, or a box whose sides follow the compass.
type Shape struct {
	Center Point
	IsBox  bool
	// Radius, Width and Height are in metres.
	Radius, Width, Height float64
}

// Locate returns the metres from the center to a point, and whether the point is inside.
func (s Shape) Locate(p Point) (distance float64, inside bool) {
	if !s.IsBox {
		distance = Distance(s.Center, p)
		return distance, distance <= s.Radius
	}
	if meridianDistance(p, s.Center) > s.Height/2 || Distance(p, Point{s.Center.Longitude, p.Latitude}) > s.Width/2 {
		return 0, false
	}
	return Distance(s.Center, p), true
}

// ScoreRange is the scores from Min up to, but not including, Max.
type ScoreRange struct{ Min, Max float64 }

// surroundings are steps east and north, in the order in which Redis reports unsorted results.
var surroundings = [...]struct{ east, north int }{
	{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1},
}

// Cover returns up to nine disjoint ranges that hold the points of the shape, and others besides:
// the cell of the center, in a grid about as coarse as the shape, and those around it that the shape reaches.
func (s Shape) Cover() []ScoreRange {
	southWest, northEast := s.bounds()
	middle := cellAt(s.Center, s.level())
	low, _ := middle.moved(-1, -1).corners()
	_, high := middle.moved(1, 1).corners()
	if middle.level > 1 && (low.Longitude > southWest.Longitude || low.Latitude > southWest.Latitude ||
		high.Longitude < northEast.Longitude || high.Latitude < northEast.Latitude) {
		middle = cellAt(s.Center, middle.level-1)
	}

	low, high = middle.corners()
	ranges := make([]ScoreRange, 0, len(surroundings))
	for _, step := range surroundings {
		outOfReach := step.east < 0 && low.Longitude < southWest.Longitude ||
			step.east > 0 && high.Longitude > northEast.Longitude ||
			step.north < 0 && low.Latitude < southWest.Latitude ||
			step.north > 0 && high.Latitude > northEast.Latitude
		if outOfReach && middle.level > 1 {
			continue
		}
		if scores := middle.moved(step.east, step.north).scores(); !slices.Contains(ranges, scores) {
			ranges = append(ranges, scores)
		}
	}
	return ranges
}

// level picks a grid whose cells are no smaller than the shape's reach from its center.
func (s Shape) level() int {
	const halfEquator = 20037726.37 // metres
	reach := s.Radius
	if s.IsBox {
		reach = math.Hypot(s.Width/2, s.Height/2)
	}
	if reach == 0 {
		return finestLevel
	}
	level := -1
	for ; reach < halfEquator; reach *= 2 {
		level++
	}
	// Cells narrow towards the poles.
	for _, latitude := range [...]float64{66, 80} {
		if math.Abs(s.Center.Latitude) > latitude {
			level--
		}
	}
	return max(1, min(level, finestLevel))
}

// bounds returns the corners of a box around the shape, which is widest on the side of the nearer pole.
func (s Shape) bounds() (southWest, northEast Point) {
	east, north := s.Radius, s.Radius
	if s.IsBox {
		east, north = s.Width/2, s.Height/2
	}
	north = north / earthRadius / radiansPerDegree
	east = east / earthRadius / math.Cos(radians(math.Abs(s.Center.Latitude)+north)) / radiansPerDegree
	return Point{s.Center.Longitude - east, s.Center.Latitude - north},
		Point{s.Center.Longitude + east, s.Center.Latitude + north}
}

// moved returns a neighbouring cell. The grid wraps around at its edges.
func (c cell) moved(east, north int) cell {
	mask := uint32(1)<<c.level - 1
	if east != 0 {
		c.column = (c.column + uint32(east)) & mask
	}
	if north != 0 {
		c.row = (c.row + uint32(north)) & mask
	}
	return c
}

func (c cell) scores() ScoreRange {
	shift := 2 * (finestLevel - c.level)
	return ScoreRange{float64(c.code() << shift), float64((c.code() + 1) << shift)}
}
