package commands

import (
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"set":    setString,
	"setnx":  setAllIfAbsent,
	"setex":  func(c *engine.Call) { setex(c, inSeconds) },
	"psetex": func(c *engine.Call) { setex(c, inMilliseconds) },
	"getset": getset,
	"getex":  getex,
	"mset":   mset,
	"msetnx": msetnx,
})

// stringOptions are the options of SET and GETEX.
type stringOptions struct {
	ifAbsent, ifPresent bool
	get                 bool
	keepTTL, persist    bool
	form                timeForm // zero if no expiry is given
	time                []byte
}

func parseStringOptions(c *engine.Call, args [][]byte, isSet bool) (o stringOptions, ok bool) {
	for i := 0; i < len(args); i++ {
		arg := args[i]
		switch form := timeFormOf(arg); {
		case form != timeForm{} && i+1 < len(args) && !o.keepTTL && !o.persist && (o.time == nil || o.form == form):
			i++
			o.form, o.time = form, args[i]
		case isSet && is(arg, "nx") && !o.ifPresent:
			o.ifAbsent = true
		case isSet && is(arg, "xx") && !o.ifAbsent:
			o.ifPresent = true
		case isSet && is(arg, "get"):
			o.get = true
		case isSet && is(arg, "keepttl") && o.time == nil:
			o.keepTTL = true
		case !isSet && is(arg, "persist") && o.time == nil:
			o.persist = true
		default:
			c.Error(errSyntax)
			return o, false
		}
	}
	return o, true
}

func timeFormOf(option []byte) timeForm {
	switch {
	case is(option, "ex"):
		return inSeconds
	case is(option, "px"):
		return inMilliseconds
	case is(option, "exat"):
		return atSecond
	case is(option, "pxat"):
		return atMillisecond
	default:
		return timeForm{}
	}
}

// expiry returns the expiry that the options give, or store.NoExpiry.
func (o *stringOptions) expiry(c *engine.Call) (expiry int64, ok bool) {
	if o.time == nil {
		return store.NoExpiry, true
	}
	return o.form.parse(c, o.time, 1)
}

func setString(c *engine.Call) {
	if options, ok := parseStringOptions(c, c.Args[3:], true); ok {
		setWith(c, c.Args[2], &options)
	}
}

func setex(c *engine.Call, form timeForm) {
	setWith(c, c.Args[3], &stringOptions{form: form, time: c.Args[2]})
}

func getset(c *engine.Call) { setWith(c, c.Args[2], &stringOptions{get: true}) }

func setWith(c *engine.Call, value []byte, o *stringOptions) {
	key := c.Args[1]
	expiry, ok := o.expiry(c)
	if !ok || o.get && !replyString(c, c.Lookup(key)) {
		return
	}
	entry := c.Find(key)
	if o.ifAbsent && entry != nil || o.ifPresent && entry == nil {
		if !o.get {
			c.Null()
		}
		return
	}
	if o.keepTTL {
		expiry = expiryOf(entry)
	}
	c.SetString(key, entry, value, expiry)
	c.Changed(key, engine.EventString, "set")
	switch {
	case o.time != nil:
		c.Notify(key, engine.EventGeneric, "expire")
		c.Propagate("SET", key, value, []byte("PXAT"), c.Number(expiry))
	case o.get && o.keepTTL:
		c.Propagate("SET", key, value, []byte("KEEPTTL"))
	case o.get:
		c.Propagate("SET", key, value)
	}
	if !o.get {
		c.OK()
	}
}

func mset(c *engine.Call) {
	if hasPairs(c) {
		setAll(c)
		c.OK()
	}
}

func msetnx(c *engine.Call) {
	if hasPairs(c) {
		setAllIfAbsent(c)
	}
}

func hasPairs(c *engine.Call) bool {
	if len(c.Args)%2 == 0 {
		c.Error(c.Spec.ArityError())
		return false
	}
	return true
}

func setAllIfAbsent(c *engine.Call) {
	for i := 1; i < len(c.Args); i += 2 {
		if c.Find(c.Args[i]) != nil {
			c.Int(0)
			return
		}
	}
	setAll(c)
	c.Int(1)
}

func setAll(c *engine.Call) {
	for i := 1; i < len(c.Args); i += 2 {
		key, value := c.Args[i], c.Args[i+1]
		c.SetString(key, c.Find(key), value, store.NoExpiry)
		c.Changed(key, engine.EventString, "set")
		if c.Slot == effect.ManySlots {
			c.Propagate("SET", key, value) // so that each effect stays in one slot
		}
	}
}

func getex(c *engine.Call) {
	key := c.Args[1]
	options, ok := parseStringOptions(c, c.Args[2:], false)
	if !ok {
		return
	}
	entry := c.Lookup(key)
	if entry == nil {
		c.Null()
		return
	}
	value, ok := asString(c, entry)
	if !ok {
		return
	}
	expiry, ok := options.expiry(c)
	if !ok {
		return
	}
	c.Bulk(value)
	if options.time != nil {
		expireAt(c, key, entry, expiry)
	} else if options.persist {
		removeExpiry(c, key, entry)
	}
}
