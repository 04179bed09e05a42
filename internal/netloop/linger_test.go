package netloop

import "testing"

func TestLingeringOutputLeavesWithTheNextWrite(t *testing.T) {
	s := serve(t, script{})
	peer, conn := s.connect()
	s.loop.Call(func() {
		conn.WriteLater([]byte("one "))
		conn.WriteLater([]byte("two "))
		if canLinger && conn.dirty {
			t.Error("the output is to be written at once")
		}
		conn.Write([]byte("three "))
		conn.WriteLater([]byte("four"))
	})
	expect(t, peer, "one two three four")
}

func TestLingeringOutputLeavesAnIdleLoopByItself(t *testing.T) {
	s := serve(t, script{})
	peer, conn := s.connect()
	for _, text := range []string{"one", "two", pattern(lingerBytes + 1)} {
		s.loop.Call(func() { conn.WriteLater([]byte(text)) })
		expect(t, peer, text)
	}
	s.loop.Call(func() {
		conn.WriteLater([]byte("last"))
		conn.CloseAfterFlush()
	})
	expect(t, peer, "last")
	expectEOF(t, peer)
}
