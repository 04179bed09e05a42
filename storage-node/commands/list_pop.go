package commands

import (
	"time"

	"shoal/internal/command"
	"shoal/storage-node/datatype"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"lpop":       func(c *engine.Call) { popList(c, datatype.Left) },
	"rpop":       func(c *engine.Call) { popList(c, datatype.Right) },
	"blpop":      func(c *engine.Call) { blockingPopList(c, datatype.Left) },
	"brpop":      func(c *engine.Call) { blockingPopList(c, datatype.Right) },
	"lmpop":      lmpop,
	"blmpop":     lmpop,
	"lmove":      lmove,
	"blmove":     lmove,
	"rpoplpush":  rpoplpush,
	"brpoplpush": rpoplpush,
})

func popList(c *engine.Call, end datatype.End) {
	if len(c.Args) > 3 {
		c.Error(c.Spec.ArityError()) // where the other pops have a syntax error
		return
	}
	key := c.Args[1]
	count, counted, ok := popCount(c)
	if !ok {
		return
	}
	switch list, ok := engine.Write[*datatype.List](c, key); {
	case !ok:
	case list == nil && counted:
		c.NullArray()
	case list == nil:
		c.Null()
	case counted:
		popElements(c, key, list, end, count)
	default:
		c.Bulk(list.Pop(end))
		c.Changed(key, engine.EventList, listEnds[end].popEvent)
	}
}

// popElements replies with an array of up to count elements from one end, and removes them.
func popElements(c *engine.Call, key []byte, list *datatype.List, end datatype.End, count int) {
	count = min(count, list.Len())
	replyElements(c, list, end, 0, count)
	if count > 0 {
		list.Discard(end, count)
		c.Changed(key, engine.EventList, listEnds[end].popEvent)
		c.Propagate(listEnds[end].popCommand, key, c.Number(int64(count)))
	}
}

func blockingPopList(c *engine.Call, end datatype.End) {
	if key, list := awaitFirstToPop[datatype.List](c); list != nil {
		c.Array(2)
		c.Bulk(key)
		c.Bulk(list.Pop(end))
		c.Changed(key, engine.EventList, listEnds[end].popEvent)
		c.Propagate(listEnds[end].popCommand, key)
	}
}

func lmpop(c *engine.Call) {
	pop, ok := parseMultiPop(c, "left", "right")
	if !ok {
		return
	}
	if key, list := firstToPop[datatype.List](c, pop.keys, pop.timeout); list != nil {
		c.Array(2)
		c.Bulk(key)
		popElements(c, key, list, rightIf(pop.fromEnd), pop.count)
	}
}

func lmove(c *engine.Call) {
	for _, end := range c.Args[3:5] {
		if !is(end, "left") && !is(end, "right") {
			c.Error(errSyntax)
			return
		}
	}
	moveElement(c, rightIf(is(c.Args[3], "right")), rightIf(is(c.Args[4], "right")))
}

func rpoplpush(c *engine.Call) { moveElement(c, datatype.Right, datatype.Left) }

func moveElement(c *engine.Call, from, to datatype.End) {
	sourceKey, targetKey, blocking := c.Args[1], c.Args[2], c.Spec.Is(command.Blocking)
	var timeout time.Duration
	if blocking {
		var ok bool
		if timeout, ok = timeoutArg(c, c.Args[len(c.Args)-1]); !ok {
			return
		}
	}
	source, ok := engine.Write[*datatype.List](c, sourceKey)
	switch {
	case !ok:
		return
	case source == nil && blocking && c.CanWait():
		c.Block(engine.Blocking{Keys: c.Args[1:2], Kind: datatype.KindList, Timeout: timeout})
		return
	case source == nil:
		c.Null()
		return
	}
	target, ok := writeOrCreate[datatype.List](c, targetKey)
	if !ok {
		return
	}
	// The two lists may be one, so push the reply's copy of the element and not the list's.
	element := source.Pop(from)
	c.Bulk(element)
	element = c.Buf[len(c.Buf)-len("\r\n")-len(element):][:len(element)]
	target.Push(to, element, &c.Settings.Limits)
	c.Changed(targetKey, engine.EventList, listEnds[to].pushEvent)
	c.Changed(sourceKey, engine.EventList, listEnds[from].popEvent)
	if c.Slot == effect.ManySlots {
		c.Propagate(listEnds[to].pushCommand, targetKey, element)
		c.Propagate(listEnds[from].popCommand, sourceKey)
	} else {
		c.Propagate("LMOVE", sourceKey, targetKey, listEnds[from].word, listEnds[to].word)
	}
}
