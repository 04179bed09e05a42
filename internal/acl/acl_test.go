package acl_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/test/harness"
)

func request(line string) (*command.Spec, [][]byte) {
	args := bytes.Fields([]byte(line))
	return command.Lookup(args), args
}

func serve(t *testing.T, users *acl.Users, line string) resp.Value {
	t.Helper()
	spec, args := request(line)
	var w resp.Writer
	users.Serve(&w, command.Node, spec, args, users.Default())
	reply, err := resp.Decode(w.Buf)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return reply
}

func mustSet(t *testing.T, users *acl.Users, name, rules string) *acl.User {
	t.Helper()
	if err := users.SetUser(name, strings.Fields(rules)); err != nil {
		t.Fatal(err)
	}
	return users.Get(name)
}

var (
	someRules = strings.Split("on,off,>a,>b,<a,nopass,resetpass,reset,#00,nonsense,+nothing,+@nothing,+config|nothing,+config|get|a,"+
		"~a*,~b,%R~a*,%W~b*,%R~b*,%RW~c,%X~a,%R~*,allkeys,resetkeys,&a*,&b,allchannels,resetchannels,"+
		"+@all,+@all,-@all,+@read,+@write,-@write,-@dangerous,+@pubsub,-@slow,+get,-get,+set,+select|1,+select,-select,"+
		"+config,-config,+config|get,-config|get,(+@read ~b*),(+@all %W~* &c),(+set,clearselectors", ",")
	someRequests = strings.Split("GET a,GET b,SET a 1,SET b 1,SET b 1 GET,DEL a b,EXISTS b c,COPY a b,LPUSH b 1,LPOP b,STRLEN b,"+
		"SORT a STORE b,EVAL s 2 a c,BITFIELD a GET u8 0,XREAD STREAMS a b 0 0,SELECT 1,SELECT 2,CONFIG GET a,CONFIG SET a b,AUTH a,"+
		"PUBLISH a1 b,PUBLISH c c,SPUBLISH b c,SUBSCRIBE a b c,SSUBSCRIBE b,PSUBSCRIBE a*,PSUBSCRIBE ab*,UNSUBSCRIBE z", ",")
)

// Random rules must give Redis's errors and Redis's verdicts, also after a trip through their description.
func TestAgreesWithRedis(t *testing.T) {
	redis := harness.StartRedis(t).Connect()
	users, copied, random := acl.New(), acl.New(), rand.New(rand.NewPCG(3, 4))
	for range 400 {
		line := "ACL SETUSER u"
		for range 1 + random.IntN(3) {
			line += " " + someRules[random.IntN(len(someRules))]
		}
		if got, want := serve(t, users, line), redis.Do(strings.Fields(line)); got.String() != want.String() {
			t.Fatalf("%s:\n got %v\nwant %v", line, got, want)
		}
		if err := copied.Replace(users.List()); err != nil || !slices.Equal(copied.List(), users.List()) {
			t.Fatalf("%q came back as %q: %v", users.List(), copied.List(), err)
		}
		got, want := serve(t, users, "ACL GETUSER u"), redis.Do("ACL", "GETUSER", "u")
		for _, field := range []string{"flags", "passwords", "keys", "channels"} {
			if got.Field(field).String() != want.Field(field).String() {
				t.Fatalf("after %s:\n got %v\nwant %v", line, got, want)
			}
		}
		for _, line := range someRequests {
			redis.Send("ACL", "DRYRUN", "u", strings.Fields(line))
		}
		for _, line := range someRequests {
			want := redis.Receive()
			for _, subject := range []*acl.Users{users, copied} {
				if got := serve(t, subject, "ACL DRYRUN u "+line); got.String() != want.String() {
					t.Fatalf("%s under %q:\n got %v\nwant %v", line, subject.List(), got, want)
				}
			}
		}
	}
}

func TestChangesBindHeldUsers(t *testing.T) {
	users, changes := acl.New(), 0
	users.OnChange = func() { changes++ }
	user := mustSet(t, users, "app", "on >secret ~* &* +@all")
	spec, args := request("GET a")
	if !user.Unrestricted() {
		t.Error("a user with every permission counts as restricted")
	}
	mustSet(t, users, "app", "-get")
	if !user.Check(spec, args).Denied() {
		t.Error("a withdrawn command is still allowed")
	}
	if err := users.SetUser("app", []string{"+get", "nonsense"}); err == nil || !user.Check(spec, args).Denied() {
		t.Error("part of a refused change was applied")
	}
	mustSet(t, users, "app", "+get")
	if count, _ := users.Delete("app"); count != 1 || !user.Deleted() || !user.Check(spec, args).Denied() {
		t.Error("a deleted user can still act")
	}
	if changes != 4 {
		t.Errorf("the server was told of %d changes", changes)
	}
}

func TestAuthenticate(t *testing.T) {
	users := acl.New()
	mustSet(t, users, "app", "on >one >two")
	mustSet(t, users, "off", "off nopass")
	users.SetDefaultPassword("main")
	for attempt, want := range map[string]bool{
		"app one": true, "app two": true, "default main": true, "app three": false, "App one": false, "off x": false, "default ": false,
	} {
		name, password, _ := strings.Cut(attempt, " ")
		if _, ok := users.Authenticate([]byte(name), []byte(password)); ok != want {
			t.Errorf("%q: %v", attempt, ok)
		}
	}
	if listed := strings.Join(users.List(), "\n"); !users.AuthRequired() || strings.Contains(listed, "main") {
		t.Errorf("with a default password the users are %q", listed)
	}
}

func TestRulesThatCouldNotBeReadBackAreRefused(t *testing.T) {
	for _, rule := range []string{"~a\nuser evil on", "&a b", "+select|0 +@all", "(~a) ~b)"} {
		if err := acl.New().SetUser("app", []string{rule}); err == nil {
			t.Errorf("%q was accepted", rule)
		}
	}
}

func TestFile(t *testing.T) {
	users := acl.New()
	users.File = filepath.Join(t.TempDir(), "users.acl")
	load := func(content string) error {
		if err := os.WriteFile(users.File, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return users.Load()
	}
	users.SetDefaultPassword("main")
	if err := load("\ufeff# staff\r\n\r\nuser app on >pw ~a* +@read (~b +set)\r\n"); err != nil || !users.AuthRequired() {
		t.Fatalf("error %v, users %q", err, users.List())
	}
	app, before := users.Get("app"), users.List()
	for content, want := range map[string]string{
		"user a on\nuser b nonsense\n": "users.acl:2: ", "user a\nuser a\n": "defined twice", "app on\n": "users.acl:1: ",
	} {
		if err := load(content); err == nil || !strings.Contains(err.Error(), want) || !slices.Equal(users.List(), before) {
			t.Errorf("%q: error %v, users %q", content, err, users.List())
		}
	}
	if err := users.Save(); err != nil {
		t.Fatal(err)
	}
	extra := mustSet(t, users, "extra", "on")
	if err := users.Load(); err != nil || !slices.Equal(users.List(), before) || app.Deleted() || !extra.Deleted() {
		t.Errorf("after saving and loading: error %v, users %q", err, users.List())
	}
}

func TestLogGroupsAndIsBounded(t *testing.T) {
	users := acl.New()
	users.Log.SetMaxLength(2)
	user := mustSet(t, users, "app", "+get")
	for _, line := range []string{"GET old", "GET a", "GET " + strings.Repeat("b", 1<<20), "GET a"} {
		spec, args := request(line)
		users.Log.Denied(user, user.Check(spec, args), spec, args, acl.TopLevel, "id=1")
	}
	entries := serve(t, users, "ACL LOG").Elements
	if len(entries) != 2 || entries[0].Field("object").Text != "a" || entries[0].Field("count").Int != 2 ||
		len(entries[1].Field("object").Text) != 1024 {
		t.Errorf("the log is %.300v", entries)
	}
}

func TestSingleKeyCheckAllocatesNothing(t *testing.T) {
	user := mustSet(t, acl.New(), "app", "~a* +@all")
	spec, args := request("SET a 1")
	if allocations := testing.AllocsPerRun(10, func() { user.Check(spec, args) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
