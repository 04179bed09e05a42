package connection

import (
	"fmt"
	"slices"
	"strings"

	"shoal/internal/resp"
)

// Tracking is what a client has asked for with CLIENT TRACKING ON. It is not
// changed once parsed. A nil *Tracking means that tracking is off.
type Tracking struct {
	// Redirect is the client that gets the invalidations, or 0 for this one.
	Redirect                         int64
	Broadcast, OptIn, OptOut, NoLoop bool
	// Prefixes are sorted. In broadcast mode there is at least one, perhaps empty.
	Prefixes []string
}

// ParseTracking reads CLIENT TRACKING ON|OFF [option...] from a client whose
// settings are old, and returns its new ones.
func ParseTracking(args [][]byte, old *Tracking, clientExists func(id int64) bool) (next *Tracking, errText string) {
	next = &Tracking{}
	for options := args[3:]; len(options) > 0; options = options[1:] {
		switch option := strings.ToLower(string(options[0])); {
		case option == "redirect" && len(options) > 1:
			options = options[1:]
			if next.Redirect != 0 {
				return nil, "ERR A client can only redirect to a single other client"
			}
			var ok bool
			if next.Redirect, ok = resp.ParseInt(options[0]); !ok {
				return nil, "ERR value is not an integer or out of range"
			}
			if !clientExists(next.Redirect) {
				return nil, "ERR The client ID you want redirect to does not exist"
			}
		case option == "prefix" && len(options) > 1:
			options = options[1:]
			next.Prefixes = append(next.Prefixes, string(options[0]))
		case option == "bcast":
			next.Broadcast = true
		case option == "optin":
			next.OptIn = true
		case option == "optout":
			next.OptOut = true
		case option == "noloop":
			next.NoLoop = true
		default:
			return nil, "ERR syntax error"
		}
	}
	if state := strings.ToLower(string(args[2])); state == "off" {
		return nil, ""
	} else if state != "on" {
		return nil, "ERR syntax error"
	}
	if errText = next.conflictWith(old); errText != "" {
		return nil, errText
	}
	if next.Broadcast && len(next.Prefixes) == 0 {
		next.Prefixes = []string{""}
	}
	if old != nil {
		next.Prefixes = append(next.Prefixes, old.Prefixes...)
	}
	next.Prefixes = slices.Compact(slices.Sorted(slices.Values(next.Prefixes)))
	return next, ""
}

func (t *Tracking) conflictWith(old *Tracking) string {
	const switchOffFirst = " before disabling tracking for this client, and then re-enabling it with a different mode."
	switch {
	case !t.Broadcast && len(t.Prefixes) > 0:
		return "ERR PREFIX option requires BCAST mode to be enabled"
	case old != nil && old.Broadcast != t.Broadcast:
		return "ERR You can't switch BCAST mode on/off" + switchOffFirst
	case t.Broadcast && (t.OptIn || t.OptOut):
		return "ERR OPTIN and OPTOUT are not compatible with BCAST"
	case t.OptIn && t.OptOut:
		return "ERR You can't specify both OPTIN mode and OPTOUT mode"
	case old != nil && (t.OptIn && old.OptOut || t.OptOut && old.OptIn):
		return "ERR You can't switch OPTIN/OPTOUT mode" + switchOffFirst
	}
	const overlap = "ERR Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
	for index, prefix := range t.Prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		if old != nil {
			if at := slices.IndexFunc(old.Prefixes, overlaps); at >= 0 {
				return fmt.Sprintf(overlap, prefix, "an existing", old.Prefixes[at])
			}
		}
		if at := slices.IndexFunc(t.Prefixes[index+1:], overlaps); at >= 0 {
			return fmt.Sprintf(overlap, prefix, "another provided", t.Prefixes[index+1+at])
		}
	}
	return ""
}

// CheckCaching refuses a CLIENT CACHING YES|NO that does not suit the settings.
func (t *Tracking) CheckCaching(args [][]byte) (errText string) {
	switch answer := args[2]; {
	case t == nil:
		return "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"
	case strings.EqualFold(string(answer), "yes"):
		if !t.OptIn {
			return "ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode."
		}
	case strings.EqualFold(string(answer), "no"):
		if !t.OptOut {
			return "ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode."
		}
	default:
		return "ERR syntax error"
	}
	return ""
}

// RedirectID returns the reply to CLIENT GETREDIR.
func (t *Tracking) RedirectID() int64 {
	if t == nil {
		return -1
	}
	return t.Redirect
}

// WriteInfo answers CLIENT TRACKINGINFO. caching says that CLIENT CACHING is in
// force, and broken that the client to redirect to has gone.
func (t *Tracking) WriteInfo(w *resp.Writer, caching, broken bool) {
	flags, prefixes := []string{"off"}, []string(nil)
	if t != nil {
		flags, prefixes = []string{"on"}, t.Prefixes
		names := []string{"bcast", "optin", "caching-yes", "optout", "caching-no", "noloop", "broken_redirect"}
		for index, set := range []bool{t.Broadcast, t.OptIn, t.OptIn && caching, t.OptOut, t.OptOut && caching, t.NoLoop, broken} {
			if set {
				flags = append(flags, names[index])
			}
		}
	}
	w.Map(3)
	w.BulkString("flags")
	w.Set(len(flags))
	for _, flag := range flags {
		w.BulkString(flag)
	}
	w.BulkString("redirect")
	w.Int(t.RedirectID())
	w.BulkString("prefixes")
	w.Array(len(prefixes))
	for _, prefix := range prefixes {
		w.BulkString(prefix)
	}
}
