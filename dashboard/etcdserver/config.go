package etcdserver

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"

	"shoal/internal/certificates"
)

// Config is what a member is told.
type Config struct {
	Name string
	// Dir holds its data.
	Dir string
	// Listen is the HOST:PORT for clients. Advertise is where they reach it, if not at its host in Members.
	Listen, Advertise string
	// PeerListen is the HOST:PORT for the other members.
	PeerListen string
	// Members has NAME=HOST:PORT for each member, this one included. It is read at the first start only.
	// Without it the member is alone, and takes no port for peers.
	Members []string
	// Password, if it is not empty, becomes that of the user "root", and clients must log in.
	Password string
	// TLS serves clients and, always mutually, the other members.
	TLS certificates.Settings
	// PrivateNetwork allows listening beyond loopback without authentication.
	PrivateNetwork bool
	// Embedded says that the member is a dashboard's, whose flags have other names.
	Embedded bool
}

func (c Config) listenFlag() string {
	if c.Embedded {
		return "--etcd-listen"
	}
	return "--listen"
}

// clientAddress returns where to listen for clients, unless that would leave etcd open.
func (c Config) clientAddress() (*net.TCPAddr, error) {
	address, err := resolve(c.listenFlag(), c.Listen)
	if err != nil || address.IP.IsLoopback() || c.PrivateNetwork || c.Password != "" || c.TLS.Mutual() {
		return address, err
	}
	remedy := "--password-file, or --tls-auth-clients yes"
	if c.Embedded {
		remedy = "--etcd-password-file, or --etcd-tls with --tls-auth-clients yes"
	}
	return nil, fmt.Errorf("%s %s would open etcd to anyone who can reach it: give %s, or --private-network if only the cluster can",
		c.listenFlag(), c.Listen, remedy)
}

func (c Config) settings(clients *net.TCPAddr) (*embed.Config, error) {
	settings := embed.NewConfig()
	settings.Name, settings.Dir = c.Name, filepath.Join(c.Dir, "etcd")
	settings.ListenClientUrls, settings.ListenPeerUrls = nil, nil
	settings.AutoCompactionMode, settings.AutoCompactionRetention = embed.CompactorModeRevision, "100"
	settings.SnapshotCount, settings.SnapshotCatchUpEntries = 1000, 100
	settings.SocketOpts.ReuseAddress = true
	if len(c.Members) <= 1 {
		// A lone member has nobody to lose an election to, and should hold its own at once.
		settings.TickMs, settings.ElectionMs = 20, 100
	}

	advertised := reachable(clients)
	if len(c.Members) == 0 {
		settings.InitialCluster = settings.InitialClusterFromName(c.Name)
	} else if err := c.addPeers(settings); err != nil {
		return nil, err
	} else {
		advertised = net.JoinHostPort(settings.AdvertisePeerUrls[0].Hostname(), strconv.Itoa(clients.Port))
	}
	if c.Advertise != "" && !isHostPort(c.Advertise) {
		return nil, fmt.Errorf("--advertise is %q: write HOST:PORT", c.Advertise)
	}
	settings.AdvertiseClientUrls = []url.URL{c.url(cmp.Or(c.Advertise, advertised))}
	return settings, nil
}

func (c Config) addPeers(settings *embed.Config) error {
	address, err := resolve("--peer-listen", c.PeerListen)
	if err != nil {
		return err
	}
	if !address.IP.IsLoopback() && !c.PrivateNetwork && c.TLS.Cert == "" {
		return fmt.Errorf("--peer-listen %s would let anyone who can reach it act as a member, password or not: "+
			"give --tls-cert-file, --tls-key-file and --tls-ca-file, or --private-network if only the cluster can", c.PeerListen)
	}
	settings.ListenPeerUrls, settings.AdvertisePeerUrls = []url.URL{c.url(address.String())}, nil

	var members, hosts []string
	named := map[string]bool{}
	for _, member := range c.Members {
		name, hostPort, _ := strings.Cut(member, "=")
		if name == "" || !isHostPort(hostPort) || named[name] {
			return fmt.Errorf("--members has %q: write NAME=HOST:PORT, once for each name", member)
		}
		named[name] = true
		peer := c.url(hostPort)
		members, hosts = append(members, name+"="+peer.String()), append(hosts, peer.Hostname())
		if name == c.Name {
			settings.AdvertisePeerUrls = []url.URL{peer}
		}
	}
	if !named[c.Name] {
		return fmt.Errorf("--name is %q, which is not in --members", c.Name)
	}
	settings.InitialCluster = strings.Join(members, ",")

	if c.TLS.Cert == "" {
		return nil
	}
	if c.TLS.CA == "" {
		return errors.New("members check each other's certificates: give their authority's with --tls-ca-file")
	}
	settings.PeerTLSInfo = transport.TLSInfo{
		CertFile: c.TLS.Cert, KeyFile: c.TLS.Key, TrustedCAFile: c.TLS.CA, ClientCertAuth: true,
		// A peer's certificate must name a member, which a client's from the same authority does not. The
		// address that it calls from is not checked, because that may change.
		AllowedHostnames: hosts, SkipClientSANVerify: true,
	}
	return nil
}

func (c Config) url(hostPort string) url.URL {
	if c.TLS.Cert != "" {
		return url.URL{Scheme: "https", Host: hostPort}
	}
	return url.URL{Scheme: "http", Host: hostPort}
}

func isHostPort(address string) bool {
	host, portText, err := net.SplitHostPort(address)
	port, _ := strconv.Atoi(portText)
	return err == nil && host != "" && !strings.Contains(host, "/") && port >= 1 && port <= 65535
}

// resolve turns the value of a flag into an address to listen on.
func resolve(flag, value string) (*net.TCPAddr, error) {
	hostPort := value
	if strings.HasPrefix(value, ":") {
		hostPort = "0.0.0.0" + value
	}
	if !isHostPort(hostPort) {
		return nil, fmt.Errorf("%s is %q: write HOST:PORT", flag, value)
	}
	address, err := net.ResolveTCPAddr("tcp", hostPort)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return address, nil
}

// reachable returns the HOST:PORT at which this machine reaches a listener on address.
func reachable(address *net.TCPAddr) string {
	if address.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(address.Port))
	}
	return address.String()
}
