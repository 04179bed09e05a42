package commands

import (
	"shoal/internal/connection"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"client|tracking":     clientTracking,
	"client|caching":      clientCaching,
	"client|getredir":     func(c *engine.Call) { c.Int(trackingOf(c).RedirectID()) },
	"client|trackinginfo": clientTrackingInfo,
})

// trackingOf returns the client's settings, or nil if it does not track.
func trackingOf(c *engine.Call) *connection.Tracking {
	t := c.Client.Tracking()
	if t == nil {
		return nil
	}
	return &connection.Tracking{
		Redirect: int64(t.Redirect), Broadcast: t.Broadcast, Prefixes: t.Prefixes, OptIn: t.OptIn, OptOut: t.OptOut, NoLoop: t.NoLoop,
	}
}

func clientTracking(c *engine.Call) {
	t, refusal := connection.ParseTracking(c.Args, trackingOf(c), func(id int64) bool { return c.Engine.Client(uint64(id)) != nil })
	if refusal != "" {
		c.Error(refusal)
		return
	}
	var settings *engine.Tracking
	if t != nil {
		settings = &engine.Tracking{
			Redirect: uint64(t.Redirect), Broadcast: t.Broadcast, Prefixes: t.Prefixes, OptIn: t.OptIn, OptOut: t.OptOut, NoLoop: t.NoLoop,
		}
	}
	c.PublishStatus() // invalidations are encoded by the published protocol
	c.Client.SetTracking(settings)
	c.OK()
}

func clientCaching(c *engine.Call) {
	if refusal := trackingOf(c).CheckCaching(c.Args); refusal != "" {
		c.Error(refusal)
		return
	}
	c.Client.InvertCaching()
	c.OK()
}

func clientTrackingInfo(c *engine.Call) {
	t := trackingOf(c)
	t.WriteInfo(&c.Writer, c.Client.CachingInverted(), t.RedirectID() > 0 && c.Engine.Client(uint64(t.Redirect)) == nil)
}
