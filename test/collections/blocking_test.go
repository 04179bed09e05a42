package collections

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"shoal/test/harness"
)

// blockingForms wait on the key "k". The timeout is left to fill in.
var blockingForms = []struct{ command, feed, want string }{
	{"BLPOP other k %s", "RPUSH k a b c", `["k" "a"]`},
	{"BRPOP k k %s", "RPUSH k a b c", `["k" "c"]`},
	{"BRPOPLPUSH k target %s", "RPUSH k a b c", `"c"`},
	{"BLMOVE k k LEFT RIGHT %s", "RPUSH k a b c", `"a"`},
	{"BLMPOP %s 2 other k RIGHT COUNT 2", "RPUSH k a b c", `["k" ["c" "b"]]`},
	{"BZPOPMIN other k %s", "ZADD k 1 a 2 b", `["k" "a" "1"]`},
	{"BZPOPMAX k %s", "ZADD k 1 a 2 b", `["k" "b" "2"]`},
	{"BZMPOP %s 1 k MIN COUNT 5", "ZADD k 1 a 2 b", `["k" [["a" "1"] ["b" "2"]]]`},
}

func TestEveryFormWaitsForItsOwnKind(t *testing.T) {
	onBoth(t, func(s stage) {
		for _, form := range blockingForms {
			waiter := s.block(fmt.Sprintf(form.command, "0"))
			s.run("SET k text; DEL k; SADD k member; DEL k; SET other text; SELECT 1;" + form.feed + "; SELECT 0")
			s.awaitBlocked(1)
			s.run(form.feed)
			waiter.ExpectNext(form.want)
			s.run("FLUSHALL")
		}
	})
}

func TestTimeoutsEndTheWaitAndTakeNothing(t *testing.T) {
	onBoth(t, func(s stage) {
		for _, form := range blockingForms {
			started := time.Now()
			s.expect("*nil", fmt.Sprintf(form.command, "0.03"))
			if waited := time.Since(started); waited < 25*time.Millisecond {
				s.t.Errorf("%s waited only %v", form.command, waited)
			}
		}
		s.run("RPUSH k a")
		s.expect("1", "LLEN k")
	})
}

func TestWaitersAreServedInOrderOfArrival(t *testing.T) {
	onBoth(t, func(s stage) {
		first, second := s.block("BLPOP k 0"), s.block("BLMOVE k target LEFT LEFT 0")
		sorted := s.block("BZPOPMIN k 0")
		third, fourth := s.block("BLMPOP 0 2 other k LEFT COUNT 2"), s.block("BRPOP k 0")
		s.expect("4", "RPUSH k a b c d")
		first.ExpectNext(`["k" "a"]`)
		second.ExpectNext(`"b"`)
		third.ExpectNext(`["k" ["c" "d"]]`)
		s.run("RPUSH k e; ZADD k 1 f")
		fourth.ExpectNext(`["k" "e"]`)
		sorted.ExpectNext(`["k" "f" "1"]`)
		s.expect("0", "EXISTS k")
	})
}

func TestAWaiterComesBeforeThePushersNextCommand(t *testing.T) {
	onBoth(t, func(s stage) {
		waiter := s.block("BLPOP k 0")
		s.SendRaw("RPUSH k a\r\nLPOP k\r\n")
		s.ExpectNext("1")
		s.ExpectNext("nil")
		waiter.ExpectNext(`["k" "a"]`)
	})
}

func TestKeyOrder(t *testing.T) {
	onBoth(t, func(s stage) {
		s.run("RPUSH b 1; RPUSH c 2")
		s.expect(`["c" "2"]`, "BLPOP a c b 0")
		s.run("DEL b")

		// A client that has waited gets the key that was ready first, and takes nobody's turn at another.
		early, late := s.block("BLPOP a 0"), s.block("BLPOP a b 0")
		s.run("MULTI; RPUSH b 1; RPUSH a 2; EXEC")
		late.ExpectNext(`["b" "1"]`)
		early.ExpectNext(`["a" "2"]`)
	})
}

func TestAClientThatLeftTakesNothing(t *testing.T) {
	onBoth(t, func(s stage) {
		gone, staying := s.block("BLMOVE k target LEFT LEFT 0"), s.block("BLPOP k 0")
		gone.Close()
		s.awaitBlocked(1)
		s.run("RPUSH k a b")
		staying.ExpectNext(`["k" "a"]`)
		s.expect(`["b"]`, "LRANGE k 0 -1")
		s.expect("0", "EXISTS target")
	})
}

func TestWaitersSeeOnlyWhatATransactionLeaves(t *testing.T) {
	onBoth(t, func(s stage) {
		waiter := s.block("BLPOP k 0")
		s.run("MULTI; RPUSH k a; DEL k; EXEC; MULTI; RPUSH k b; SET k text; EXEC; DEL k")
		s.run("MULTI; RPUSH k c; LPUSH k d; LLEN k")
		s.expect("[1 2 2]", "EXEC")
		waiter.ExpectNext(`["k" "d"]`)
	})
}

func TestNothingWaitsInATransaction(t *testing.T) {
	onBoth(t, func(s stage) {
		for _, form := range blockingForms {
			s.run("MULTI;" + fmt.Sprintf(form.command, "0"))
			if strings.HasPrefix(form.want, "[") {
				s.expect("[*nil]", "EXEC")
			} else {
				s.expect("[nil]", "EXEC")
			}
		}
	})
}

func TestAMoveToTheWrongTypeFailsAndLosesNothing(t *testing.T) {
	onBoth(t, func(s stage) {
		mover, next := s.block("BRPOPLPUSH k target 0"), s.block("BLPOP k 0")
		s.run("SET target text; RPUSH k a")
		mover.ExpectNext("-WRONGTYPE...")
		next.ExpectNext(`["k" "a"]`)
	})
}

func TestMovesWakeEachOther(t *testing.T) {
	onBoth(t, func(s stage) {
		last, middle, first := s.block("BLPOP c 0"), s.block("BLMOVE b c LEFT LEFT 0"), s.block("BRPOPLPUSH a b 0")
		s.run("RPUSH a x")
		first.ExpectNext(`"x"`)
		middle.ExpectNext(`"x"`)
		last.ExpectNext(`["c" "x"]`)
		s.expect("0", "DBSIZE")
	})
}

func TestEveryWayOfMakingAKeyWakesItsWaiters(t *testing.T) {
	onBoth(t, func(s stage) {
		for _, script := range []string{
			"RENAME list k", "COPY list k", "SORT list STORE k", "LMOVE list k LEFT LEFT",
			"SELECT 1; RPUSH k 7; MOVE k 0; SELECT 0", "SELECT 1; RPUSH k 7; SWAPDB 0 1; SELECT 0",
		} {
			waiter := s.block("BLPOP k 0")
			s.run("FLUSHALL; RPUSH list 7;" + script)
			waiter.ExpectNext(`["k" "7"]`)
		}
		for _, script := range []string{"ZINCRBY k 1 a", "ZUNIONSTORE k 1 sorted", "ZRANGESTORE k sorted 0 -1"} {
			waiter := s.block("BZPOPMIN k 0")
			s.run("ZADD sorted 1 a;" + script)
			waiter.ExpectNext(`["k" "a" "1"]`)
		}
	})
}

func TestCommandsBehindABlockedOneWaitForIt(t *testing.T) {
	onBoth(t, func(s stage) {
		waiter := s.server.Connect()
		waiter.Must("HELLO", 3)
		waiter.SendRaw("BZPOPMAX k 0\r\nSET after 1\r\n")
		s.awaitBlocked(1)
		s.expect("nil", "GET after")
		s.run("ZADD k 1.5 a")
		waiter.ExpectNext(`["k" "a" ,1.5]`)
		waiter.ExpectNext("+OK")
	})
}

// Workers on several loops time out all the while, which races with the pushes that would serve them.
func TestEachJobIsDeliveredOnce(t *testing.T) {
	t.Parallel()
	const jobs, workerCount = 3000, 6
	s := newStage(t, harness.Shoal, "--threads", "4")
	taken := make([][]string, workerCount)
	var workers sync.WaitGroup
	for worker := range workerCount {
		client := s.server.Connect()
		workers.Go(func() {
			for {
				reply, err := client.TryDo(strings.Fields("BLPOP queue0 queue1 queue2 stop 0.001"))
				switch {
				case err != nil || reply.Err() != nil:
					t.Errorf("worker %d: %v, %v", worker, reply, err)
					return
				case reply.Null:
				case reply.Elements[0].Text == "stop":
					return
				default:
					taken[worker] = append(taken[worker], reply.Elements[1].Text)
				}
			}
		})
	}
	for job := range jobs {
		s.Must("RPUSH", "queue"+strconv.Itoa(job%3), job)
	}
	s.run("RPUSH stop" + strings.Repeat(" now", workerCount))
	workers.Wait()
	deliveries := map[string]int{}
	for _, own := range taken {
		for _, job := range own {
			deliveries[job]++
		}
	}
	for job := range jobs {
		if count := deliveries[strconv.Itoa(job)]; count != 1 {
			t.Fatalf("job %d was delivered %d times", job, count)
		}
	}
}
