// Package nodes is the dashboard's line to the storage nodes, ours and stock Redis alike. It owns the
// connections and the reading of replies, and decides nothing.
package nodes

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"shoal/internal/certificates"
)

const (
	// commandTimeout bounds a command whose context has no deadline of its own.
	commandTimeout = 10 * time.Second
	// connectionsPerNode bounds how many commands one node is sent at once.
	connectionsPerNode     = 48
	idleConnectionsPerNode = 4
	// idleTime is how long the connections to a node that nobody asks about are kept.
	idleTime = 2 * time.Minute
)

func init() { logging.Disable() } // Every failure comes back as an error; go-redis would also print it.

// Credentials are what the nodes ask of a client. The zero value is no password, and plain text.
type Credentials struct {
	User, Password string
	TLS            certificates.Dialling
}

func (c Credentials) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return c.TLS.Secure(ctx, tls.Client, conn, addr)
}

// Pool reaches nodes by address. It is safe for concurrent use, and never sends a command twice.
type Pool struct {
	credentials Credentials

	mutex  sync.Mutex
	links  map[string]*link
	closed bool
}

type link struct {
	client *redis.Client
	used   time.Time
	// answered says that the node has ever done so, after which a failure is not put down to TLS.
	answered atomic.Bool
	// features is what the process with this runID answered to SHOAL FEATURES.
	runID    string
	features []string
}

// NewPool returns a pool that has not connected to anything yet.
func NewPool(credentials Credentials) *Pool {
	return &Pool{credentials: credentials, links: map[string]*link{}}
}

// Credentials returns what the pool logs in with, which one node also needs to MIGRATE to another.
func (p *Pool) Credentials() Credentials { return p.credentials }

// Close drops every connection, which also ends the commands in flight.
func (p *Pool) Close() {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.closed = true
	for _, link := range p.links {
		_ = link.client.Close()
	}
}

func (p *Pool) link(addr string) *link {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.links[addr] == nil {
		for other, link := range p.links {
			if time.Since(link.used) > idleTime {
				_ = link.client.Close()
				delete(p.links, other)
			}
		}
		p.links[addr] = &link{client: redis.NewClient(&redis.Options{
			Addr:                  addr,
			Dialer:                p.credentials.dial,
			Username:              p.credentials.User,
			Password:              p.credentials.Password,
			Protocol:              2,
			DisableIdentity:       true,
			MaxRetries:            -1,
			DialerRetries:         1,
			PoolSize:              connectionsPerNode,
			MaxIdleConns:          idleConnectionsPerNode,
			ContextTimeoutEnabled: true,
			ReadTimeout:           -1,
			WriteTimeout:          -1,
		})}
		if p.closed {
			_ = p.links[addr].client.Close()
		}
	}
	p.links[addr].used = time.Now()
	return p.links[addr]
}

// Command is a command's name and arguments.
type Command []any

// Do sends one command. A null reply is nil.
func (p *Pool) Do(ctx context.Context, addr string, command ...any) (any, error) {
	replies, err := p.Pipeline(ctx, addr, []Command{command})
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

// Pipeline sends commands together and returns their replies, or the first error among them.
func (p *Pool) Pipeline(ctx context.Context, addr string, commands []Command) ([]any, error) {
	if addr == "" { // go-redis would take this for localhost:6379.
		return nil, errors.New("the cluster has no address for the node")
	}
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, commandTimeout)
		defer cancel()
	}
	link := p.link(addr)
	pipeline := link.client.Pipeline()
	results := make([]*redis.Cmd, len(commands))
	for index, command := range commands {
		results[index] = pipeline.Do(ctx, command...)
	}
	_, failure := pipeline.Exec(ctx)
	if failure == nil || Refused(failure, "") {
		link.answered.Store(true)
	} else if !link.answered.Load() || certificates.Untrusted(failure) {
		return nil, describe(addr, commands[0], certificates.NodeAdvice.Explain(failure, p.credentials.TLS != nil))
	}
	replies := make([]any, len(commands))
	for index, result := range results {
		if err := result.Err(); err != nil && !errors.Is(err, redis.Nil) {
			return nil, describe(addr, commands[index], err)
		}
		replies[index] = result.Val()
	}
	if failure != nil && !errors.Is(failure, redis.Nil) {
		return nil, describe(addr, commands[0], failure)
	}
	return replies, nil
}

// describe names the command by its first words only: later ones may be keys or a password.
func describe(addr string, command Command, err error) error {
	switch {
	case !Refused(err, ""):
		return fmt.Errorf("no answer from %s: %w", addr, err)
	case Refused(err, "NOAUTH") || Refused(err, "WRONGPASS"):
		return fmt.Errorf("%s does not accept the dashboard's login (set --node-password and --node-user): %w", addr, err)
	case command[0] == "CLUSTER" || command[0] == "CONFIG" || command[0] == "SHOAL":
		return fmt.Errorf("%s refused %v %v: %w", addr, command[0], command[1], err)
	default:
		return fmt.Errorf("%s refused %v: %w", addr, command[0], err)
	}
}

// Refused reports whether err is a node's own error reply, and holds text.
func Refused(err error, text string) bool {
	reply, ok := errors.AsType[redis.Error](err)
	return ok && strings.Contains(reply.Error(), text)
}

// CheckAddress reports an address that is not HOST:PORT.
func CheckAddress(address string) error {
	host, port, err := net.SplitHostPort(address)
	if number, _ := strconv.Atoi(port); err != nil || host == "" || number < 1 || number > 65535 {
		return fmt.Errorf("%q is not a node's address: write HOST:PORT", address)
	}
	return nil
}

// Resolve returns the IP:PORT addresses behind a HOST:PORT, since the bus knows nodes only by IP.
// A name that has IPv4 addresses gives only those.
func Resolve(ctx context.Context, address string) ([]string, error) {
	if err := CheckAddress(address); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	host, port, _ := net.SplitHostPort(address)
	ips, err := net.DefaultResolver.LookupIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	if version4 := slices.DeleteFunc(slices.Clone(ips), func(ip net.IP) bool { return ip.To4() == nil }); len(version4) > 0 {
		ips = version4
	}
	addresses := make([]string, len(ips))
	for index, ip := range ips {
		addresses[index] = net.JoinHostPort(ip.String(), port)
	}
	return addresses, nil
}
