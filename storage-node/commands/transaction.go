package commands

import "shoal/storage-node/engine"

var _ = define(handlers{
	"multi":   multi,
	"exec":    execTransaction,
	"discard": discardTransaction,
	"watch":   watchKeys,
	"unwatch": func(c *engine.Call) { c.Client.Unwatch(); c.OK() },
})

func multi(c *engine.Call) {
	if c.Client.InTransaction() {
		c.Error("ERR MULTI calls can not be nested")
		return
	}
	c.Client.BeginTransaction()
	c.OK()
}

func execTransaction(c *engine.Call) {
	if !c.Client.InTransaction() {
		c.Error("ERR EXEC without MULTI")
		return
	}
	c.Exec()
}

func discardTransaction(c *engine.Call) {
	if !c.Client.InTransaction() {
		c.Error("ERR DISCARD without MULTI")
		return
	}
	c.Client.EndTransaction()
	c.OK()
}

func watchKeys(c *engine.Call) {
	if c.Client.InTransaction() {
		c.Error("ERR WATCH inside MULTI is not allowed")
		return
	}
	for _, key := range c.Args[1:] {
		c.Watch(key)
	}
	c.OK()
}
