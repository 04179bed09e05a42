package acl

import (
	"slices"
	"strings"
	"sync"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// Context says where a refused command came from.
type Context string

// The contexts.
const (
	TopLevel Context = "toplevel"
	InMulti  Context = "multi"
	InScript Context = "lua"
)

const (
	defaultLogLength = 128
	// A refusal is counted into an equal entry if that is among the newest
	// groupingDepth and younger than groupingAge.
	groupingDepth = 10
	groupingAge   = time.Minute
	// longestLogged bounds each text that a client can put in an entry.
	longestLogged = 1024
)

// Log holds the latest refusals. It is safe for concurrent use.
type Log struct {
	mu        sync.Mutex
	maxLength int
	entries   []logEntry // oldest first
}

type refusal struct {
	reason           Reason
	context          Context
	object, username string
}

type logEntry struct {
	refusal
	count      int64
	at         time.Time
	clientInfo string
}

// SetMaxLength sets how many entries are kept (acllog-max-len).
func (l *Log) SetMaxLength(length int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.maxLength = length
}

// Denied records a refused command. clientInfo is the connection's line in CLIENT LIST.
func (l *Log) Denied(user *User, verdict Verdict, spec *command.Spec, args [][]byte, context Context, clientInfo string) {
	l.add(refusal{verdict.Reason, context, clip(verdict.object(spec, args)), user.Name()}, clientInfo)
}

// AuthFailed records a failed attempt to authenticate as username.
func (l *Log) AuthFailed(username []byte, context Context, clientInfo string) {
	l.add(refusal{DeniedAuth, context, "AUTH", clip(string(username))}, clientInfo)
}

func clip(text string) string { return strings.Clone(text[:min(len(text), longestLogged)]) }

func (l *Log) add(what refusal, clientInfo string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry := logEntry{what, 1, time.Now(), clip(clientInfo)}
	for i := len(l.entries) - 1; i >= max(0, len(l.entries)-groupingDepth); i-- {
		if earlier := l.entries[i]; earlier.refusal == what && entry.at.Sub(earlier.at) <= groupingAge {
			entry.count += earlier.count
			l.entries = slices.Delete(l.entries, i, i+1)
			break
		}
	}
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(0, len(l.entries)-l.maxLength):]
}

func (l *Log) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

func (l *Log) write(w *resp.Writer, count int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	newest := l.entries[len(l.entries)-int(max(0, min(count, int64(len(l.entries))))):]
	w.Array(len(newest))
	for _, entry := range slices.Backward(newest) {
		w.Map(7)
		w.BulkString("count")
		w.Int(entry.count)
		writePair(w, "reason", entry.reason.String())
		writePair(w, "context", string(entry.context))
		writePair(w, "object", entry.object)
		writePair(w, "username", entry.username)
		w.BulkString("age-seconds")
		w.Double(float64(time.Since(entry.at).Milliseconds()) / 1000)
		writePair(w, "client-info", entry.clientInfo)
	}
}
