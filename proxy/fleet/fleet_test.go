package fleet

import (
	"fmt"
	"strings"
	"testing"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/topology"
)

// sending makes a census of masters a, b and c from pairs such as "ab", for a sending keys to b.
func sending(pairs string) census {
	masters := census{}
	for _, name := range []string{"a", "b", "c"} {
		masters[name] = topology.Member{Node: topology.Node{ID: name}, Migrating: map[int]string{}}
	}
	for slot, pair := range strings.Fields(pairs) {
		masters[pair[:1]].Migrating[slot] = pair[1:]
	}
	return masters
}

func TestSourcesAreAskedBeforeTheirTargets(t *testing.T) {
	for pairs, want := range map[string]string{"": "[[a b c]]", "ba": "[[b c] [a]]", "cb ba": "[[c] [b] [a]]", "ab ba": "[[c] [a b]]"} {
		if got := fmt.Sprint(sending(pairs).waves()); got != want {
			t.Errorf("%q: got %s, want %s", pairs, got, want)
		}
	}
}

func TestAMigrationThatTheCensusMissedIsNoticed(t *testing.T) {
	if err := sending("ab").check("a", sending("ab ab")["a"]); err != nil {
		t.Errorf("one more slot for the same target: %v", err)
	}
	if sending("ab").check("a", sending("ac")["a"]) == nil {
		t.Error("a new target went unnoticed")
	}
}

func TestAChangeThatOnlySomeNodesMadeHasAnUnknownOutcome(t *testing.T) {
	busy := resp.Value{Kind: resp.KindError, Text: "BUSY with a script"}
	if got := Merge(command.MergeFirst, []resp.Value{busy, OK}).Text; !strings.HasPrefix(got, "ERR outcome unknown") || !strings.HasSuffix(got, busy.Text) {
		t.Errorf("one of two refused: %s", got)
	}
	if got := Merge(command.MergeFirst, []resp.Value{busy, busy}).Text; got != busy.Text {
		t.Errorf("both refused: %s", got)
	}
	if got := Merge(command.MergeSum, []resp.Value{Int(1), busy}).Text; got != busy.Text {
		t.Errorf("a read: %s", got)
	}
}
