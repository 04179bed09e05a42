package replication

import (
	"bytes"
	"math"
	"net"
	"strconv"
	"strings"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errNoReplicas = "NOREPLICAS Not enough good replicas to write."
	errMasterDown = "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."

	// maxHostLength bounds the address that a replica announces.
	maxHostLength = 255
)

func (r *Replication) registerCommands() {
	e := r.engine
	e.Handle("replicaof", r.replicaOf)
	e.Handle("slaveof", r.replicaOf)
	e.Handle("replconf", r.replconf)
	e.Handle("psync", r.psync)
	e.Handle("sync", r.sync)
	e.Handle("wait", r.wait)
	e.Handle("role", r.role)
	e.Handle("failover", r.failoverCommand)
}

// is reports whether an argument is word, in any letter case.
func is(arg []byte, word string) bool { return bytes.EqualFold(arg, []byte(word)) }

// guard refuses what the state of replication does not allow.
func (r *Replication) guard(c *engine.Call) engine.Verdict {
	s := c.Settings
	if l := r.link.Load(); l != nil {
		if !s.ReplicaServeStaleData && !l.up.Load() && !c.AllHave(command.Stale) {
			return errMasterDown
		}
		return engine.Proceed
	}
	if s.MinReplicasToWrite > 0 && s.MinReplicasMaxLag > 0 && c.Flags&command.Write != 0 &&
		r.goodReplicas.Load() < int64(s.MinReplicasToWrite) {
		return errNoReplicas
	}
	if s.Lossless {
		return r.committer.Load().admit(c)
	}
	return engine.Proceed
}

func (r *Replication) replicaOf(c *engine.Call) {
	r.mutex.Lock()
	current, failingOver := r.wanted, r.failover != nil
	r.mutex.Unlock()
	var master config.Master
	switch {
	case c.Settings.ClusterEnabled:
		c.Error("ERR REPLICAOF not allowed in cluster mode.")
		return
	case failingOver:
		c.Error("ERR REPLICAOF not allowed while failing over.")
		return
	case !is(c.Args[1], "no") || !is(c.Args[2], "one"):
		port, ok := resp.ParseInt(c.Args[2])
		if !ok || port < 0 || port > math.MaxUint16 {
			c.Error("ERR Invalid master port")
			return
		}
		if len(c.Args[1]) == 0 {
			c.Error("ERR Invalid master host")
			return
		}
		if master = (config.Master{Host: string(c.Args[1]), Port: int(port)}); sameMaster(master, current) {
			c.Simple("OK Already connected to specified master")
			return
		}
	}
	// The change waits for the link's goroutine, which a handler may not do, and
	// Sentinel sends this inside a transaction, which cannot be suspended. So it is
	// finished in the background, and no client runs a command until it is.
	resume := r.engine.Pause(engine.PauseVerdicts)
	r.want(master)
	go func() {
		defer resume()
		r.settle()
	}()
	c.OK()
}

func sameMaster(a, b config.Master) bool {
	return a.Port == b.Port && strings.EqualFold(a.Host, b.Host)
}

type greetingKey struct{}

func greetingOf(client *engine.Client) *greeting {
	hello, ok := client.Value(greetingKey{}).(*greeting)
	if !ok {
		hello = &greeting{}
		if address, ok := client.RemoteAddr.(*net.TCPAddr); ok {
			hello.host = address.IP.String()
		}
		client.SetValue(greetingKey{}, hello)
	}
	return hello
}

func (r *Replication) replconf(c *engine.Call) {
	if len(c.Args)%2 == 0 {
		c.Error(errSyntax)
		return
	}
	hello := greetingOf(c.Client)
	for i := 1; i < len(c.Args); i += 2 {
		if !c.Nested() && (is(c.Args[i], "ack") || is(c.Args[i], "getack")) {
			return // never answered, and meaningless on an ordinary connection
		}
		if is(c.Args[i], identifyOption) {
			r.identify(c)
			return
		}
		if refusal := hello.set(string(c.Args[i]), c.Args[i+1]); refusal != "" {
			c.Error(refusal)
			return
		}
	}
	c.OK()
}

func (g *greeting) set(option string, value []byte) (refusal string) {
	number, isNumber := resp.ParseInt(value)
	switch strings.ToLower(option) {
	case "listening-port":
		if !isNumber {
			return errNotInteger
		}
		g.port = int(number)
	case "ip-address":
		if len(value) > maxHostLength {
			return "ERR REPLCONF ip-address provided by replica instance is too long: " + strconv.Itoa(len(value)) + " bytes"
		}
		if bytes.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r == ',' || r == '=' }) {
			return "ERR REPLCONF ip-address must be an address or a host name"
		}
		g.host = string(value)
	case "capa":
		g.takesMark = g.takesMark || is(value, "eof")
		g.takesNewID = g.takesNewID || is(value, "psync2")
		if id, ok := bytes.CutPrefix(value, []byte(nodeIDCapability)); ok && len(id) == idLength {
			g.nodeID = string(id)
		}
	case "rdb-only":
		if !isNumber {
			return errNotInteger
		}
		if number != 0 && number != 1 {
			return "ERR value is out of range, value must between 0 and 1"
		}
		g.snapshotOnly = number == 1
	case "rdb-filter-only":
		filters, ok := resp.SplitArgs(value)
		if !ok {
			return "ERR Missing rdb-filter-only values"
		}
		for _, filter := range filters {
			if !is(filter, "functions") {
				return "ERR Unsupported rdb-filter-only option: " + string(filter)
			}
		}
		g.withoutKeys, g.withoutFunctions = true, len(filters) == 0
	default:
		return "ERR Unrecognized REPLCONF option: " + option
	}
	return ""
}

func (r *Replication) sync(c *engine.Call) {
	if refusal := r.refuseSync(c, false); refusal != "" {
		c.Error(refusal)
		return
	}
	hello := *greetingOf(c.Client)
	hello.legacy = true
	takeOver(c, func(conn net.Conn) { r.serve(conn, hello, "?", -1) })
}

func (r *Replication) psync(c *engine.Call) {
	promote := len(c.Args) > 3 && is(c.Args[3], "failover")
	if refusal := r.refuseSync(c, promote); refusal != "" {
		c.Error(refusal)
		return
	}
	next, ok := resp.ParseInt(c.Args[2])
	if !ok {
		c.Error(errNotInteger)
		return
	}
	hello, id := *greetingOf(c.Client), string(c.Args[1])
	takeOver(c, func(conn net.Conn) {
		if promote {
			r.Promote()
		}
		r.serve(conn, hello, id, max(next, 0)-1)
	})
}

// refuseSync says why the client cannot become a replica now, if it cannot.
// promote is for the PSYNC by which this node's master hands over its role.
func (r *Replication) refuseSync(c *engine.Call, promote bool) (refusal string) {
	r.mutex.Lock()
	id, failingOver := r.history.id, r.failover != nil
	r.mutex.Unlock()
	l, hello := r.link.Load(), greetingOf(c.Client)
	switch {
	case !c.CanWait():
		return "ERR Command not allowed inside a transaction"
	case promote && c.Settings.ClusterEnabled:
		return errFailoverInCluster
	case promote && l == nil:
		return "ERR PSYNC FAILOVER can't be sent to a master."
	case promote && !is(c.Args[1], id):
		return "ERR PSYNC FAILOVER replid must match my replid."
	case failingOver:
		return "NOMASTERLINK Can't SYNC while failing over"
	case l != nil && !l.up.Load() && !promote:
		return "NOMASTERLINK Can't SYNC while not connected with my master"
	case r.cluster.RefuseSync != nil && r.cluster.RefuseSync():
		return "NOMASTERLINK Can't SYNC while this restarted master waits for a replica to take over"
	case hello.withoutKeys && !hello.snapshotOnly:
		return "ERR Filtered replica requires REPLCONF rdb-only 1"
	}
	return ""
}

// takeOver moves a client that is to be a replica off its loop.
func takeOver(c *engine.Call, serve func(net.Conn)) {
	c.Client.Role = engine.RoleReplica
	c.TakeOver(func(conn net.Conn, err error) {
		if err == nil {
			serve(conn)
		}
	})
}
