// Package connection has the arguments and replies of HELLO and CLIENT, which
// the node and the proxy both answer about their own clients. It holds no state.
//
// Functions take a whole request of the right arity. A non-empty errText is
// Redis's error reply, starting with its code.
package connection

import (
	"slices"
	"strings"

	"shoal/internal/resp"
)

// RedisVersion is the version of Redis that Shoal presents itself as.
const RedisVersion = "7.0.15"

const (
	syntaxError = "ERR syntax error"
	// HelloNoAuthError answers a HELLO without AUTH from a client that must authenticate.
	HelloNoAuthError = "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH " +
		"<user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time"
)

// Hello is a parsed HELLO.
type Hello struct {
	// Protocol is 2 or 3, or 0 to keep the present one.
	Protocol int
	// Username and Password, which alias the request, count if Auth is set.
	Auth               bool
	Username, Password []byte
	// Name counts if SetName is set.
	SetName bool
	Name    string
}

// ParseHello reads HELLO [protocol [AUTH username password] [SETNAME name]].
func ParseHello(args [][]byte) (hello Hello, errText string) {
	if len(args) == 1 {
		return hello, ""
	}
	protocol, ok := resp.ParseInt(args[1])
	if !ok {
		return hello, "ERR Protocol version is not an integer or out of range"
	}
	if protocol != 2 && protocol != 3 {
		return hello, "NOPROTO unsupported protocol version"
	}
	hello.Protocol = int(protocol)
	for options := args[2:]; len(options) > 0 && errText == ""; {
		switch option := keyword(options[0]); {
		case option == "auth" && len(options) >= 3:
			hello.Auth, hello.Username, hello.Password, options = true, options[1], options[2], options[3:]
		case option == "setname" && len(options) >= 2:
			hello.SetName, hello.Name, errText, options = true, string(options[1]), CheckName(options[1]), options[2:]
		default:
			errText = "ERR Syntax error in HELLO option '" + string(options[0]) + "'"
		}
	}
	return hello, errText
}

// WriteHello writes HELLO's reply in w's protocol. mode is "standalone" or
// "cluster", and role is "master" or "replica".
func WriteHello(w *resp.Writer, clientID int64, mode, role string) {
	w.Map(7)
	for _, word := range []string{"server", "redis", "version", RedisVersion, "proto"} {
		w.BulkString(word)
	}
	w.Int(int64(max(2, w.Protocol)))
	w.BulkString("id")
	w.Int(clientID)
	for _, word := range []string{"mode", mode, "role", role, "modules"} {
		w.BulkString(word)
	}
	w.Array(0)
}

// CheckName refuses a name that would break the lines of CLIENT LIST.
func CheckName(name []byte) (errText string) { return checkPrintable("Client names", name) }

func checkPrintable(subject string, text []byte) (errText string) {
	if slices.ContainsFunc(text, func(c byte) bool { return c < '!' || c > '~' }) {
		return "ERR " + subject + " cannot contain spaces, newlines or special characters."
	}
	return ""
}

// Library is what a client has said about itself with CLIENT SETINFO.
type Library struct{ Name, Version string }

// Set applies CLIENT SETINFO LIB-NAME|LIB-VER value.
func (l *Library) Set(args [][]byte) (errText string) {
	field := map[string]*string{"lib-name": &l.Name, "lib-ver": &l.Version}[keyword(args[2])]
	if field == nil {
		return "ERR Unrecognized option '" + string(args[2]) + "'"
	}
	if errText = checkPrintable(string(args[2]), args[3]); errText == "" {
		*field = string(args[3])
	}
	return errText
}

func keyword(arg []byte) string { return strings.ToLower(string(arg)) }
