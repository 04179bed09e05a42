package netloop

import (
	"strings"
	"testing"
)

func TestRelayKeepsOrderAndWhatFollowsTheFrame(t *testing.T) {
	const size = 3 << 20
	moved := make(chan bool, 64)
	peer, _ := serve(t, script{data: func(conn *Conn, input []byte) (int, int) {
		if len(input) <= size { // It waits for a byte of the next frame.
			return 0, size + 1
		}
		conn.Write([]byte("<"))
		conn.Relay(input[:size])
		moved <- conn.input == nil
		conn.Relay(input[:size])
		conn.Write([]byte(">"))
		return size, size + 1
	}}).connect()
	text := pattern(3*size + 1)
	send(t, peer, text[:1])
	for rest := text; len(rest) > size; rest = rest[size:] {
		send(t, peer, rest[1:size+1])
		expect(t, peer, "<"+strings.Repeat(rest[:size], 2)+">")
		if !receive(t, moved) {
			t.Error("a frame was copied")
		}
	}
}

func TestTakenInputIsNotUsedAgain(t *testing.T) {
	const size = 1 << 20
	taken := make(chan []byte, 64)
	peer, _ := serve(t, script{data: func(conn *Conn, input []byte) (int, int) {
		if len(input) < size {
			return 0, size
		}
		if conn.TakeInput(input[:size-1]) != nil {
			t.Error("a part of the input was taken")
		}
		taken <- conn.TakeInput(input)
		return size, 0
	}}).connect()
	frames := map[string][]byte{}
	for _, letter := range []string{"a", "b", "c"} {
		send(t, peer, strings.Repeat(letter, size))
		frames[letter] = receive(t, taken)
	}
	for letter, frame := range frames {
		if string(frame) != strings.Repeat(letter, size) {
			t.Errorf("the frame of %s is %.20q, of %d bytes", letter, frame, len(frame))
		}
	}
}
