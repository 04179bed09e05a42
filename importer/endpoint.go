package importer

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/certificates"
)

// everyDatabase stands for the database of a URL that names none.
const everyDatabase = -1

// login is how to get into a server.
type login struct {
	user, password string
	tls            certificates.Dialling // nil for plain text
}

// endpoint is a parsed URL.
type endpoint struct {
	login
	// addresses has one server, or several sentinels.
	addresses []string
	database  int
	// master is the name that sentinels know the server by, if they are to be asked.
	master        string
	sentinelLogin login
}

// parseEndpoint reads a URL or a bare HOST:PORT. Its errors repeat nothing that could be part of a password.
func parseEndpoint(text string) (*endpoint, error) {
	scheme, rest, ok := strings.Cut(text, "://")
	if !ok {
		scheme, rest = "redis", text
	}
	scheme, sentinel := strings.CutSuffix(strings.ToLower(scheme), "+sentinel")
	if scheme != "redis" && scheme != "rediss" {
		return nil, errors.New("the URL must start with redis://, rediss://, redis+sentinel:// or rediss+sentinel://")
	}
	// net/url takes only one host, so the list is cut out first.
	end := strings.IndexAny(rest+"/", "/?#")
	start := strings.LastIndexByte(rest[:end], '@') + 1
	parsed, err := url.Parse("redis://" + rest[:start] + "host" + rest[end:])
	if err != nil || strings.Contains(rest[end:], "@") || strings.Contains(rest, "#") {
		return nil, errors.New("the URL is malformed; in a password, write / ? # @ % and space as %2F %3F %23 %40 %25 and %20")
	}
	e := &endpoint{database: everyDatabase}
	if password, ok := parsed.User.Password(); ok {
		e.user, e.password = parsed.User.Username(), password
	} else {
		e.password = parsed.User.Username() // as redis-cli reads it
	}
	database, port := strings.Trim(parsed.Path, "/"), "6379"
	if sentinel {
		e.master, database, _ = strings.Cut(database, "/")
		if port = "26379"; e.master == "" {
			return nil, errors.New("the URL names no master: use redis+sentinel://HOST:PORT/NAME")
		}
	}
	if database != "" {
		number, err := strconv.ParseUint(database, 10, 31)
		if err != nil {
			return nil, fmt.Errorf("%q is not the number of a database", database)
		}
		e.database = int(number)
	}
	for address := range strings.SplitSeq(rest[start:end], ",") {
		if _, _, err := net.SplitHostPort(address); err != nil {
			address = net.JoinHostPort(strings.Trim(address, "[]"), port)
		}
		e.addresses = append(e.addresses, address)
	}
	if start == end || len(e.addresses) > 1 && !sentinel {
		return nil, errors.New("the URL must name one server; any one node stands for its whole cluster")
	}
	return e, e.applyOptions(parsed.RawQuery, scheme == "rediss")
}

func (e *endpoint) applyOptions(query string, secure bool) error {
	options, err := url.ParseQuery(query)
	if err != nil {
		return errors.New("the URL's options are malformed; use ?NAME=VALUE&NAME=VALUE")
	}
	for name := range options {
		if (!secure || !slices.Contains([]string{"ca", "cert", "key", "server-name"}, name)) &&
			(e.master == "" || name != "sentinel-user" && name != "sentinel-password") {
			return fmt.Errorf("the URL cannot have the option %q: rediss takes ca, cert, key and server-name, "+
				"and a sentinel URL sentinel-user and sentinel-password", name)
		}
	}
	if secure {
		if e.tls, err = loadTLS(options); err != nil {
			return err
		}
	}
	e.sentinelLogin = login{options.Get("sentinel-user"), options.Get("sentinel-password"), e.tls}
	return nil
}

func loadTLS(options url.Values) (certificates.Dialling, error) {
	source, err := certificates.Load(certificates.Files{
		CA: options.Get("ca"), Cert: options.Get("cert"), Key: cmp.Or(options.Get("key"), options.Get("cert")),
	})
	if err != nil {
		return nil, fmt.Errorf("options ca, cert and key: %w", err)
	}
	return func(host string) *tls.Config { return source.Client(cmp.Or(options.Get("server-name"), host)) }, nil
}
