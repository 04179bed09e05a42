package collections

import (
	"slices"
	"strings"
	"testing"

	"shoal/test/harness"
)

// eventfulScript makes every kind of change. A command after "wait" blocks another client.
const eventfulScript = `
HSET h a 1 b 2; HMSET h a 1; HSETNX h a 1; HSETNX h c 1; HINCRBY h a 0; HINCRBYFLOAT h b .5; HINCRBY h b 1
HDEL h x; HDEL h a; HDEL h b c; HINCRBY h a 1; HINCRBYFLOAT h2 a x; HGET none a; HGETALL none; HSCAN none 0; HRANDFIELD none
LPUSHX l a; LPUSH l a b c; RPUSH l d e f g; RPUSHX l h; LPOP l; RPOP l 2; LPOP l 0; LPOP none; LSET l 0 z; LSET none 0 z
LINSERT l BEFORE z y; LINSERT l AFTER none y; LREM l 0 y; LREM l 0 y; LTRIM l 0 -1; LTRIM none 0 1; LMOVE l l LEFT RIGHT
RPOPLPUSH l m; LMOVE m m LEFT LEFT; LMOVE m l RIGHT RIGHT; LMPOP 2 none l LEFT; BLPOP l 0; BLMOVE l m LEFT LEFT 0
BLMPOP 0 1 m RIGHT COUNT 9; LTRIM l 1 0; RPUSH l a a; LREM l 0 a; RPUSH l a; LPOP l; LRANGE none 0 1; LPOS none a; LLEN none
wait BLPOP l 0; RPUSH l a; wait BLMOVE l m LEFT RIGHT 0; RPUSH l a; wait BLMPOP 0 1 l RIGHT COUNT 2; RPUSH l a b c
wait BRPOPLPUSH q m 0; RPUSH q a b
SADD s a b c d; SADD s a; SREM s x; SREM s a; SMOVE s t b; SMOVE s s c; SMOVE s t x; SADD t c; SMOVE s t c; SMOVE s t d
SUNIONSTORE u t none; SINTERSTORE u t u; SDIFFSTORE v t none; SDIFFSTORE v t u; SINTERSTORE v t none; SINTER none t none2
SUNION none; SINTERCARD 1 none; SPOP t 0; SPOP t; SPOP t 1; SPOP t; SPOP u 9; SPOP none; SPOP none 2; SRANDMEMBER none 2
ZADD z XX 1 a; ZADD z 1 a 2 b 3 c 4 d 5 e 6 f 7 g; ZADD z 1 a; ZADD z GT 0 a; ZADD z INCR 1 a; ZINCRBY z 0 a; ZINCRBY y 1 a
ZUNIONSTORE w 2 z none; ZINTERSTORE w 2 z y; ZDIFFSTORE w 2 z y; ZDIFFSTORE w 2 y z; ZINTERSTORE w 1 none; ZUNION 1 none
ZRANGESTORE w z 0 1; ZRANGESTORE w z 1 0; ZRANGESTORE w z 0 1; ZRANGESTORE w none 0 1; ZSCORE none a; ZCOUNT none 0 1
ZREM z x; ZREM y a; ZPOPMIN z; ZPOPMAX z 1; ZPOPMIN z 0; ZMPOP 2 none z MAX; BZPOPMIN z 0; ZREMRANGEBYRANK z 0 0
ZREMRANGEBYSCORE z 100 200; ZREMRANGEBYSCORE z 0 4; ZREMRANGEBYLEX z - +; ZPOPMIN none; ZREMRANGEBYRANK none 0 1
wait BZPOPMAX z 0; ZADD z 1 a; wait BZMPOP 0 1 z MIN COUNT 2; ZADD z 1 a 2 b 3 c
GEOADD g 1 1 a 2 2 b; GEOADD g 1 1 a; GEORADIUS g 1 1 1 km STORE r; GEORADIUSBYMEMBER g a 1 km STOREDIST r
GEOSEARCHSTORE r g FROMMEMBER a BYBOX 1 1 km; GEORADIUS g 9 9 1 km STORE r; GEORADIUS none 9 9 1 km STORE r; GEOPOS none a
RPUSH n 2 1; SORT n STORE o; SORT n BY weight* GET name* STORE o; SORT none STORE o; SORT none STORE o`

func eventfulCommands() []string {
	return strings.Split(strings.ReplaceAll(strings.TrimSpace(eventfulScript), "\n", "; "), "; ")
}

// eventsOf runs the commands, and returns each with the events that it caused.
func eventsOf(s stage, commands []string) (transcript []string) {
	subscriber := s.server.Connect()
	subscriber.Must("PSUBSCRIBE", "__keyevent@0__:*")
	s.run("CONFIG SET notify-keyspace-events EAmn")
	for _, command := range commands {
		if blocking, waits := strings.CutPrefix(command, "wait "); waits {
			s.block(blocking)
		} else {
			s.Do(strings.Fields(command))
		}
		s.run("PUBLISH __keyevent@0__: end")
		for line := command + ":"; ; {
			message := subscriber.Receive().Strings()
			_, event, _ := strings.Cut(message[2], ":")
			if event == "" {
				transcript = append(transcript, line)
				break
			}
			line += " " + event + "(" + message[3] + ")"
		}
	}
	return transcript
}

func TestNotificationsAreThoseOfRedis(t *testing.T) {
	t.Parallel()
	commands := eventfulCommands()
	want := eventsOf(newStage(t, harness.Redis), commands)
	if !slices.Contains(want, "HDEL h b c: hdel(h) del(h)") {
		t.Fatalf("no events were heard: %q", want)
	}
	for index, got := range eventsOf(newStage(t, harness.Shoal), commands) {
		if got != want[index] {
			t.Errorf("\n got %s\nwant %s", got, want[index])
		}
	}
}
