package browse

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/topology"
)

// maxShownBytes bounds what is shown of one reply.
const maxShownBytes = 256 << 10

var (
	// needsConnection are the commands that mean something only on a connection that lasts.
	needsConnection = strings.Fields("multi exec discard watch unwatch subscribe psubscribe ssubscribe unsubscribe punsubscribe " +
		"sunsubscribe monitor sync psync replconf hello select reset quit asking readonly readwrite client|reply client|tracking auth")
	// repeating commands build a reply as long as a negative count asks, however small the key.
	repeating = []string{"srandmember", "hrandfield", "zrandmember"}
	// harmless are what a read-only caller may run besides the commands that read keys.
	harmless = strings.Fields("ping echo time info lastsave role slowlog|get slowlog|len latency|latest memory|stats " +
		"cluster|info cluster|nodes cluster|shards cluster|slots cluster|keyslot cluster|countkeysinslot pubsub|channels pubsub|numsub")
)

// Command is a line of the console that has been understood.
type Command struct {
	args [][]byte
	spec *command.Spec
}

// Parse reads a line, and refuses what the console cannot run.
func Parse(line string) (Command, error) {
	args, ok := resp.SplitArgs([]byte(line))
	if !ok || len(args) == 0 || strings.ContainsRune(line, 0) {
		return Command{}, api.Errorf(api.Invalid, "write a command and its arguments, and close each quote")
	}
	spec, refusal := command.Resolve(args)
	if refusal != "" {
		return Command{}, api.Errorf(api.Invalid, "%s", api.Escape(refusal))
	}
	if slices.Contains(needsConnection, spec.Name) {
		return Command{}, api.Errorf(api.Invalid, "%s needs a connection that lasts, and the console makes one for each command: use redis-cli", spec.Title())
	}
	return Command{args, spec}, nil
}

// OnlyLooks reports whether the command changes nothing and cannot hold a node up as KEYS or a script can.
func (c Command) OnlyLooks() bool {
	risky := c.spec.Categories&(command.CategoryDangerous|command.CategoryScripting) != 0 || slices.Contains(repeating, c.spec.Name)
	return c.spec.Is(command.ReadOnly) && !risky || slices.Contains(harmless, c.spec.Name)
}

// String names the command and its first key, for the record. Other arguments may be secret.
func (c Command) String() string {
	if keys := c.spec.Keys(c.args, nil); len(keys) > 0 {
		return c.spec.Title() + " " + string(api.Escape(string(c.args[keys[0]])))
	}
	return c.spec.Title()
}

// Run sends the command to the node or proxy at addr.
func (c Command) Run(ctx context.Context, addr string, credentials nodes.Credentials, database int) (api.ConsoleReply, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	line, err := nodes.Dial(ctx, addr, credentials, database)
	if refusal, ok := errors.AsType[resp.Error](err); ok {
		return layOut(addr, resp.Value{Kind: resp.KindError, Text: string(refusal)}), nil
	} else if err != nil {
		return api.ConsoleReply{}, explain(err)
	}
	defer line.Close()
	words := make([]string, len(c.args))
	for index, arg := range c.args {
		words[index] = string(arg)
	}
	replies, err := line.Pipeline(words)
	if err != nil {
		return api.ConsoleReply{}, api.Errorf(api.Unavailable, "the command may have run, but %v", err)
	}
	if c.spec.Name == "config|get" {
		hideSecrets(replies[0].Elements)
	}
	return layOut(addr, replies[0]), nil
}

func hideSecrets(namesAndValues []resp.Value) {
	for pair := range slices.Chunk(namesAndValues, 2) {
		if value := &pair[len(pair)-1]; topology.SecretSetting(strings.ToLower(pair[0].Text)) && value.Text != "" {
			value.Text = "(hidden)"
		}
	}
}

func layOut(addr string, reply resp.Value) api.ConsoleReply {
	var text strings.Builder
	writeReply(&text, reply, "")
	shown := text.String()
	if len(shown) > maxShownBytes {
		shown = strings.ToValidUTF8(shown[:maxShownBytes], "") + "\n… the rest of the reply is left out"
	}
	return api.ConsoleReply{Text: shown, Failed: reply.Err() != nil, From: addr}
}

func writeReply(text *strings.Builder, reply resp.Value, indent string) {
	escaped := func(raw string) string { return string(api.Escape(raw[:min(len(raw), maxShownBytes)])) }
	switch {
	case reply.Null:
		text.WriteString("(nil)")
	case reply.Err() != nil:
		text.WriteString("(error) " + escaped(reply.Text))
	case reply.Kind == resp.KindInt:
		text.WriteString("(integer) " + reply.Text)
	case reply.Kind == resp.KindBulk && indent == "" && strings.HasSuffix(reply.Text, "\n"): // A report, such as INFO's.
		for line := range strings.Lines(reply.Text[:min(len(reply.Text), maxShownBytes+1)]) {
			text.WriteString(escaped(strings.TrimRight(line, "\r\n")) + "\n")
		}
	case reply.Kind == resp.KindBulk:
		text.WriteString(`"` + strings.ReplaceAll(escaped(reply.Text), `"`, `\"`) + `"`)
	case reply.Kind != resp.KindArray:
		text.WriteString(escaped(reply.Text))
	case len(reply.Elements) == 0:
		text.WriteString("(empty array)")
	}
	width := len(strconv.Itoa(len(reply.Elements)))
	for index := 0; index < len(reply.Elements) && text.Len() <= maxShownBytes; index++ {
		if index > 0 {
			text.WriteString("\n" + indent)
		}
		fmt.Fprintf(text, "%*d) ", width, index+1)
		writeReply(text, reply.Elements[index], indent+strings.Repeat(" ", width+2))
	}
}
