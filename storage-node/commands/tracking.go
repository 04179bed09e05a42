package commands

import (
	"fmt"
	"slices"
	"strings"

	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"client|tracking":     clientTracking,
	"client|caching":      clientCaching,
	"client|getredir":     func(c *engine.Call) { c.Int(redirectOf(c.Client.Tracking())) },
	"client|trackinginfo": clientTrackingInfo,
})

func clientTracking(c *engine.Call) {
	settings, ok := parseTracking(c, c.Args[3:])
	switch {
	case !ok:
		return
	case is(c.Args[2], "off"):
		settings = nil
	case !is(c.Args[2], "on"):
		c.Error(errSyntax)
		return
	default:
		old := c.Client.Tracking()
		if conflict := trackingConflict(old, settings); conflict != "" {
			c.Error(conflict)
			return
		}
		if settings.Broadcast && len(settings.Prefixes) == 0 {
			settings.Prefixes = []string{""}
		}
		if old != nil {
			settings.Prefixes = append(settings.Prefixes, old.Prefixes...)
		}
		settings.Prefixes = slices.Compact(slices.Sorted(slices.Values(settings.Prefixes)))
	}
	c.PublishStatus() // invalidations are encoded by the published protocol
	c.Client.SetTracking(settings)
	c.OK()
}

func parseTracking(c *engine.Call, args [][]byte) (settings *engine.Tracking, ok bool) {
	settings = &engine.Tracking{}
	for i := 0; i < len(args); i++ {
		switch arg, more := args[i], i+1 < len(args); {
		case is(arg, "redirect") && more:
			i++
			if settings.Redirect != 0 {
				c.Error("ERR A client can only redirect to a single other client")
				return nil, false
			}
			id, ok := intArg(c, args[i])
			if !ok {
				return nil, false
			}
			if settings.Redirect = uint64(id); c.Engine.Client(settings.Redirect) == nil {
				c.Error("ERR The client ID you want redirect to does not exist")
				return nil, false
			}
		case is(arg, "prefix") && more:
			i++
			settings.Prefixes = append(settings.Prefixes, string(args[i]))
		case is(arg, "bcast"):
			settings.Broadcast = true
		case is(arg, "optin"):
			settings.OptIn = true
		case is(arg, "optout"):
			settings.OptOut = true
		case is(arg, "noloop"):
			settings.NoLoop = true
		default:
			c.Error(errSyntax)
			return nil, false
		}
	}
	return settings, true
}

// trackingConflict returns why next cannot follow old, which may be nil.
func trackingConflict(old, next *engine.Tracking) string {
	const switchOffFirst = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !next.Broadcast && len(next.Prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case old != nil && old.Broadcast != next.Broadcast:
		return "ERR You can't switch BCAST mode on/off" + switchOffFirst
	case next.Broadcast && (next.OptIn || next.OptOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case next.OptIn && next.OptOut:
		return "ERR You can't use both OPTIN and OPTOUT"
	case old != nil && (next.OptIn && old.OptOut || next.OptOut && old.OptIn):
		return "ERR You can't switch OPTIN/OPTOUT mode" + switchOffFirst
	}
	const overlap = "ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for i, prefix := range next.Prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if old != nil {
			if at := slices.IndexFunc(old.Prefixes, overlaps); at >= 0 {
				return fmt.Sprintf(overlap, prefix, "an existing", old.Prefixes[at])
			}
		}
		if at := slices.IndexFunc(next.Prefixes[i+1:], overlaps); at >= 0 {
			return fmt.Sprintf(overlap, prefix, "another provided", next.Prefixes[i+1+at])
		}
	}
	return ""
}

func clientCaching(c *engine.Call) {
	settings, yes, no := c.Client.Tracking(), is(c.Args[2], "yes"), is(c.Args[2], "no")
	switch {
	case settings == nil:
		c.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !settings.OptIn:
		c.Error("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !settings.OptOut:
		c.Error("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		c.Error(errSyntax)
	default:
		c.Client.InvertCaching()
		c.OK()
	}
}

func redirectOf(settings *engine.Tracking) int64 {
	if settings == nil {
		return -1
	}
	return int64(settings.Redirect)
}

func clientTrackingInfo(c *engine.Call) {
	settings := c.Client.Tracking()
	flags, prefixes := []string{"off"}, []string(nil)
	if settings != nil {
		flags, prefixes = []string{"on"}, settings.Prefixes
		add := func(flag string, set bool) {
			if set {
				flags = append(flags, flag)
			}
		}
		add("bcast", settings.Broadcast)
		add("optin", settings.OptIn)
		add("caching-yes", settings.OptIn && c.Client.CachingInverted())
		add("optout", settings.OptOut)
		add("caching-no", settings.OptOut && c.Client.CachingInverted())
		add("noloop", settings.NoLoop)
		add("broken_redirect", settings.Redirect != 0 && c.Engine.Client(settings.Redirect) == nil)
	}
	c.Map(3)
	c.BulkString("flags")
	c.Set(len(flags))
	for _, flag := range flags {
		c.BulkString(flag)
	}
	c.BulkString("redirect")
	c.Int(redirectOf(settings))
	c.BulkString("prefixes")
	c.Array(len(prefixes))
	for _, prefix := range prefixes {
		c.BulkString(prefix)
	}
}
