package engine

// WasBlocked reports whether the command has blocked, and is being judged or tried again.
func (c *Call) WasBlocked() bool { return c.waiter != nil }
