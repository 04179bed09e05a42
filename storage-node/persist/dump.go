package persist

import (
	"errors"

	"shoal/internal/rdb"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

const errNotInteger = "ERR value is not an integer or out of range"

func dumpCommand(c *engine.Call) {
	entry := c.Lookup(c.Args[1])
	if entry == nil {
		c.Null()
		return
	}
	value := ValueOf(c.DB, entry)
	c.Bulk(value.AppendDump(nil, c.Settings.RDBCompression))
}

type restoreOptions struct {
	replace, absolute bool
	idle, frequency   int64 // negative unless given
}

func parseRestoreOptions(arguments [][]byte) (options restoreOptions, refusal string) {
	options.idle, options.frequency = -1, -1
	for i := 0; i < len(arguments); i++ {
		var ok bool
		switch word, hasValue := arguments[i], i+1 < len(arguments); {
		case isWord(word, "REPLACE"):
			options.replace = true
		case isWord(word, "ABSTTL"):
			options.absolute = true
		case isWord(word, "IDLETIME") && hasValue && options.frequency < 0:
			i++
			if options.idle, ok = resp.ParseInt(arguments[i]); !ok {
				return options, errNotInteger
			} else if options.idle < 0 {
				return options, "ERR Invalid IDLETIME value, must be >= 0"
			}
		case isWord(word, "FREQ") && hasValue && options.idle < 0:
			i++
			if options.frequency, ok = resp.ParseInt(arguments[i]); !ok {
				return options, errNotInteger
			} else if options.frequency < 0 || options.frequency > 255 {
				return options, "ERR Invalid FREQ value, must be >= 0 and <= 255"
			}
		default:
			return options, errSyntax
		}
	}
	return options, ""
}

func restoreCommand(c *engine.Call) {
	name, payload := c.Args[1], c.Args[3]
	options, refusal := parseRestoreOptions(c.Args[4:])
	expiry, isInteger := resp.ParseInt(c.Args[2])
	switch {
	case refusal != "":
	case !options.replace && c.Find(name) != nil:
		refusal = "BUSYKEY Target key name already exists."
	case !isInteger:
		refusal = errNotInteger
	case expiry < 0:
		refusal = "ERR Invalid TTL value, must be >= 0"
	}
	built := builder{limits: &c.Settings.Limits}
	if refusal == "" {
		if err := rdb.ReadDump(payload, built.add); errors.Is(err, rdb.ErrPayloadFooter) {
			refusal = "ERR DUMP payload version or checksum are wrong"
		} else if err != nil {
			refusal = "ERR Bad data format"
		}
	}
	if refusal != "" {
		c.Error(refusal)
		return
	}

	if expiry != store.NoExpiry && !options.absolute {
		expiry += c.Now
	}
	replaced := c.Delete(name)
	c.OK()
	if expiry != store.NoExpiry && c.AlreadyPassed(expiry) {
		if replaced {
			c.Changed(name, engine.EventGeneric, "del")
			c.Propagate("DEL", name)
		}
		return
	}
	entry := built.set(c, name, expiry)
	engine.SetUse(entry, c.Settings, c.Now, options.idle, options.frequency)
	if c.Propagating() {
		if rdb.PayloadVersion(payload) > rdb.Version { // which Redis 7.0 could not replay
			value := ValueOf(c.DB, entry)
			payload = value.AppendDump(nil, true)
		}
		rest := append([][]byte{c.Number(expiry), payload}, c.Args[4:]...)
		if expiry != store.NoExpiry && !options.absolute {
			rest = append(rest, []byte("ABSTTL"))
		}
		c.Propagate("RESTORE", name, rest...)
	}
	c.Changed(name, engine.EventGeneric, "restore")
}
