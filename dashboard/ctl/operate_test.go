package ctl

import (
	"io"
	"strings"
	"testing"
)

func TestOnlyYesConfirms(t *testing.T) {
	for answer, want := range map[string]bool{"y\n": true, " YES \r\n": true, "y": true, "": false, "\n": false, "n\n": false, "yikes\n": false, "\ny\n": false} {
		console := &Console{In: strings.NewReader(answer), Err: io.Discard}
		if got := console.confirmed(t.Context()); got != want {
			t.Errorf("%q confirms: %v", answer, got)
		}
	}
}
