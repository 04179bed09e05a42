package script

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"shoal/internal/resp"
)

// cannedHost answers every command alike, and interrupts a script after so many checks.
type cannedHost struct {
	reply  []byte
	checks int
}

func (h *cannedHost) Call([][]byte, int) []byte      { return h.reply }
func (h *cannedHost) Permits([][]byte) (bool, error) { return true, nil }

func (h *cannedHost) Interrupt() error {
	if h.checks--; h.checks < 0 {
		return errors.New("ERR interrupted")
	}
	return nil
}

func evaluate(t *testing.T, interpreter *Interpreter, host Host, source string) string {
	program, err := Compile([]byte(source))
	if err != nil {
		return "-" + err.Error()
	}
	reply, err := resp.Decode(interpreter.Eval(program, Request{Host: host}))
	if err != nil {
		t.Fatalf("%.80s: %v", source, err)
	}
	return reply.String()
}

func TestExcessIsRefused(t *testing.T) {
	var interpreter Interpreter
	for source, want := range map[string]string{
		"return ('x'):rep(2^40)": "string length overflow",
		"local s = ('x'):rep(2^23) return " + strings.Repeat("s .. ", 70) + "s":                        "string length overflow",
		"local t = {} t[1] = t return t":                                                               "reached lua stack limit",
		"local function f() return 1 + f() end f()":                                                    "stack overflow",
		"coroutine.wrap(function() local function f(...) return 1 + f(1, 2, 3, 4, ...) end f() end)()": "stack overflow",
		"local function f() local _, e = pcall(f) error(e, 0) end f()":                                 "stack overflow",
		"local t = setmetatable({}, {__index = function(t) return t.x + 1 end}) return t.x":            "stack overflow",
		"for i = 1, 5000 do coroutine.create(function() end) end":                                      "too many unfinished coroutines",
		"return ('a'):rep(20000):match(('a?'):rep(20000))":                                             "pattern too complex",
		"return cmsgpack.unpack(('\\145'):rep(100000))":                                                "nested too deeply",
		"cjson.decode_max_depth(1e9) return cjson.decode(('['):rep(100000))":                           "too many nested",
		"return " + strings.Repeat("{", 100000) + strings.Repeat("}", 100000):                          "too many syntax levels",
		"return " + strings.Repeat("1 + ", 100000) + "1":                                               "too many syntax levels",
		"return f(" + strings.Repeat("1, ", 300) + "1)":                                                "register overflow",
		"return {" + strings.Repeat("function() end, ", 20000) + "}":                                   "too many functions",
		"\x1bLuaQ":  "unexpected symbol",
		"error({})": "ERR unknown error",
	} {
		if got := evaluate(t, &interpreter, &cannedHost{checks: 1 << 30}, source); !strings.Contains(got, want) {
			t.Errorf("%.80s: got %.200s, want %q", source, got, want)
		}
		if got := evaluate(t, &interpreter, &cannedHost{}, "return 1"); got != "1" {
			t.Fatalf("after %.80s, the next script returns %s", source, got)
		}
	}
}

func TestNothingEscapesTheInterrupt(t *testing.T) {
	const bomb = "local t = {} for i = 1, 15 do t = {t, t, t, t, t, t, t, t} end "
	var interpreter Interpreter
	for _, source := range []string{
		"repeat until false",
		"while true do xpcall(function() while true do end end, function() while true do end end) end",
		"while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
		"while true do redis.pcall('PING') end",
		"return ('a'):rep(100):gsub(('a-'):rep(30) .. 'b', '')",
		"table.insert({}, -2^40, 1)",
		bomb + "return t",
		bomb + "return pcall(cjson.encode, t)",
		bomb + "return cmsgpack.pack(t)",
	} {
		host := &cannedHost{reply: []byte("+PONG\r\n"), checks: 3}
		if got := evaluate(t, &interpreter, host, source); !strings.HasPrefix(got, "-ERR interrupted script: ") {
			t.Errorf("%s: got %.200s", source, got)
		}
	}
}

func TestARunLeavesNothingBehind(t *testing.T) {
	var interpreter Interpreter
	before := runtime.NumGoroutine()
	got := evaluate(t, &interpreter, &cannedHost{checks: 1000}, `cjson.encode_number_precision(1) redis.setresp(3)
		for i = 1, 100 do coroutine.wrap(function() while true do pcall(coroutine.yield) end end)() end return 1`)
	if left := runtime.NumGoroutine() - before; got != "1" || left > 50 {
		t.Errorf("the script returned %s and left %d goroutines", got, left)
	}
	if got := evaluate(t, &interpreter, &cannedHost{}, "return {cjson.encode(1.25), false}"); got != `["1.25" nil]` {
		t.Errorf("the next script returns %s", got)
	}
}

func TestAScriptDoesNotSeeTheArgumentsOfTheLast(t *testing.T) {
	var interpreter Interpreter
	program, err := Compile([]byte(`local seen = {#KEYS, #ARGV, ARGV[2] or ARGV.name or getmetatable(ARGV) or 'nothing'}
		KEYS[#KEYS + 1], ARGV[2], ARGV.name = 'key', 'item', 'field'
		setmetatable(ARGV, {})
		return seen`))
	if err != nil {
		t.Fatal(err)
	}
	for _, count := range []int{1, 1, 0, reusedItems, reusedItems + 1, 1} {
		keys, args := make([][]byte, count), make([][]byte, count%2)
		reply, _ := resp.Decode(interpreter.Eval(program, Request{Host: &cannedHost{}, Keys: keys, Args: args}))
		if want := fmt.Sprintf(`[%d %d "nothing"]`, count, count%2); reply.String() != want {
			t.Errorf("got %s, want %s", reply, want)
		}
	}
}

func TestLibraryStateLastsUntilTheLibraryIsReplaced(t *testing.T) {
	const counter = "#!lua name=counter\nlocal n = 0 redis.register_function('next', function() n = n + 1 pcall(error) assert(n ~= 2) return n end)"
	var interpreter Interpreter
	var libraries *Libraries
	load := func(source string) {
		var err error
		if libraries, _, err = libraries.Load(source, true); err != nil {
			t.Fatal(err)
		}
	}
	expect := func(want string) {
		t.Helper()
		if got := interpreter.Call(libraries, libraries.Find([]byte("NEXT")), Request{Host: &cannedHost{}}); !strings.HasPrefix(string(got), want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	load(counter)
	expect(":1")
	expect("-ERR user_function:2: assertion failed! script: next")
	earlier := libraries
	load("#!lua name=other\nredis.register_function('other', function() end)")
	expect(":3")
	load(counter)
	expect(":1")
	if count, _ := earlier.Count(); count != 1 {
		t.Errorf("an earlier set now has %d libraries", count)
	}
}

func TestLoadErrorsMatchRedis(t *testing.T) {
	t.Parallel()
	host := startRemoteHost(t)
	sources := []string{"x", "#!lua", "#!lua\n", "#!lua name=a name=b\n", "#!lua x=1\n", "#!js name=a\n", "#!LUA NAME=a-\n", "#!lua \"name\n"}
	for _, body := range []string{"", "return string", "redis.call()", "x = 1", "redis.x = 1", "while true do end"} {
		sources = append(sources, "#!lua name=l\n"+body)
	}
	for _, arguments := range []string{"()", "('a')", "({}, f)", "('a', 1)", "('a-', f)", "('a', f) redis.register_function('a', f)", "{}", "{1}",
		"{[true] = 1}", "{function_name = 'a'}", "{function_name = {}}", "{callback = 1}", "{description = {}}", "{flags = 1}", "{flags = {'x'}}"} {
		sources = append(sources, "#!lua name=l\nlocal function f() end redis.register_function"+arguments)
	}
	for _, source := range sources {
		_, _, err := (*Libraries)(nil).Load(source, false)
		if want := host.Call(words("FUNCTION", "LOAD", source), 2); fmt.Sprintf("-%v\r\n", err) != string(want) {
			t.Errorf("%q: got %v, want %q", source, err, want)
		}
	}
	for _, source := range []string{"#!lua", "#!js\n", "#!lua \"a\n", "#!lua x=1\n", "#!lua flags=x\n", "#!lua flags=no-writes,\n"} {
		_, err := Compile([]byte(source))
		if want := host.Call(words("SCRIPT", "LOAD", source), 2); fmt.Sprintf("-%v\r\n", err) != string(want) {
			t.Errorf("%q: got %v, want %q", source, err, want)
		}
	}
}

func TestCacheDropsOnlyWhatWasNeverLoaded(t *testing.T) {
	var cache Cache
	load := func(number int, pin bool) []byte {
		program, err := cache.Load(fmt.Appendf(nil, "return %d", number), pin)
		if err != nil {
			t.Fatal(err)
		}
		return []byte(program.SHA)
	}
	pinned, pinnedLater, passing := load(-1, true), load(-2, false), load(-3, false)
	load(-2, true)
	for number := range maxUnpinned {
		load(number, false)
	}
	if scripts, _ := cache.Size(); scripts != maxUnpinned+2 || cache.Find(pinned) == nil || cache.Find(pinnedLater) == nil || cache.Find(passing) != nil {
		t.Errorf("the cache holds the wrong %d scripts", scripts)
	}
}

func FuzzScript(f *testing.F) {
	f.Add("local a, b = ..., {1, x = 2} for k, v in pairs(b) do a = (a or '') .. k .. v % 2 end return #a")
	f.Add("return ('ab(c)'):gsub('%b()[^a-c]-%f[%w]()', '%1'), ('%5.2f%q'):format(1, 'x'), struct.unpack('>!4Bc0i3', '\\1abcdefg')")
	f.Add(`return cjson.decode('{"a":[1e3,"\\ud83d\\ude00",null]}'), cmsgpack.unpack(cmsgpack.pack{1, {b = -200}})`)
	var interpreter Interpreter
	f.Fuzz(func(t *testing.T, source string) {
		got := evaluate(t, &interpreter, &cannedHost{reply: []byte("*1\r\n:1\r\n"), checks: 2}, source)
		if strings.Contains(got, "met an internal error") || strings.Contains(got, "the compiler failed") {
			t.Error(got)
		}
	})
}

func BenchmarkRateLimiter(b *testing.B) {
	program, err := Compile([]byte(`local count = redis.call('INCR', KEYS[1])
		if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
		if count > tonumber(ARGV[1]) then return {0, redis.call('PTTL', KEYS[1])} end
		return {1, tonumber(ARGV[1]) - count}`))
	if err != nil {
		b.Fatal(err)
	}
	var interpreter Interpreter
	request := Request{Host: &cannedHost{reply: []byte(":7\r\n")}, Keys: words("limit:1234"), Args: words("100", "60000")}
	b.ReportAllocs()
	for b.Loop() {
		interpreter.Eval(program, request)
	}
}
