package command_test

import (
	"slices"
	"strings"
	"testing"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/test/harness"
)

// describe answers a request from the table, in RESP3.
func describe(t *testing.T, line string) resp.Value {
	t.Helper()
	args, w := words(line), resp.Writer{Protocol: 3}
	if spec, errText := command.Resolve(args); errText != "" {
		w.Error(errText)
	} else {
		command.Node.Describe(&w, spec, args)
	}
	reply, err := resp.Decode(w.Buf)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return reply
}

// canonical drops the prose of key specs and orders sets and subcommands.
func canonical(v resp.Value) resp.Value {
	if v.Kind == resp.KindMap && len(v.Elements) > 0 && v.Elements[0].Text == "notes" {
		v.Elements = v.Elements[2:]
	}
	for i := range v.Elements {
		v.Elements[i] = canonical(v.Elements[i])
	}
	if v.Kind == resp.KindSet && len(v.Elements) > 0 && v.Elements[0].Kind == resp.KindBulk {
		slices.SortFunc(v.Elements, func(a, b resp.Value) int { return strings.Compare(a.Text, b.Text) })
	}
	return v
}

func TestTableAgreesWithRedis(t *testing.T) {
	redis := harness.StartRedis(t).Connect()
	redis.Must("HELLO", 3)
	for _, name := range redis.Must("COMMAND", "LIST").Strings() {
		got := canonical(describe(t, "COMMAND INFO "+name).Elements[0])
		want := canonical(redis.Must("COMMAND", "INFO", name).Elements[0])
		if got.Null {
			t.Errorf("%s is not in the table", name)
			continue
		}
		// Each subcommand has a turn of its own.
		got.Elements[9].Elements, want.Elements[9].Elements = nil, nil
		if got.String() != want.String() {
			t.Errorf("%s:\n got %v\nwant %v", name, got, want)
		}
		gotDocs, wantDocs := describe(t, "COMMAND DOCS "+name).Field(name), redis.Must("COMMAND", "DOCS", name).Field(name)
		for _, field := range []string{"since", "group", "doc_flags"} {
			if got, want := gotDocs.Field(field), wantDocs.Field(field); got.String() != want.String() {
				t.Errorf("%s: %s is %v, want %v", name, field, got, want)
			}
		}
	}
}

func TestKeysAndErrorsAgreeWithRedis(t *testing.T) {
	redis := harness.StartRedis(t).Connect()
	redis.Must("HELLO", 3)
	lines := []string{
		"nothing", "no\r\nthing a\x00b " + strings.Repeat("long ", 40), strings.Repeat("x", 200), "GET", "client", "Client nothing", "object freq",
		"COMMAND GETKEYS nothing a", "COMMAND GETKEYS ping a", "COMMAND GETKEYS get a b", "COMMAND GETKEYS zunion 5 a",
		"COMMAND LIST a", "COMMAND LIST FILTERBY a b", "COMMAND LIST FILTERBY MODULE a", "COMMAND LIST FILTERBY PATTERN GETD*",
	}
	for _, request := range []string{
		"SET a b GET", "SET a get", "BITFIELD a GET u8 0", "BITFIELD a OVERFLOW SAT INCRBY u8 0 1", "SORT a LIMIT 0 1 STORE b", "SORT_RO a BY b",
		"GEORADIUS a 0 0 1 m STOREDIST b", "GEORADIUSBYMEMBER a m 1 m STORE b", "MIGRATE h 1 a 0 0", "MIGRATE h 1  0 0 KEYS a b",
		"XREAD COUNT 1 STREAMS a b 0 0", "XREADGROUP GROUP g c NOACK STREAMS a >", "EVAL s 0", "MSET a 1 b 2", "BLPOP a b 0", "PFMERGE a b",
	} {
		lines = append(lines, "COMMAND GETKEYSANDFLAGS "+request)
	}
	for _, spec := range command.All() {
		// Redis misses the key of a PFMERGE that has no sources.
		if spec.KeySpecs != nil && spec.Since != "" && !strings.HasPrefix(spec.Name, "xread") && spec.Name != "pfmerge" {
			// Every argument is 1, which is also a valid numkeys.
			count := max(spec.Arity, -spec.Arity) - len(words(spec.Title()))
			lines = append(lines, "COMMAND GETKEYSANDFLAGS "+spec.Title()+strings.Repeat(" 1", count))
		}
	}
	for _, line := range lines {
		if got, want := describe(t, line), redis.Do(strings.Split(line, " ")); got.String() != want.String() {
			t.Errorf("%q:\n got %v\nwant %v", line, got, want)
		}
	}
}

func TestDocsDescribeArguments(t *testing.T) {
	got := describe(t, "COMMAND DOCS lmpop").Field("lmpop").Field("arguments").Elements
	if len(got) != 4 || got[1].Field("flags").String() != "~[+multiple]" || got[2].Field("type").Text != "oneof" ||
		got[3].Field("flags").String() != "~[+optional]" || got[3].Field("arguments").Elements[0].Field("token").Text != "COUNT" {
		t.Errorf("the arguments of LMPOP are %v", got)
	}
	if all := describe(t, "COMMAND DOCS"); int64(len(all.Elements)) != 2*describe(t, "COMMAND COUNT").Int {
		t.Errorf("COMMAND DOCS has %d elements", len(all.Elements))
	}
}
