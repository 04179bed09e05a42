package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"shoal/internal/certificates"
)

// DefaultPrefix is where in etcd a cluster's records are, unless Config says otherwise.
const DefaultPrefix = "/shoal"

// DefaultUser is the user to whom `shoal etcd` gives its password.
const DefaultUser = "root"

// callTimeout bounds every call to etcd, whose client would otherwise wait for ever for a stopped server.
const callTimeout = 3 * time.Second

var (
	// ErrUnavailable marks an error as etcd's failure to answer. A write that fails so may have been made.
	ErrUnavailable = errors.New("etcd is unavailable")
	// ErrNotLeader is returned for a fenced write after the leadership that fences it has ended.
	ErrNotLeader = errors.New("this dashboard no longer leads")
)

// Config says how to reach etcd.
type Config struct {
	// Endpoints are URLs or bare HOST:PORT addresses.
	Endpoints []string
	// Prefix defaults to DefaultPrefix.
	Prefix string
	// Password, if it is not empty, is that of User, who defaults to DefaultUser.
	User, Password string
	// TLS is nil for plain text.
	TLS certificates.Dialling
}

// WithTLS returns the configuration with dialling for its TLS, if that is asked for or an endpoint is https.
func (c Config) WithTLS(asked bool, dialling certificates.Dialling) Config {
	if asked || slices.ContainsFunc(c.Endpoints, func(endpoint string) bool { return strings.HasPrefix(endpoint, "https://") }) {
		c.TLS = dialling
	}
	return c
}

// Store is one cluster's records in etcd. It is safe for concurrent use.
type Store struct {
	client *clientv3.Client
	login  *login
	prefix string
	log    *slog.Logger
	fence  []clientv3.Cmp // What must hold for a write to be made.
}

// Open returns a store at once, whether or not etcd is up: it connects, and reconnects, in the background.
func Open(config Config) (*Store, error) {
	if len(config.Endpoints) == 0 {
		return nil, errors.New("no etcd endpoint: give one with --etcd HOST:PORT")
	}
	for _, endpoint := range config.Endpoints {
		if strings.Contains(endpoint, "@") {
			return nil, errors.New("an etcd endpoint cannot hold a password: use --etcd-user and --etcd-password-file")
		}
		if config.TLS != nil && strings.HasPrefix(endpoint, "http://") {
			return nil, fmt.Errorf("the etcd endpoint %s is not for TLS: write HOST:PORT, or https://HOST:PORT", endpoint)
		}
	}
	if config.Prefix == "" {
		config.Prefix = DefaultPrefix
	}
	client, err := clientv3.New(clientv3.Config{
		Endpoints:            config.Endpoints,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: callTimeout,
		Logger:               zap.NewNop(),
		DialOptions:          dialOptions(config),
	})
	if err != nil {
		return nil, fmt.Errorf("etcd at %s: %w", strings.Join(config.Endpoints, ","), err)
	}
	store := &Store{
		client: client,
		prefix: strings.TrimRight(config.Prefix, "/") + "/",
		log:    slog.With("etcd", strings.Join(config.Endpoints, ",")),
	}
	if config.Password != "" {
		store.login = &login{client: client, user: cmp.Or(config.User, DefaultUser), password: config.Password}
	}
	return store, nil
}

// Close drops the connections. End the contexts of watches and registrations first.
func (s *Store) Close() { _ = s.client.Close() }

// call runs one request to etcd under the deadline.
func call[Response any](ctx context.Context, s *Store, request func(context.Context) (Response, error)) (Response, error) {
	bounded, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var response Response
	err := s.login.do(bounded, func(ctx context.Context) (err error) {
		response, err = request(ctx)
		return err
	})
	switch {
	case err == nil:
		return response, nil
	case ctx.Err() != nil:
		return response, ctx.Err()
	default:
		return response, fmt.Errorf("%w at %s: %w", ErrUnavailable, strings.Join(s.client.Endpoints(), ","), err)
	}
}

func (s *Store) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return call(ctx, s, func(ctx context.Context) (*clientv3.GetResponse, error) {
		return s.client.Get(ctx, key, options...)
	})
}

// write makes a change if the fence and the conditions hold, and reports whether the conditions did.
func (s *Store) write(ctx context.Context, change clientv3.Op, conditions ...clientv3.Cmp) (bool, error) {
	response, err := call(ctx, s, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return s.client.Txn(ctx).If(s.fence...).Then(clientv3.OpTxn(conditions, []clientv3.Op{change}, nil)).Commit()
	})
	if err != nil {
		return false, err
	}
	if !response.Succeeded {
		return false, ErrNotLeader
	}
	return response.Responses[0].GetResponseTxn().Succeeded, nil
}
