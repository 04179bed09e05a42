package proxy

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/proxy/fleet"
	"shoal/proxy/upstream"
)

// The proxy checks each command against its user's rules itself, and talks to
// the nodes as one privileged user. But only a node sees what a script calls. So
// a restricted user who may run scripts gets a lane of their own, whose links log
// in as a node user that the proxy creates with the same rules.

// logOut makes the client what a new connection is: the default user, if that needs no password.
func (c *client) logOut() {
	if p := c.worker.proxy; !p.usersLoaded.Load() || p.users.AuthRequired() || c.mustProveItself() {
		c.logIn(nil)
	} else {
		c.logIn(p.users.Default())
	}
}

func (c *client) logIn(user *acl.User) {
	if c.user, c.parser.Limits = user, nil; user == nil {
		c.parser.Limits = &resp.UnauthenticatedLimits
	}
	c.known = c.known || user != nil
	c.applyRules()
	c.updateSpecial()
}

func (c *client) authenticate(name, password []byte) (errText string) {
	users := c.worker.proxy.users
	user, ok := users.Authenticate(name, password)
	if c.user == nil && c.shutOut() {
		return c.worker.proxy.config.denial()
	}
	if !ok {
		users.Log.AuthFailed(name, c.aclContext(), c.describe().String())
		return acl.WrongPasswordError
	}
	c.logIn(user)
	return ""
}

func (c *client) aclContext() acl.Context {
	if c.transaction != nil {
		return acl.InMulti
	}
	return acl.TopLevel
}

func answerAuth(c *client, w *resp.Writer, _ *command.Spec, args [][]byte) {
	switch {
	case len(args) > 3:
		w.Error(errSyntax)
	case len(args) == 3:
		writeOutcome(w, c.authenticate(args[1], args[2]))
	case c.worker.proxy.users.Default().NoPassword():
		w.Error(acl.NoPasswordError)
	default:
		writeOutcome(w, c.authenticate([]byte(acl.DefaultName), args[1]))
	}
}

func answerACL(c *client, w *resp.Writer, spec *command.Spec, args [][]byte) {
	c.worker.proxy.users.Serve(w, command.Proxy, spec, args, c.user)
}

func changeUsers(ctx context.Context, j *job) (resp.Value, error) {
	reply := fleet.OK
	err := j.users.Change(context.WithoutCancel(ctx), func(users *acl.Users) error {
		if j.spec.Name == "acl|setuser" {
			return users.SetUser(j.command[2], j.command[3:])
		}
		count, err := users.Delete(j.command[2:]...)
		reply = fleet.Int(int64(count))
		return err
	})
	return reply, explainStoreError(err)
}

func explainStoreError(err error) error {
	if errors.Is(err, topology.ErrUnavailable) {
		return fmt.Errorf("users are kept in etcd, so the change may not have been made: %w", err)
	}
	return err
}

// applyUsers runs after the users have been loaded or changed.
func (w *worker) applyUsers() {
	w.generation++
	for _, c := range w.clients {
		switch {
		case c.user.Deleted() && c.cancel != nil:
			c.end("") // It may be the one that deleted its user.
		case c.user.Deleted() || c.subscriber != nil && !c.subscriber.permitted():
			c.close()
		case c.user == nil && c.head == nil && !c.ending:
			c.admit()
			c.resume()
		}
	}
}

// applyRules puts the client on the lane that its user's rules call for. Its queue is empty.
func (c *client) applyRules() {
	key := c.lane.laneKey
	c.revision = c.user.Revision()
	if key.rules = scriptRules(c.user); key != c.lane.laneKey {
		c.lane = c.worker.lane(key)
		c.dropPrivate()
	}
}

// withheld are the commands that the proxy refuses, and that a stock node would let a script call.
const withheld = "-cluster -migrate"

var scriptRunners = []string{"eval", "eval_ro", "evalsha", "evalsha_ro", "fcall", "fcall_ro"}

// scriptRules returns the rules that a node must hold a user's scripts to, or "" if there is no need.
func scriptRules(user *acl.User) string {
	if user.Unrestricted() || !slices.ContainsFunc(scriptRunners, func(name string) bool { return user.MayEverRun(command.MustByName(name)) }) {
		return ""
	}
	rules := user.Rules()
	for index, rule := range rules {
		if strings.HasPrefix(rule, "(") {
			rules[index] = strings.TrimSuffix(rule, ")") + " " + withheld + ")"
		}
	}
	var words []string
	for word := range strings.FieldsSeq(strings.Join(rules, " ")) {
		rule := strings.TrimRight(strings.TrimLeft(word, "("), ")")
		switch {
		case rule == "on" || rule == "off" || rule == "nopass" || strings.HasPrefix(rule, "#"):
		case !concernsNodes(rule):
			words = append(words, strings.Replace(word, rule, "+ping", 1)) // This keeps a selector's brackets.
		default:
			words = append(words, word)
		}
	}
	return strings.Join(words, " ")
}

// concernsNodes is false for a rule about a command that scripts cannot call,
// and which some nodes do not know.
func concernsNodes(rule string) bool {
	if !strings.HasPrefix(rule, "+") && !strings.HasPrefix(rule, "-") {
		return true
	}
	name, _, _ := strings.Cut(rule[1:], "|")
	return name != "sentinel" && name != "shoal" && name != "client" && (name != "cluster" || rule == "-cluster")
}

// loginUnderRules returns the commands that create a node user with the given
// rules and log in as it. Its password can be worked out only from nodePassword.
func loginUnderRules(rules, nodePassword string) []upstream.Command {
	digest := sha256.Sum256([]byte(rules))
	name := "shoal-proxy-" + hex.EncodeToString(digest[:12])
	signer := hmac.New(sha256.New, []byte(nodePassword))
	signer.Write([]byte(name))
	password := hex.EncodeToString(signer.Sum(nil))
	// The proxy adds these to a client's commands. No script can do harm with them.
	own := withheld + " -client +asking +multi +exec +watch +unwatch +ping +script|load +client|caching"
	create := append(upstream.Command{"ACL", "SETUSER", name, "reset", "on", ">" + password}, strings.Fields(rules+" "+own)...)
	return []upstream.Command{create, {"AUTH", name, password}}
}
