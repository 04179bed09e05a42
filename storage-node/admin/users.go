package admin

import (
	"fmt"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/pubsub"
)

// setUpUsers gives the engine the users of its settings, keeps the two in step, and registers ACL.
func setUpUsers(e *engine.Engine) error {
	users, settings := e.Users, e.Config.Get()
	follow := func(old, next *config.Settings) error {
		users.SetOpenChannels(next.ACLPubSubDefault == "allchannels")
		users.Log.SetMaxLength(next.ACLLogMaxLen)
		// A stored line may be older than the file or variable, whose password is the one that is meant.
		users.PinDefaultPassword(next.PasswordIsExternal())
		if next.RequirePass != old.RequirePass {
			users.SetDefaultPassword(next.RequirePass)
		}
		return nil
	}
	e.Config.OnChange(follow)
	if err := follow(&config.Settings{}, settings); err != nil {
		return err
	}
	for _, user := range settings.Users {
		// A line describes the whole user, also if that is the default one.
		rules := user.Rules
		if users.Get(user.Name) != nil {
			rules = append([]string{"reset"}, rules...)
		}
		if user.Name == "default" && settings.PasswordIsExternal() {
			rules = append(rules, "resetpass", ">"+settings.RequirePass)
		}
		if err := users.SetUser(user.Name, rules); err != nil {
			return fmt.Errorf("user %s: %w", user.Name, err)
		}
	}
	if users.File = settings.Path(settings.ACLFile); users.File != "" {
		if err := users.Load(); err != nil {
			return err
		}
	}
	users.OnChange = func() { closeUnauthorized(e) }
	for _, spec := range command.MustByName("acl").Subcommands {
		e.Handle(spec.Name, serveACL)
	}
	return nil
}

func serveACL(c *engine.Call) {
	users, spec, caller := c.Engine.Users, c.Spec, c.Client.User
	if spec.Name == "acl|save" {
		offLoop(c, func(w *resp.Writer) { writeOutcome(w, users.Save()) })
		return
	}
	users.Serve(&c.Writer, command.Node, spec, c.Args, caller)
	if caller.Deleted() {
		c.CloseAfterReply()
	}
}

// closeUnauthorized closes the clients whose user is gone, or may no longer hold their subscriptions.
func closeUnauthorized(e *engine.Engine) {
	for _, client := range e.Clients() {
		if client.Status().Role == engine.RoleReplica && client.Status().User.Deleted() {
			client.Kill() // A replica has left its loop, so it cannot be visited.
		}
		client.Visit(func() {
			if client.User.Deleted() || !maySubscribe(client) {
				client.Kill()
			}
		})
	}
}

func maySubscribe(client *engine.Client) bool {
	for kind := range pubsub.Kinds {
		for _, name := range client.SubscriptionNames(kind) {
			if !client.User.MayUseChannel([]byte(name), kind == pubsub.Pattern) {
				return false
			}
		}
	}
	return true
}
