package importer

import (
	"fmt"
	"strings"
	"testing"
)

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"localhost:7000":                   `[localhost:7000] -1 "" "" "" ""`,
		"redis://[::1]/3":                  `[[::1]:6379] 3 "" "" "" ""`,
		"redis://secret@localhost":         `[localhost:6379] -1 "" "secret" "" ""`,
		"REDISS://me:a%2Fb@c@localhost:1/": `[localhost:1] -1 "me" "a/b@c" "" ""`,
		"redis+sentinel://:x@localhost,localhost:2/main/1?sentinel-password=y": `[localhost:26379 localhost:2] 1 "" "x" "main" "y"`,
	} {
		e, err := parseEndpoint(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		} else if got := fmt.Sprintf("%v %d %q %q %q %q", e.addresses, e.database, e.user, e.password, e.master, e.sentinelLogin.password); got != want {
			t.Errorf("%s gives %s, want %s", text, got, want)
		}
	}
}

func TestBadURLsAreRefusedWithoutShowingThePassword(t *testing.T) {
	for _, text := range []string{
		"http://:secret@localhost", "redis://:secret/secret@localhost", "redis://:secret#1@localhost", "redis://:secret%@localhost",
		"redis://:secret@", "redis://:secret@localhost/x", "redis://:secret@localhost?ca=file", "redis://:secret@localhost:1,localhost:2",
		"redis+sentinel://:secret@localhost",
	} {
		if _, err := parseEndpoint(text); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s gives %v", text, err)
		}
	}
}
