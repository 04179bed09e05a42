package netloop

// SetHandler gives the connection, with its unconsumed input, to another handler.
// It must not be called during the connection's own OnData.
func (c *Conn) SetHandler(handler Handler) { c.handler = handler }
