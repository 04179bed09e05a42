// Package twemproxy reads twemproxy's configuration file, and works out which
// server of a pool twemproxy gives each key to. It opens that file and nothing else.
package twemproxy

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math"
	"net"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"shoal/internal/textfile"
)

// MaxServers bounds the servers of one pool.
const MaxServers = 1024

// Pool is one section of the file, with twemproxy's defaults filled in.
type Pool struct {
	Name string
	// Listen is HOST:PORT or the path of a socket, whose mode is ListenMode unless that is 0.
	Listen     string
	ListenMode fs.FileMode
	// Servers are in the order that placement uses, which is not the file's.
	Servers      []Server
	Hash         string
	HashTag      string
	Distribution string
	// SignedBytes says that twemproxy was compiled with a signed char, which
	// changes some hashes of keys that are not ASCII. Read assumes this machine's.
	SignedBytes bool

	Password string
	Database int
	// Timeout and MaxClients are 0 unless the file sets them.
	Timeout    time.Duration
	MaxClients int

	AutoEject    bool
	FailureLimit int
	RetryTimeout time.Duration

	// Tuning lists the keys in the file that only tune twemproxy's own sockets.
	Tuning []string
}

// Server is one member of a pool.
type Server struct {
	// Address is HOST:PORT or the path of a socket.
	Address string
	// Name is what placement knows the server by.
	Name   string
	Weight int
}

// Network returns the network of a server's or a listener's address.
func Network(address string) string {
	if strings.HasPrefix(address, "/") {
		return "unix"
	}
	return "tcp"
}

// Read returns the pools of the file at path, or only the one with the given
// name if that is not empty.
func Read(path, only string) ([]*Pool, error) {
	sections, err := readSections(path)
	if err != nil {
		return nil, err
	}
	var pools []*Pool
	var names []string
	for section := range slices.Chunk(sections, 2) {
		name := section[0].Value
		if slices.Contains(names, name) {
			return nil, fmt.Errorf("%s:%d: there are two pools named %q", path, section[0].Line, name)
		}
		if names = append(names, name); only != "" && name != only {
			continue
		}
		pool, line, err := parsePool(section[0], section[1])
		if err != nil {
			return nil, fmt.Errorf("%s:%d: pool %q: %w", path, line, name, err)
		}
		pools = append(pools, pool)
	}
	if len(pools) == 0 {
		return nil, fmt.Errorf("%s has no pool %q, only %q", path, only, names)
	}
	return pools, nil
}

// readSections returns each pool's name and settings, in turn.
func readSections(path string) ([]*yaml.Node, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	var sections []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(strings.Join(text.Lines, "\n"))); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w; it must be YAML in UTF-8, indented with spaces", path, err)
		}
		if top := document.Content[0]; top.Kind == yaml.MappingNode {
			sections = append(sections, top.Content...)
		} else if top.Tag != "!!null" {
			return nil, fmt.Errorf("%s:%d: expected a pool's name and a colon", path, top.Line)
		}
	}
	if len(sections) == 0 {
		return nil, fmt.Errorf("%s has no pools", path)
	}
	return sections, nil
}

// parsePool also returns the line that an error is about.
func parsePool(name, settings *yaml.Node) (*Pool, int, error) {
	if settings.Kind != yaml.MappingNode {
		return nil, name.Line, errors.New("expected its settings, indented, on the lines below")
	}
	pool := &Pool{
		Name: name.Value, Hash: "fnv1a_64", Distribution: ketama, FailureLimit: 2, RetryTimeout: 30 * time.Second,
		SignedBytes: runtime.GOARCH != "arm64" || runtime.GOOS == "darwin",
	}
	redis, seen := false, map[string]bool{}
	for setting := range slices.Chunk(settings.Content, 2) {
		key, value := setting[0].Value, cmp.Or(setting[1].Alias, setting[1])
		var err error
		switch {
		case seen[key]:
			err = errors.New("it is given twice")
		case key == "servers":
			if line, err := pool.addServers(value); err != nil {
				return nil, line, err
			}
		case value.Kind != yaml.ScalarNode:
			err = errors.New(`expected one value; put it in quotes, as in "{}"`)
		case key == "redis":
			redis, err = parseBool(value.Value)
		default:
			err = pool.set(key, value.Value)
		}
		if seen[key] = true; err != nil {
			return nil, setting[0].Line, fmt.Errorf("key %q: %w", key, err)
		}
	}
	switch {
	case !redis:
		return nil, name.Line, errors.New(`it is a memcached pool, since it lacks "redis: true"; leave it to twemproxy, and remove it from this file or choose one pool by name`)
	case pool.Listen == "":
		return nil, name.Line, errors.New(`it has no "listen"`)
	case len(pool.Servers) == 0:
		return nil, name.Line, errors.New(`it has no "servers"`)
	case pool.Database != 0 && slices.ContainsFunc(pool.Servers, func(s Server) bool { return Network(s.Address) == "unix" }):
		return nil, name.Line, errors.New(`twemproxy ignores "redis_db" for servers on unix sockets, so their keys are in database 0; remove that key`)
	}
	slices.SortFunc(pool.Servers, func(a, b Server) int {
		return cmp.Or(cmp.Compare(len(a.Name), len(b.Name)), strings.Compare(a.Name, b.Name))
	})
	return pool, 0, nil
}

func (p *Pool) set(key, value string) (err error) {
	switch key {
	case "listen":
		err = p.setListen(value)
	case "hash":
		p.Hash, err = value, requireOneOf(value, slices.Sorted(maps.Keys(hashes)))
	case "distribution":
		p.Distribution, err = value, requireOneOf(value, []string{ketama, modula, Random})
	case "hash_tag":
		if p.HashTag = value; len(value) != 2 {
			err = fmt.Errorf(`%q is not two characters, such as "{}"`, value)
		}
	case "redis_auth":
		p.Password = value
	case "redis_db":
		p.Database, err = parseNumber(value, 0)
	case "timeout":
		p.Timeout, err = parseMilliseconds(value)
	case "client_connections":
		p.MaxClients, err = parseNumber(value, 0)
	case "auto_eject_hosts":
		p.AutoEject, err = parseBool(value)
	case "server_failure_limit":
		p.FailureLimit, err = parseNumber(value, 0)
	case "server_retry_timeout":
		p.RetryTimeout, err = parseMilliseconds(value)
	case "backlog", "server_connections":
		_, err = parseNumber(value, 0)
		p.Tuning = append(p.Tuning, key)
	case "preconnect", "tcpkeepalive":
		_, err = parseBool(value)
		p.Tuning = append(p.Tuning, key)
	default:
		err = errors.New("twemproxy 0.5 has no such key; correct or remove it")
	}
	return err
}

func (p *Pool) setListen(value string) (err error) {
	if Network(value) == "tcp" {
		p.Listen, err = parseHostPort(value)
		return err
	}
	path, mode, hasMode := strings.Cut(value, " ")
	bits, err := strconv.ParseUint(strings.TrimSpace(mode), 8, 9)
	if hasMode && err != nil {
		return fmt.Errorf("%q is not a file mode, such as 0660", mode)
	}
	p.Listen, p.ListenMode = path, fs.FileMode(bits)
	return nil
}

func (p *Pool) addServers(list *yaml.Node) (line int, err error) {
	if list.Kind != yaml.SequenceNode || len(list.Content) > MaxServers {
		return list.Line, fmt.Errorf(`"servers" must list 1 to %d lines such as "- 127.0.0.1:6379:1"`, MaxServers)
	}
	for _, item := range list.Content {
		server, err := parseServer(item.Value)
		if slices.ContainsFunc(p.Servers, func(other Server) bool { return other.Name == server.Name }) {
			err = errors.New("an earlier server has the same name")
		}
		if err != nil {
			return item.Line, fmt.Errorf("server %q: %w", item.Value, err)
		}
		p.Servers = append(p.Servers, server)
	}
	return 0, nil
}

func parseServer(text string) (server Server, err error) {
	words := strings.Fields(text)
	if len(words) == 0 || len(words) > 2 || !strings.Contains(words[0], ":") {
		return server, errors.New("expected HOST:PORT:WEIGHT, and perhaps a name")
	}
	colon := strings.LastIndexByte(words[0], ':')
	place := words[0][:colon]
	// A server with no name goes by its address, less memcached's usual port.
	server.Address, server.Name = place, place+":"
	if Network(place) == "tcp" {
		if server.Address, err = parseHostPort(place); err != nil {
			return server, errors.New("expected HOST:PORT:WEIGHT, with a port from 1 to 65535")
		}
		server.Name = strings.TrimSuffix(place, ":11211")
	}
	if len(words) == 2 {
		server.Name = words[1]
	}
	if server.Weight, err = parseNumber(words[0][colon+1:], 1); err != nil {
		return server, fmt.Errorf("the weight %w", err)
	}
	return server, nil
}

// parseHostPort takes an IPv6 address with or without brackets.
func parseHostPort(text string) (string, error) {
	colon := strings.LastIndexByte(text, ':')
	if port, err := strconv.ParseUint(text[colon+1:], 10, 16); colon < 1 || err != nil || port == 0 {
		return "", fmt.Errorf("%q is not HOST:PORT", text)
	}
	return net.JoinHostPort(strings.Trim(text[:colon], "[]"), text[colon+1:]), nil
}

func parseNumber(text string, least int) (int, error) {
	number, err := strconv.ParseUint(text, 10, 31)
	if err != nil || int(number) < least {
		return 0, fmt.Errorf("%q is not a whole number from %d to %d", text, least, math.MaxInt32)
	}
	return int(number), nil
}

func parseMilliseconds(text string) (time.Duration, error) {
	number, err := parseNumber(text, 0)
	return time.Duration(number) * time.Millisecond, err
}

func parseBool(text string) (bool, error) {
	text = strings.ToLower(text)
	return text == "true", requireOneOf(text, []string{"true", "false"})
}

func requireOneOf(text string, choices []string) error {
	if !slices.Contains(choices, text) {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(choices, ", "))
	}
	return nil
}
