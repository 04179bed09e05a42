package topology

// etcd's client can log in by itself, but does so while it is made, which would fail if etcd were not up yet,
// and again for each watch and each renewal of a lease, which costs etcd a bcrypt hash and a write every time.
// So the client is given no password, and each request carries a token that is fetched when one is needed.

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"
)

const (
	// loginTimeout is longer than callTimeout, because hashing makes a login the slowest of requests. One that
	// was given up and sent again would only add to the load of an etcd that is slow.
	loginTimeout = 10 * time.Second
	// loginInterval is the least time between two logins, each of which costs etcd a hash.
	loginInterval = time.Second
	// trustTime is how long a new token is not blamed for etcd's silence.
	trustTime = 5 * time.Second
)

var errLoginNeeded = errors.New("it asks for a password: give it with --etcd-password-file")

// login holds the token that a store's requests share. A nil login sends none.
type login struct {
	client         *clientv3.Client
	user, password string

	mutex  sync.Mutex
	token  string
	latest *attempt
	// answers counts the requests that have succeeded.
	answers atomic.Uint64
}

// attempt is one request for a token. Its login's mutex guards its fields.
type attempt struct {
	done  chan struct{}
	ended time.Time
	err   error
}

// do runs request with the token, and once more with a new one if etcd asks for that: tokens expire, and do
// not outlive a member.
func (l *login) do(ctx context.Context, request func(context.Context) error) error {
	if l == nil {
		return request(ctx)
	}
	token, answers := l.current(), l.answers.Load()
	err := request(withToken(ctx, token))
	if err == nil {
		l.answers.Add(1)
		return nil
	}
	if token != "" && errors.Is(ctx.Err(), context.DeadlineExceeded) && l.answers.Load() == answers {
		// An etcd that has lost its data does not refuse an old token, but waits to catch up with it. One that
		// has answered another request meanwhile is only slow, or has a member that is.
		l.replace(token, trustTime)
	}
	if !needsLogin(err) {
		return err
	}
	attempt := l.replace(token, loginInterval)
	select {
	case <-attempt.done:
	case <-ctx.Done():
		return fmt.Errorf("log in: %w", ctx.Err())
	}
	if attempt.err != nil {
		return attempt.err
	}
	if err = request(l.attach(ctx)); needsLogin(err) {
		return errors.New("it has not kept the login")
	}
	return err
}

// attach adds the token to ctx.
func (l *login) attach(ctx context.Context) context.Context {
	if l == nil {
		return ctx
	}
	return withToken(ctx, l.current())
}

func (l *login) current() string {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.token
}

// replace returns the attempt to get a token in place of stale. It starts one unless one is under way, has
// replaced stale already, or ended less than patience ago.
func (l *login) replace(stale string, patience time.Duration) *attempt {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if last := l.latest; last != nil {
		if last.err != nil {
			patience = loginInterval
		}
		if last.ended.IsZero() || l.token != stale || time.Since(last.ended) < patience {
			return last
		}
	}
	next := &attempt{done: make(chan struct{})}
	l.latest = next
	go func() {
		defer close(next.done)
		token, err := l.authenticate()
		l.mutex.Lock()
		defer l.mutex.Unlock()
		if next.ended, next.err = time.Now(), err; err == nil {
			l.token = token
		}
	}()
	return next
}

func (l *login) authenticate() (token string, err error) {
	ctx, cancel := context.WithTimeout(l.client.Ctx(), loginTimeout)
	defer cancel()
	switch response, err := l.client.Authenticate(ctx, l.user, l.password); {
	case err == nil:
		return response.Token, nil
	case errors.Is(err, rpctypes.ErrAuthNotEnabled):
		return "", nil
	case errors.Is(err, rpctypes.ErrAuthFailed):
		return "", fmt.Errorf("it refuses the password of %q: check --etcd-user and --etcd-password-file", l.user)
	default:
		return "", fmt.Errorf("log in: %w", err)
	}
}

func withToken(ctx context.Context, token string) context.Context {
	if token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, token)
}

func needsLogin(err error) bool {
	err = rpctypes.Error(err)
	return errors.Is(err, errLoginNeeded) || errors.Is(err, rpctypes.ErrUserEmpty) ||
		errors.Is(err, rpctypes.ErrInvalidAuthToken) || errors.Is(err, rpctypes.ErrAuthOldRevision)
}
