package connection

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// Type is the class of a client.
type Type string

// The types of client.
const (
	Normal  Type = "normal"
	Master  Type = "master"
	Replica Type = "replica"
	PubSub  Type = "pubsub"
)

func parseType(arg []byte) (parsed Type, errText string) {
	switch parsed = Type(keyword(arg)); parsed {
	case Normal, Master, Replica, PubSub:
		return parsed, ""
	case "slave":
		return Replica, ""
	}
	return "", "ERR Unknown client type '" + string(arg) + "'"
}

// Info describes a client at one moment.
type Info struct {
	ID              int64
	Type            Type
	Addr, LocalAddr string
	Descriptor      int
	Name            string
	Library         Library
	Age, Idle       time.Duration
	// Flags are Redis's letters, such as "x" inside MULTI. Empty is shown as "N".
	Flags    string
	Database int
	// Channels, Patterns and ShardChannels count subscriptions.
	Channels, Patterns, ShardChannels int
	// Queued counts the commands inside MULTI, and is -1 outside.
	Queued int
	// InputBytes, QueuedBytes and OutputBytes are what the client has in buffers.
	InputBytes, QueuedBytes, OutputBytes int
	// Command is the latest command, or nil.
	Command *command.Spec
	User    string
	// Redirect is the client that gets this one's invalidations: 0 for itself, -1 without tracking.
	Redirect int64
	Protocol int
}

// String returns the client's line in CLIENT LIST, without the line break.
func (i Info) String() string {
	latest, events := "NULL", "r"
	if i.Command != nil {
		latest = i.Command.Name
	}
	if i.OutputBytes > 0 {
		events = "rw"
	}
	// Tools expect all of Redis's fields. Those about buffers that we do not have are 0.
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=0 argv-mem=0 multi-mem=%d rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d events=%s "+
		"cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		i.ID, i.Addr, i.LocalAddr, i.Descriptor, i.Name, i.Age/time.Second, i.Idle/time.Second, cmp.Or(i.Flags, "N"),
		i.Database, i.Channels, i.Patterns, i.ShardChannels, i.Queued,
		i.InputBytes, i.QueuedBytes, i.OutputBytes, i.InputBytes+i.QueuedBytes+i.OutputBytes, events,
		latest, i.User, i.Redirect, max(2, i.Protocol), i.Library.Name, i.Library.Version)
}

// WriteList writes the reply of CLIENT LIST or CLIENT INFO, after sorting clients by ID.
func WriteList(w *resp.Writer, clients ...Info) {
	slices.SortFunc(clients, func(a, b Info) int { return cmp.Compare(a.ID, b.ID) })
	var lines []byte
	for _, client := range clients {
		lines = append(append(lines, client.String()...), '\n')
	}
	w.Verbatim("txt", string(lines))
}

// Filter selects clients. It owns its memory, and the zero value selects all.
type Filter struct {
	ids                   []int64
	kind                  Type
	addr, localAddr, user *string
	except                int64
}

// Matches reports whether the filter selects the client.
func (f *Filter) Matches(client Info) bool {
	allows := func(want *string, have string) bool { return want == nil || *want == have }
	return (f.ids == nil || slices.Contains(f.ids, client.ID)) && (f.except == 0 || f.except != client.ID) &&
		(f.kind == "" || f.kind == client.Type) &&
		allows(f.addr, client.Addr) && allows(f.localAddr, client.LocalAddr) && allows(f.user, client.User)
}

// ParseList reads CLIENT LIST [TYPE type | ID id...].
func ParseList(args [][]byte) (filter Filter, errText string) {
	switch {
	case len(args) == 2:
	case len(args) == 4 && keyword(args[2]) == "type":
		filter.kind, errText = parseType(args[3])
	case len(args) > 3 && keyword(args[2]) == "id":
		for _, arg := range args[3:] {
			id, ok := resp.ParseInt(arg)
			if !ok {
				return filter, "ERR Invalid client ID"
			}
			filter.ids = append(filter.ids, id)
		}
	default:
		errText = syntaxError
	}
	return filter, errText
}

// Kill is a parsed CLIENT KILL.
type Kill struct {
	Filter
	// oldForm is the request that has only an address.
	oldForm bool
}

// ParseKill reads CLIENT KILL address, or CLIENT KILL filter value..., sent by callerID.
func ParseKill(args [][]byte, callerID int64, userExists func(name string) bool) (kill Kill, errText string) {
	if len(args) == 3 {
		return Kill{Filter{addr: new(string(args[2]))}, true}, ""
	}
	kill.except = callerID
	for pair := range slices.Chunk(args[2:], 2) {
		if len(pair) < 2 {
			return kill, syntaxError
		}
		if errText = kill.addFilter(keyword(pair[0]), pair[1], callerID, userExists); errText != "" {
			break
		}
	}
	return kill, errText
}

func (k *Kill) addFilter(name string, value []byte, callerID int64, userExists func(string) bool) (errText string) {
	switch {
	case name == "id":
		id, ok := resp.ParseInt(value)
		if !ok || id < 1 {
			return "ERR client-id should be greater than 0"
		}
		k.ids = []int64{id}
	case name == "type":
		k.kind, errText = parseType(value)
	case name == "addr":
		k.addr = new(string(value))
	case name == "laddr":
		k.localAddr = new(string(value))
	case name == "user":
		if k.user = new(string(value)); !userExists(*k.user) {
			return "ERR No such user '" + *k.user + "'"
		}
	case name == "skipme" && keyword(value) == "yes":
		k.except = callerID
	case name == "skipme" && keyword(value) == "no":
		k.except = 0
	default:
		return syntaxError
	}
	return errText
}

// WriteReply answers the request, given how many clients it closed.
func (k *Kill) WriteReply(w *resp.Writer, closed int) {
	switch {
	case !k.oldForm:
		w.Int(int64(closed))
	case closed == 0:
		w.Error("ERR No such client")
	default:
		w.OK()
	}
}

// UnblockedError is what a client gets from CLIENT UNBLOCK id ERROR.
const UnblockedError = "UNBLOCKED client unblocked via CLIENT UNBLOCK"

// ParseUnblock reads CLIENT UNBLOCK id [TIMEOUT|ERROR].
func ParseUnblock(args [][]byte) (id int64, withError bool, errText string) {
	if len(args) > 4 {
		return 0, false, command.SyntaxError(args)
	}
	if len(args) == 4 {
		if withError = keyword(args[3]) == "error"; !withError && keyword(args[3]) != "timeout" {
			return 0, false, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"
		}
	}
	id, ok := resp.ParseInt(args[2])
	if !ok {
		errText = "ERR value is not an integer or out of range"
	}
	return id, withError, errText
}
