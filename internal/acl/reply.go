package acl

import (
	"crypto/rand"
	"encoding/hex"
	"strings"

	"shoal/internal/command"
	"shoal/internal/resp"
)

const notAnInteger = "ERR value is not an integer or out of range"

// Serve answers a resolved subcommand of ACL, sent by caller.
func (u *Users) Serve(w *resp.Writer, server command.Server, spec *command.Spec, args [][]byte, caller *User) {
	switch subcommand := strings.TrimPrefix(spec.Name, "acl|"); subcommand {
	case "setuser":
		writeOutcome(w, u.SetUser(string(args[2]), texts(args[3:])))
	case "deluser":
		if count, err := u.Delete(texts(args[2:])...); err != nil {
			writeOutcome(w, err)
		} else {
			w.Int(int64(count))
		}
	case "getuser":
		writeUser(w, u.Get(string(args[2])))
	case "list":
		writeStrings(w, w.Array, u.List())
	case "users":
		users := u.all()
		w.Array(len(users))
		for _, user := range users {
			w.BulkString(user.name)
		}
	case "whoami":
		w.BulkString(caller.Name())
	case "load":
		writeOutcome(w, u.Load())
	case "save":
		writeOutcome(w, u.Save())
	case "dryrun":
		u.dryRun(w, server, string(args[2]), args[3:])
	case "cat", "genpass", "log":
		switch {
		case len(args) > 3:
			w.Error(command.SyntaxError(args))
		case subcommand == "cat":
			writeCategory(w, server, args[2:])
		case subcommand == "genpass":
			writePassword(w, args[2:])
		default:
			u.serveLog(w, args[2:])
		}
	default:
		server.Describe(w, spec, args)
	}
}

func texts(args [][]byte) []string {
	converted := make([]string, len(args))
	for i, arg := range args {
		converted[i] = string(arg)
	}
	return converted
}

func writeOutcome(w *resp.Writer, err error) {
	if err != nil {
		w.Error("ERR " + err.Error())
	} else {
		w.OK()
	}
}

func writePair(w *resp.Writer, name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

func writeStrings(w *resp.Writer, header func(int), values []string) {
	header(len(values))
	for _, value := range values {
		w.BulkString(value)
	}
}

func writeUser(w *resp.Writer, user *User) {
	if user == nil {
		w.Null()
		return
	}
	r := user.rules.Load()
	w.Map(6)
	w.BulkString("flags")
	writeStrings(w, w.Set, r.flags())
	w.BulkString("passwords")
	writeStrings(w, w.Array, r.hashes(""))
	writeSelector(w, &r.selectors[0])
	w.BulkString("selectors")
	w.Array(len(r.selectors) - 1)
	for _, extra := range r.selectors[1:] {
		w.Map(3)
		writeSelector(w, &extra)
	}
}

func writeSelector(w *resp.Writer, s *selector) {
	writePair(w, "commands", strings.Join(s.commandRules, " "))
	writePair(w, "keys", strings.Join(s.keyRules(), " "))
	writePair(w, "channels", strings.Join(s.channelRules(), " "))
}

func (u *Users) dryRun(w *resp.Writer, server command.Server, name string, request [][]byte) {
	user := u.Get(name)
	spec, errText := server.Resolve(request)
	switch {
	case user == nil:
		w.Error("ERR User '" + name + "' not found")
	case spec == nil:
		w.Error("ERR Command '" + string(request[0]) + "' not found")
	case errText != "":
		w.Error(errText)
	default:
		verdict := user.Check(spec, request)
		if !verdict.Denied() {
			w.OK()
			return
		}
		verb := "access"
		if verdict.Reason == DeniedCommand {
			verb = "run"
		}
		w.BulkString("This user has no permissions to " + verb + " the '" + verdict.object(spec, request) + "' " + verdict.Reason.String())
	}
}

func writeCategory(w *resp.Writer, server command.Server, optional [][]byte) {
	if len(optional) == 0 {
		writeStrings(w, w.Array, command.AllCategories.Names())
		return
	}
	name := string(optional[0])
	category := command.CategoryByName(name)
	if category == 0 {
		w.Error("ERR Unknown category '" + name[:min(len(name), 128)] + "'")
		return
	}
	server.WriteNames(w, func(spec *command.Spec) bool { return spec.Categories&category != 0 })
}

// numberOr reads an optional integer argument. If that fails it writes the error.
func numberOr(w *resp.Writer, optional [][]byte, fallback int64) (number int64, ok bool) {
	if len(optional) == 0 {
		return fallback, true
	}
	if number, ok = resp.ParseInt(optional[0]); !ok {
		w.Error(notAnInteger)
	}
	return number, ok
}

func writePassword(w *resp.Writer, optional [][]byte) {
	bits, ok := numberOr(w, optional, 256)
	if !ok {
		return
	}
	if bits <= 0 || bits > 4096 {
		w.Error("ERR ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096")
		return
	}
	random := make([]byte, (bits+7)/8)
	rand.Read(random)
	w.BulkString(hex.EncodeToString(random)[:(bits+3)/4])
}

func (u *Users) serveLog(w *resp.Writer, optional [][]byte) {
	if len(optional) == 1 && strings.EqualFold(string(optional[0]), "reset") {
		u.Log.reset()
		w.OK()
	} else if count, ok := numberOr(w, optional, 10); ok {
		u.Log.write(w, count)
	}
}
