package proxy

import "slices"

// privateLink returns the client's own link to a node. It may not be open.
func (c *client) privateLink(b *backend) *link {
	for _, l := range c.private {
		if l.backend != b {
			continue
		}
		if l.conn != nil && b.singleSlot && l.lane.db != c.lane.db {
			l.lose(errLinkClosed) // A stock node would refuse the SELECT in the preamble, unheard.
		}
		if l.conn == nil && !l.dialing {
			l.lane = c.lane
		}
		return l
	}
	l := b.borrow(c)
	c.private = append(c.private, l)
	return l
}

// releasePrivate gives up the private links that hold nothing of the client's.
func (c *client) releasePrivate() {
	if c.tracking != nil {
		return
	}
	c.private = slices.DeleteFunc(c.private, func(l *link) bool {
		switch {
		case c.watch != nil && c.watch.link == l:
			return false
		case l.conn == nil || l.head != nil || l.tracking != nil,
			l.strayed && l.lane.rules != "": // The rules might refuse the SELECT that would bring it back.
			l.drop()
		default:
			l.owner, l.quiet = nil, 0
			l.backend.spares = append(l.backend.spares, l)
		}
		return true
	})
	if len(c.private) == 0 {
		c.private = nil
	}
}

// dropPrivate closes the client's own links, and with them what they hold.
func (c *client) dropPrivate() {
	for _, l := range c.private {
		if l.conn != nil {
			c.losePrivate(l)
		}
		l.drop()
	}
	c.private = nil
}

// losePrivate notes that the node has forgotten what a private link held.
func (c *client) losePrivate(l *link) {
	if c.watch != nil && c.watch.link == l {
		c.watch.broken = true
	}
	if l.tracking != nil && c.tracking != nil {
		c.invalidateAll()
	}
}
