package geo

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// The expected texts are what redis-server 7.0.15 answers.
func TestScoresAndDigitsAreThoseOfRedis(t *testing.T) {
	for point, want := range map[Point]string{
		{-9.1393, 38.7223}:          "1966377783327353 -9.13930267095565796 38.72230020357074665 eycs210vwz0",
		{151.2093, -33.8688}:        "3252046221964352 151.20929986238479614 -33.86880091934155956 r3gx2f77bj0",
		{0, 0}:                      "3377699720527872 0.00000268220901489 0.00000126736058093 s0000000000",
		{MaxLongitude, MaxLatitude}: "13510798882111488 180.00000000000000000 85.05112877999999910 bp05b5048p0",
	} {
		stored := FromScore(point.Score())
		got := fmt.Sprintf("%.0f %.17f %.17f %s", point.Score(), stored.Longitude, stored.Latitude, stored.AppendGeohash(nil))
		if got != want {
			t.Errorf("%v: got %s, want %s", point, got, want)
		}
	}
	if got := fmt.Sprintf("%.4f", Distance(FromScore(1966377783327353), FromScore(3252046221964352))); got != "18182453.1192" {
		t.Errorf("from Lisbon to Sydney is %s m", got)
	}
}

func TestCoverHoldsEveryPointOfTheShape(t *testing.T) {
	random, found := rand.New(rand.NewPCG(1, 2)), 0
	between := func(edge float64) float64 { return (2*random.Float64() - 1) * edge }
	for range 3000 {
		reach := float64(int(1) << random.IntN(20))
		shape := Shape{Point{between(180), between(70)}, random.IntN(2) == 0, reach, 2 * reach, reach}
		cover, degrees := shape.Cover(), 3*reach/111e3
		for range 50 {
			point := Point{shape.Center.Longitude + between(degrees), shape.Center.Latitude + between(degrees/2)}
			if !point.OnMap() {
				continue
			}
			score := point.Score()
			if _, inside := shape.Locate(FromScore(score)); inside {
				found++
				if !slices.ContainsFunc(cover, func(r ScoreRange) bool { return r.Min <= score && score < r.Max }) {
					t.Fatalf("%+v: the cover misses %v", shape, point)
				}
			}
		}
	}
	if found < 10000 {
		t.Errorf("only %d points were inside", found)
	}
}
