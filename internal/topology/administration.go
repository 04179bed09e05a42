package topology

import (
	"slices"
	"time"
)

// DrainRequest asks the proxy under whose ID it is stored to see its clients off and exit.
type DrainRequest struct {
	AskedAt time.Time `json:"asked_at"`
}

// DrainRequests returns the requests to drain, by proxy ID. An ID is never used twice, so a request that
// outlives its proxy does no harm; whoever adds one removes those.
func (s *Store) DrainRequests() Collection[DrainRequest] {
	return NewCollection[DrainRequest](s, "drain-requests", 1)
}

// UserList is the users that clients of the proxies log in as: the lines of ACL LIST, so passwords are hashes.
type UserList struct {
	Lines [][]byte `json:"lines"`
}

// UserListOf returns the list with these lines.
func UserListOf(lines []string) (list UserList) {
	for _, line := range lines {
		list.Lines = append(list.Lines, []byte(line))
	}
	return list
}

// Strings returns the lines.
func (l UserList) Strings() []string {
	lines := make([]string, len(l.Lines))
	for index, line := range l.Lines {
		lines[index] = string(line)
	}
	return lines
}

// Users returns the record of the proxies' users.
func (s *Store) Users() Record[UserList] { return NewRecord[UserList](s, "users", 1) }

// Setting is a directive that every node is to have.
type Setting struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// WithSetting returns settings with latest at their end, and no earlier value of it.
func WithSetting(settings []Setting, latest Setting) []Setting {
	return append(slices.DeleteFunc(settings, func(old Setting) bool { return old.Name == latest.Name }), latest)
}

// SecretSetting reports whether the value of a node's directive, named in lower case, must never be shown.
func SecretSetting(name string) bool {
	return slices.Contains([]string{
		"requirepass", "masterauth", "masteruser", "cluster-secret", "cluster-secret-alternate", "tls-key-file-pass", "tls-client-key-file-pass",
	}, name)
}

// Settings returns the record of what the proxies give to each node that joins or restarts. The settings are
// in the order in which they were last set, because some have two names.
func (s *Store) Settings() Record[[]Setting] { return NewRecord[[]Setting](s, "settings", 1) }
