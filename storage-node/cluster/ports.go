package cluster

// Under tls-cluster a node is known by its TLS port, and also announces its plain
// one, if it has one. A client is told the kind of port that it came in by.

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"strings"

	"shoal/storage-node/bus"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

// memberPort returns the port at which other nodes call this one.
func memberPort(settings *config.Settings) int {
	if settings.TLSCluster {
		return settings.TLSPort
	}
	return settings.Port
}

// BusPort returns the port on which a node with these settings listens for the bus.
func BusPort(settings *config.Settings) int {
	return cmp.Or(settings.ClusterPort, memberPort(settings)+bus.BusPortOffset)
}

// announcedAddress follows Redis in which directive overrides which port.
func announcedAddress(s *config.Settings) (bus.Address, error) {
	if memberPort(s) == 0 || BusPort(s) > math.MaxUint16 {
		return bus.Address{}, fmt.Errorf("a cluster node needs a port (with tls-cluster, a tls-port) from 1 to %d, or any such port and a cluster-port",
			math.MaxUint16-bus.BusPortOffset)
	}
	port, plainPort := cmp.Or(s.ClusterAnnouncePort, memberPort(s)), 0
	if s.TLSCluster {
		if plainPort = s.Port; s.ClusterAnnounceTLSPort != 0 {
			port, plainPort = s.ClusterAnnounceTLSPort, s.ClusterAnnouncePort
		}
	}
	return bus.Address{
		IP: s.ClusterAnnounceIP, Port: uint16(port), PlainPort: uint16(plainPort),
		BusPort: uint16(cmp.Or(s.ClusterAnnounceBusPort, BusPort(s))),
	}, nil
}

// portFor returns the member's port as the caller is to be told it.
func (m *Member) portFor(call *engine.Call) int {
	local, tcp := call.Client.LocalAddr.(*net.TCPAddr)
	if !call.Settings.TLSCluster || tcp && local.Port == call.Settings.TLSPort {
		return m.Port
	}
	return cmp.Or(m.PlainPort, m.Port)
}

// describe returns a node's line of CLUSTER NODES. The mutex is held.
func (c *Cluster) describe(call *engine.Call, node *bus.Node) string {
	line, member := c.machine.Describe(node), memberOf(node)
	if port := member.portFor(call); port != member.Port {
		return strings.Replace(line, fmt.Sprintf(":%d@", member.Port), fmt.Sprintf(":%d@", port), 1)
	}
	return line
}

// portFields returns the ports of a node in CLUSTER SHARDS, for writeMap.
func (m *Member) portFields(settings *config.Settings) []any {
	switch {
	case !settings.TLSCluster:
		return []any{"port", int64(m.Port)}
	case m.PlainPort == 0:
		return []any{"tls-port", int64(m.Port)}
	}
	return []any{"port", int64(m.PlainPort), "tls-port", int64(m.Port)}
}
