package collections

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestScansReturnEveryStayingElementUnderWrites(t *testing.T) {
	const staying, passing = 2000, 400
	onBoth(t, func(s stage) {
		for _, family := range []struct{ add, remove, scan string }{
			{"HSET k # 1", "HDEL", "HSCAN"}, {"SADD k #", "SREM", "SSCAN"}, {"ZADD k 1 #", "ZREM", "ZSCAN"},
		} {
			add := func(prefix string, count int) {
				s.Pipeline(count, func(number int) []any {
					return []any{strings.Fields(strings.Replace(family.add, "#", prefix+strconv.Itoa(number), 1))}
				})
			}
			add("stays", staying)
			seen := map[string]bool{}
			for cursor, step := "", 0; cursor != "0"; step++ {
				reply := s.Must(family.scan, "k", max(cursor, "0"), "MATCH", "stays*", "COUNT", 200)
				cursor = reply.Elements[0].Text
				for _, element := range reply.Elements[1].Strings() {
					seen[element] = true
				}
				if step < 8 {
					add("passes"+strconv.Itoa(step)+":", passing)
				} else if step < 16 {
					s.Pipeline(passing, func(number int) []any {
						return []any{family.remove, "k", "passes" + strconv.Itoa(step-8) + ":" + strconv.Itoa(number)}
					})
				}
			}
			if delete(seen, "1"); len(seen) != staying {
				s.t.Errorf("%s returned %d of %d elements", family.scan, len(seen), staying)
			}
			s.run("DEL k")
		}
	})
}

func TestRandomElementsComeWithTheirOwnValues(t *testing.T) {
	onBoth(t, func(s stage) {
		for _, length := range []int{20, 600} {
			s.Pipeline(length, func(number int) []any { return []any{"HSET", "hash", number, number} })
			s.Pipeline(length, func(number int) []any { return []any{"ZADD", "sorted", number, number} })
			for _, command := range []string{"HRANDFIELD hash 15 WITHVALUES", "ZRANDMEMBER sorted 15 WITHSCORES"} {
				picks, distinct := s.Must(strings.Fields(command)).Strings(), map[string]bool{}
				for index := 0; index < len(picks); index += 2 {
					if picks[index] == picks[index+1] {
						distinct[picks[index]] = true
					}
				}
				if len(distinct) != 15 {
					s.t.Errorf("%s gave %q", command, picks)
				}
			}
		}
	})
}

func TestAGiantNegativeCountIsRefused(t *testing.T) {
	t.Parallel()
	s, long := newStage(t, harness.Shoal, "--proto-max-bulk-len", "1mb"), strings.Repeat("x", 1000)
	s.run("SADD set " + long + "; HSET hash a " + long + "; ZADD sorted 1 " + long)
	for _, form := range []string{"SRANDMEMBER set #", "HRANDFIELD hash # WITHVALUES", "ZRANDMEMBER sorted #"} {
		for _, count := range []string{"-4611686018427387903", "-2000"} {
			s.expect("-ERR the reply would be larger than proto-max-bulk-len...", strings.Replace(form, "#", count, 1))
		}
		if picks := s.Must(strings.Fields(strings.Replace(form, "#", "-500", 1))); len(picks.Elements) < 500 {
			t.Errorf("%s gave %d elements for -500", form, len(picks.Elements))
		}
	}
}

func TestStoredDistancesAreThoseOfRedis(t *testing.T) {
	t.Parallel()
	distancesOn := func(kind harness.Kind) (distances []float64) {
		s := newStage(t, kind)
		s.Pipeline(100, func(number int) []any { return []any{"GEOADD", "places", number, number*number%160 - 80, number} })
		s.expect("100", "GEOSEARCHSTORE distances places FROMLONLAT 10 20 BYRADIUS 20000 km STOREDIST")
		for number := range 100 {
			distances = append(distances, s.Must("ZSCORE", "distances", number).Float())
		}
		return distances
	}
	want := distancesOn(harness.Redis)
	for number, got := range distancesOn(harness.Shoal) {
		if math.Abs(got/want[number]-1) > 1e-14 {
			t.Errorf("place %d is %v km away, want %v", number, got, want[number])
		}
	}
}

func TestSortPatternsNeedAccessToEveryKey(t *testing.T) {
	onBoth(t, func(s stage) {
		s.run("RPUSH mine 1; ACL SETUSER narrow on >secret ~mine +@all; AUTH narrow secret")
		s.expect(`["1"]`, "SORT mine BY constant")
		s.expect("-ERR BY option of SORT denied due to insufficient ACL permissions.", "SORT mine BY other*")
		s.expect("-ERR GET option of SORT denied due to insufficient ACL permissions.", "SORT_RO mine GET other*")
	})
}
