package commands

import (
	"math/rand/v2"
	"strings"
	"time"

	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/version"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"time": serverTime, "lolwut": lolwut, "memory|usage": memoryUsage,
	"module|list": moduleList, "module|load": refuseModule, "module|loadex": refuseModule, "module|unload": refuseModule,
})

var _ = define(selfDescribing())

// selfDescribing returns the handlers of COMMAND and of every HELP.
func selfDescribing() handlers {
	family := handlers{}
	for _, spec := range command.All() {
		if spec.SelfDescribing() && command.Node.Knows(spec) {
			family[spec.Name] = func(c *engine.Call) { command.Node.Describe(&c.Writer, c.Spec, c.Args) }
		}
	}
	return family
}

func serverTime(c *engine.Call) {
	now := time.Now()
	c.Array(2)
	c.BulkInt(now.Unix())
	c.BulkInt(int64(now.Nanosecond() / 1000))
}

func lolwut(c *engine.Call) {
	if len(c.Args) >= 3 && is(c.Args[1], "version") {
		if _, ok := intArg(c, c.Args[2]); !ok {
			return
		}
	}
	var picture strings.Builder
	for range 8 {
		for range 4 {
			picture.WriteString(strings.Repeat(" ", 1+rand.IntN(10)) + []string{"><>", "><(('>", "><((('>"}[rand.IntN(3)])
		}
		picture.WriteByte('\n')
	}
	c.Verbatim("txt", picture.String()+"\nShoal "+version.String()+", as Redis ver. "+connection.RedisVersion+"\n")
}

// memoryUsage checks SAMPLES and ignores it: every value knows its size.
func memoryUsage(c *engine.Call) {
	for options := c.Args[3:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !is(options[0], "samples") {
			c.Error(errSyntax)
			return
		}
		samples, ok := intArg(c, options[1])
		if !ok {
			return
		}
		if samples < 0 {
			c.Error(errSyntax)
			return
		}
	}
	entry := c.Peek(c.Args[2])
	if entry == nil {
		c.Null()
		return
	}
	c.Int(int64(entry.Size()))
}

func moduleList(c *engine.Call) { c.Array(0) }

func refuseModule(c *engine.Call) {
	c.Error("ERR MODULE command not allowed. Shoal cannot load modules.")
}
