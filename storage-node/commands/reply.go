package commands

import "shoal/storage-node/engine"

// This file holds the shapes of reply that several families share.

// replyBool replies 1 or 0, as an integer in both protocols.
func replyBool(c *engine.Call, value bool) {
	if value {
		c.Int(1)
	} else {
		c.Int(0)
	}
}

func replyNamedInt[Integer int | int64 | uint64](c *engine.Call, name string, value Integer) {
	c.BulkString(name)
	c.Int(int64(value))
}

func replyNamedText(c *engine.Call, name, text string) {
	c.BulkString(name)
	c.BulkString(text)
}

// pairHeader starts a pair in an array of them, which RESP2 flattens.
func pairHeader(c *engine.Call) {
	if c.RESP3() {
		c.Array(2)
	}
}

// elementsHeader starts an array of count elements, or of as many pairs.
func elementsHeader(c *engine.Call, count int, paired bool) {
	if paired && !c.RESP3() {
		count *= 2
	}
	c.Array(count)
}
