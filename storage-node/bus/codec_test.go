package bus

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"shoal/internal/slot"
)

func testID(letter string) string { return strings.Repeat(letter, idLength) }

func sampleMessages() []*Message {
	var slots slot.Set
	slots.AddRange(slot.Range{First: 5, Last: 700})
	sample := func(kind Type, fill func(*Message)) *Message {
		m := &Message{
			Type: kind, Sender: testID("a"), Address: Address{"::1", 7000, 17000, 6000}, Flags: FlagMyself | FlagReplica,
			Master: testID("b"), CurrentEpoch: 9, ConfigEpoch: 7, Slots: &slots, Offset: 1 << 40, Shoal: true,
		}
		fill(m)
		return m
	}
	set := Electable{3, true, []string{testID("a"), testID("c")}}
	return []*Message{
		sample(Ping, func(m *Message) { m.Shoal, m.Paused, m.Down = false, true, true }),
		sample(Pong, func(m *Message) {
			m.Hostname = "eight888"
			m.Gossip = []Gossip{{testID("c"), Address{"127.0.0.3", 1, 2, 3}, FlagMaster | FlagSuspected, 4, 5}}
			m.Extension = &Extension{Copy: CopyLive, Endorsed: true, Stored: 2, Voters: 77, Doubted: []string{testID("d")}, Electable: set, Silent: testID("b"), SilentFor: time.Second}
		}),
		sample(Fail, func(m *Message) { m.Subject = testID("c") }),
		sample(Publish, func(m *Message) { m.Channel, m.Payload = []byte("news"), []byte("\x00\r\n") }),
		sample(VoteRequest, func(m *Message) { m.Forced, m.Extension = true, &Extension{Election: 9} }),
		sample(Vote, func(m *Message) {
			m.Extension = &Extension{Yielding: true, Inherited: []ElectableOf{{testID("b"), set}}}
			m.Extension.Masters = []Claim{{testID("b"), 7, slots.Ranges()}, {testID("d"), 3, []slot.Range{{First: 0, Last: 4}, {First: 16383, Last: 16383}}}}
			m.Extension.OpenVotes = []Claim{{testID("c"), 8, slots.Ranges()}}
		}),
		sample(Update, func(m *Message) { m.Subject, m.SubjectEpoch, m.SubjectSlots = testID("c"), 8, &slots }),
	}
}

func TestMessagesSurviveTheWire(t *testing.T) {
	for _, want := range sampleMessages() {
		got, err := Decode(want.Append([]byte("earlier"))[len("earlier"):])
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
			t.Errorf("%s: %s", want.Type, diff)
		}
	}
}

func TestMalformedFramesAreRefused(t *testing.T) {
	damage := func(at int, with string) []byte {
		frame := sampleMessages()[1].Append(nil)
		copy(frame[at:], with)
		return frame
	}
	for name, frame := range map[string][]byte{
		"a client's command":         damage(0, "*1\r\n"),
		"a huge length":              damage(4, "\x7f"),
		"another version":            damage(9, "\x02"),
		"more gossip than there is":  damage(14, "\xff"),
		"a sender with a line break": damage(41, "\n"),
		"an address with a space":    damage(headerLength+49, " "),
		"an extension of no length":  damage(headerLength+gossipLength+3, "\x00"),
		"a trailer beyond the frame": damage(trailerLengthOffset, "\x01"),
	} {
		if _, err := Decode(frame); err == nil {
			t.Errorf("a frame with %s was accepted", name)
		}
	}
}

func TestMalformedClaimsAreRefused(t *testing.T) {
	for _, ranges := range [][]slot.Range{{{First: 0, Last: slot.Count}}, {{First: 2, Last: 1}}, {{First: 0, Last: 9}, {First: 9, Last: 10}}} {
		vote := sampleMessages()[5]
		vote.Extension.Masters[0].Slots = ranges
		if _, err := Decode(vote.Append(nil)); err == nil {
			t.Errorf("a claim to %v was accepted", ranges)
		}
	}
}

func TestTrailerWithoutClaimsDecodes(t *testing.T) {
	want := sampleMessages()[1]
	frame := want.Append(nil)
	frame = frame[:len(frame)-4]
	order.PutUint32(frame[4:], uint32(len(frame)))
	order.PutUint32(frame[trailerLengthOffset:], order.Uint32(frame[trailerLengthOffset:])-4)
	got, err := Decode(frame)
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Errorf("%v %s", err, diff)
	}
}

// FuzzFrames feeds a member's machine whatever decodes, which must leave it with a nodes.conf that loads.
func FuzzFrames(f *testing.F) {
	for _, message := range sampleMessages() {
		f.Add(message.Append(nil))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) >= PrefixLength {
			frame = bytes.Clone(frame)
			order.PutUint32(frame[4:], uint32(len(frame)))
		}
		message, err := Decode(frame)
		if err != nil {
			return
		}
		again, err := Decode(message.Append(nil))
		if diff := cmp.Diff(message, again, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Fatalf("a decoded message does not survive encoding: %v %s", err, diff)
		}
		m := mustLoad(t, sampleConfig)
		m.Receive(start, m.Accepted(start, "127.0.0.1", "127.0.0.1"), message)
		m.Tick(start + time.Millisecond)
		m.Ready()
		mustLoad(t, string(m.Config()))
	})
}
