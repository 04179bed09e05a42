package netloop

import "slices"

// Retract takes back the output that HoldFrom keeps back, and returns it. The
// hold stays, and applies to what is written next.
func (c *Conn) Retract() []byte {
	if !c.holding || c.closed {
		return nil
	}
	unsent := append(slices.Concat(c.chunks...), c.tail...)[c.written:]
	kept := int(max(c.holdFrom, c.sent) - c.sent)
	c.releaseOutput()
	c.Write(unsent[:kept])
	return unsent[kept:]
}
