package proxy

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/command"
	"shoal/internal/glob"
	"shoal/internal/resp"
	"shoal/internal/topology"
)

// To a Sentinel-aware client, every proxy is a sentinel, and names itself as the
// master: it is the one proxy that is certainly alive. A client whose proxy dies
// asks the next, and so finds that one. A proxy that is draining names another.

const switchChannel = "+switch-master"

// applyRegistry takes the running proxies. When one has gone, listeners are
// told to switch from it to this one.
func (p *Proxy) applyRegistry(registry map[string]topology.Proxy) {
	delete(registry, p.id)
	peers := slices.SortedFunc(maps.Values(registry), func(a, b topology.Proxy) int {
		return cmp.Or(a.StartedAt.Compare(b.StartedAt), strings.Compare(a.ID, b.ID))
	})
	// One at our own address is an earlier run of ours, whose lease has yet to end.
	peers = slices.DeleteFunc(peers, func(peer topology.Proxy) bool { return peer.Addr == p.address })
	for _, old := range *p.peers.Swap(&peers) {
		if !slices.ContainsFunc(peers, func(peer topology.Proxy) bool { return peer.Addr == old.Addr }) && !p.draining.Load() {
			p.announceSwitch(func(c *client) (from, to string) { return old.Addr, c.masterAddress() })
		}
	}
}

// announceSwitch publishes +switch-master to this proxy's clients, and reports whether any heard it.
func (p *Proxy) announceSwitch(addresses func(*client) (from, to string)) (heard bool) {
	p.onEveryWorker(func(w *worker) {
		for s := range w.subscribers {
			from, to := addresses(s.client)
			fromHost, fromPort, _ := net.SplitHostPort(from)
			toHost, toPort, _ := net.SplitHostPort(to)
			message := strings.Join([]string{p.config.SentinelName, fromHost, fromPort, toHost, toPort}, " ")
			send := func(words ...string) {
				frame := resp.AppendCommandStrings(nil, append(words, switchChannel, message)...)
				frame[0], heard = byte(resp.KindPush), true
				s.deliver(frame)
			}
			if s.wanted.has(channels, switchChannel) {
				send("message")
			}
			for pattern := range s.wanted[patterns] {
				// An application's "*" is for its own channels.
				if (s.client.discovering || pattern[:min(len(pattern), 1)] == "+") && glob.Match(pattern, switchChannel) {
					send("pmessage", pattern)
				}
			}
		}
	})
	return heard
}

// ownAddress returns the address at which this client can reach this proxy.
func (c *client) ownAddress() string {
	return cmp.Or(c.worker.proxy.config.Advertise, c.conn.LocalAddr().String())
}

func (c *client) masterAddress() string {
	p := c.worker.proxy
	if peers := *p.peers.Load(); p.draining.Load() && len(peers) > 0 {
		return peers[0].Addr
	}
	return c.ownAddress()
}

func answerSentinel(c *client, w *resp.Writer, spec *command.Spec, args [][]byte) {
	p := c.worker.proxy
	name, peers := p.config.SentinelName, *p.peers.Load()
	known := len(args) < 3 || string(args[2]) == name
	c.discovering = true
	writeMaster := func() {
		writeInstance(w, name, c.masterAddress(), p.id, "master", "role-reported", "master", "config-epoch", "0",
			"num-slaves", "0", "num-other-sentinels", strconv.Itoa(len(peers)), "quorum", "1")
	}
	switch subcommand := strings.TrimPrefix(spec.Name, "sentinel|"); {
	case subcommand == "get-master-addr-by-name" && !known:
		w.NullArray()
	case !known:
		w.Error("ERR No such master with that name")
	case subcommand == "get-master-addr-by-name":
		host, port, _ := net.SplitHostPort(c.masterAddress())
		w.Array(2)
		w.BulkString(host)
		w.BulkString(port)
	case subcommand == "masters":
		w.Array(1)
		writeMaster()
	case subcommand == "master":
		writeMaster()
	case subcommand == "sentinels":
		w.Array(len(peers))
		for _, peer := range peers {
			writeInstance(w, peer.ID, peer.Addr, peer.ID, "sentinel")
		}
	default:
		w.Array(0) // Replicas are reached through the proxy, by --read-from.
	}
}

func writeInstance(w *resp.Writer, name, address, id, flags string, more ...string) {
	host, port, _ := net.SplitHostPort(address)
	fields := append([]string{"name", name, "ip", host, "port", port, "runid", id, "flags", flags}, more...)
	w.Map(len(fields) / 2)
	for _, field := range fields {
		w.BulkString(field)
	}
}
