package importer

import (
	"strings"
	"testing"
)

type writerFunc func(text string)

func (f writerFunc) Write(data []byte) (int, error) {
	f(string(data))
	return len(data), nil
}

func TestAnImportThatSaysItIsFollowingCanBeStopped(t *testing.T) {
	j, stoppable := &job{Config: Config{Follow: true}}, false
	j.Output = writerFunc(func(text string) {
		if strings.HasPrefix(text, "Following.") {
			stoppable = j.copied.Load() // which decides whether an interrupt catches up or fails
		}
	})
	j.report = newReport(j.Config)
	if j.readAll(t.Context(), func(err error) { t.Error(err) }); !stoppable {
		t.Error("it said so while an interrupt would still have failed it")
	}
}
