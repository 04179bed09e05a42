package topology

// etcd's client can log in by itself, but does so while it is made, which would fail if etcd were not up yet,
// and again for each watch and each renewal of a lease, which costs etcd a bcrypt hash and a write every time.
// So the client is given no password, and each request carries a token that is fetched when one is needed.

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"
)

// refusalTime is how long a refused password is not offered again.
const refusalTime = time.Second

var errLoginNeeded = errors.New("it asks for a password: give it with --etcd-password-file")

// login holds the token that a store's requests share. A nil login sends none.
type login struct {
	user, password string
	token          atomic.Pointer[string] // nil if one is to be fetched

	turn      chan struct{} // held to fetch a token, and for the fields below
	refusal   error
	refusedAt time.Time
}

// do runs request with a token, and once more with a new one if etcd has forgotten that: tokens expire, and
// do not outlive a member.
func (l *login) do(ctx context.Context, client *clientv3.Client, request func(context.Context) error) error {
	if l == nil {
		return request(ctx)
	}
	for attempt := 0; ; attempt++ {
		token, err := l.fetch(ctx, client)
		if err != nil {
			return err
		}
		err = request(withToken(ctx, token))
		// An etcd that has lost its data does not refuse an old token, but waits to catch up with it.
		if needsLogin(err) || errors.Is(ctx.Err(), context.DeadlineExceeded) {
			l.token.CompareAndSwap(token, nil)
		}
		if !needsLogin(err) || attempt > 0 {
			return err
		}
	}
}

// attach adds the latest token to ctx, for a request whose failure needs no remedy.
func (l *login) attach(ctx context.Context) context.Context {
	if l == nil {
		return ctx
	}
	return withToken(ctx, l.token.Load())
}

func (l *login) fetch(ctx context.Context, client *clientv3.Client) (*string, error) {
	if token := l.token.Load(); token != nil {
		return token, nil
	}
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if token := l.token.Load(); token != nil {
		return token, nil
	}
	if time.Since(l.refusedAt) < refusalTime {
		return nil, l.refusal
	}
	token := new(string)
	switch response, err := client.Authenticate(ctx, l.user, l.password); {
	case err == nil:
		*token = response.Token
	case errors.Is(err, rpctypes.ErrAuthFailed):
		l.refusal = fmt.Errorf("it refuses the password of %q: check --etcd-user and --etcd-password-file", l.user)
		l.refusedAt = time.Now()
		return nil, l.refusal
	case !errors.Is(err, rpctypes.ErrAuthNotEnabled):
		return nil, err
	}
	l.token.Store(token)
	return token, nil
}

func withToken(ctx context.Context, token *string) context.Context {
	if token == nil || *token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, rpctypes.TokenFieldNameGRPC, *token)
}

func needsLogin(err error) bool {
	err = rpctypes.Error(err)
	return errors.Is(err, errLoginNeeded) || errors.Is(err, rpctypes.ErrUserEmpty) ||
		errors.Is(err, rpctypes.ErrInvalidAuthToken) || errors.Is(err, rpctypes.ErrAuthOldRevision)
}
