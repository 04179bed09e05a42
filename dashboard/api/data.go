package api

import (
	"encoding/hex"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Escaped is any bytes, written so that they are safe to show and can be read back. Printable UTF-8 stands for
// itself; a backslash is \\, and any other byte is \n, \r, \t or \xHH.
type Escaped string

const escapedBytes, escapeLetters = "\\\n\r\t", `\nrt`

// Escape writes raw as Escaped.
func Escape(raw string) Escaped {
	var text strings.Builder
	for len(raw) > 0 {
		character, size := utf8.DecodeRuneInString(raw)
		if index := strings.IndexByte(escapedBytes, raw[0]); index >= 0 {
			text.WriteString(`\` + escapeLetters[index:index+1])
		} else if character != utf8.RuneError && unicode.IsPrint(character) {
			text.WriteString(raw[:size])
		} else {
			for index := range size {
				fmt.Fprintf(&text, `\x%02x`, raw[index])
			}
		}
		raw = raw[size:]
	}
	return Escaped(text.String())
}

// Raw returns the bytes that were escaped. A backslash that starts no escape stands for itself.
func (e Escaped) Raw() string {
	var raw strings.Builder
	for rest := string(e); len(rest) > 0; {
		character, size := rest[0], 1
		if character == '\\' && len(rest) > 1 {
			if index := strings.IndexByte(escapeLetters, rest[1]); index >= 0 {
				character, size = escapedBytes[index], 2
			} else if decoded, err := hex.DecodeString(rest[2:min(4, len(rest))]); rest[1] == 'x' && err == nil && len(decoded) == 1 {
				character, size = decoded[0], 4
			}
		}
		raw.WriteByte(character)
		rest = rest[size:]
	}
	return raw.String()
}

// Key describes a key.
type Key struct {
	Name Escaped `json:"name"`
	Slot int     `json:"slot"`
	// Type is as TYPE names it: "none" if there is no such key.
	Type string `json:"type"`
	// TTL is in milliseconds, and negative for a key that does not expire.
	TTL   int64 `json:"ttl_ms"`
	Bytes int64 `json:"bytes"`
}

// KeyPage is one step of a walk over the keys.
type KeyPage struct {
	Keys []Key `json:"keys"`
	// Cursor continues the walk. It is empty at the end.
	Cursor string `json:"cursor"`
}

// KeyValue is a key with a page of its value.
type KeyValue struct {
	Key Key `json:"key"`
	// Length counts a string's bytes, or another type's elements.
	Length int64 `json:"length"`
	// Columns name the cells of each row.
	Columns []string    `json:"columns"`
	Rows    [][]Escaped `json:"rows"`
	// Cursor gives the next page. It is empty on the last.
	Cursor string `json:"cursor"`
}

// KeyRank is a key that the proxies have noticed.
type KeyRank struct {
	// Name is cut to 256 bytes.
	Name  Escaped `json:"name"`
	DB    int     `json:"db"`
	Slot  int     `json:"slot"`
	Value float64 `json:"value"`
}

// NotableKeys are what all the proxies report, the highest first.
type NotableKeys struct {
	// Hot values are requests a second, and Big values the bytes of a request or reply.
	Hot []KeyRank `json:"hot"`
	Big []KeyRank `json:"big"`
}

// SlowCommand is an entry of a node's slow log.
type SlowCommand struct {
	Node         string    `json:"node"`
	Time         time.Time `json:"time"`
	Microseconds int64     `json:"microseconds"`
	Command      []Escaped `json:"command"`
	Client       Escaped   `json:"client"`
	ClientName   Escaped   `json:"client_name"`
}

// SlowLog is the nodes' slow logs as one, the newest first.
type SlowLog struct {
	Commands []SlowCommand `json:"commands"`
	// Missing are the addresses of the nodes that did not give theirs.
	Missing []string `json:"missing"`
}

// ConsoleCommand is a command to run on a connection of its own.
type ConsoleCommand struct {
	// Line is quoted as for redis-cli.
	Line string `json:"line"`
	// Node is the ID or address of the member to ask. Without it, a proxy is asked.
	Node string `json:"node,omitempty"`
	DB   int    `json:"db,omitempty"`
	// User and Password are the login for the proxy.
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty"`
}

// ConsoleReply is a command's reply, laid out for people.
type ConsoleReply struct {
	Text string `json:"text"`
	// Failed is set for an error reply.
	Failed bool `json:"failed"`
	// From is the address that answered.
	From string `json:"from"`
}

// NodeSetting is a directive and its value.
type NodeSetting struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	// Node, in a change, is the ID or address of the one member to change. Without it, all are changed.
	Node string `json:"node,omitempty"`
}

// ProxyUser is somebody whom clients of the proxies can log in as.
type ProxyUser struct {
	Name    string `json:"name"`
	Enabled bool   `json:"enabled"`
	// Rules are ACL rules about keys, channels and commands, such as "~cache:* +@read".
	Rules string `json:"rules"`
	// NoPassword lets anybody log in as the user.
	NoPassword bool `json:"no_password"`
	// Password is only ever sent to the dashboard. Left out, a user keeps those that it has.
	Password string `json:"password,omitempty"`
}

// Sample is the cluster's activity at one time. A figure that could not be measured is left out.
type Sample struct {
	Time time.Time `json:"time"`
	// Requests is the commands that the masters run in a second.
	Requests *float64 `json:"requests,omitempty"`
	// LatencyP50 is the proxies' medians weighted by their rates, and LatencyP99 the worst proxy's.
	LatencyP50 *float64 `json:"latency_p50_us,omitempty"`
	LatencyP99 *float64 `json:"latency_p99_us,omitempty"`
	// HitRate is the share of reads that found their key, from 0 to 1.
	HitRate *float64 `json:"hit_rate,omitempty"`
	// MemoryBytes and Keys are the masters', and Clients the proxies'.
	MemoryBytes int64 `json:"memory_bytes"`
	Keys        int64 `json:"keys"`
	Clients     int   `json:"clients"`
}

// BackupState is where a backup stands.
type BackupState string

// The states of a backup.
const (
	BackupRunning BackupState = "running"
	BackupDone    BackupState = "done"
	BackupFailed  BackupState = "failed"
)

// Backup is a snapshot of every shard, kept by the dashboard that took it.
type Backup struct {
	ID    string      `json:"id"`
	State BackupState `json:"state"`
	Error string      `json:"error,omitempty"`
	// Shards is how many there are to save, and ShardsDone how many have been.
	Shards     int `json:"shards"`
	ShardsDone int `json:"shards_done"`
	// Keys is how many the masters had just before.
	Keys      int64     `json:"keys"`
	Bytes     int64     `json:"bytes"`
	CreatedBy string    `json:"created_by"`
	CreatedAt time.Time `json:"created_at"`
}
