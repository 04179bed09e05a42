package topology

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/metadata"
)

// slowLogins is an etcd that takes hashTime over each login, and numbers its tokens from 1.
type slowLogins struct {
	clientv3.Auth
	hashTime time.Duration
	asked    atomic.Int32
}

func (e *slowLogins) Authenticate(ctx context.Context, _, _ string) (*clientv3.AuthenticateResponse, error) {
	token := fmt.Sprint(e.asked.Add(1))
	pause(ctx, e.hashTime)
	return &clientv3.AuthenticateResponse{Token: token}, ctx.Err()
}

// withLogin runs test, on a fake clock, with a login to an etcd that takes hashTime over it.
func withLogin(t *testing.T, hashTime time.Duration, test func(*testing.T, *login, *slowLogins)) {
	synctest.Test(t, func(t *testing.T) {
		etcd, client := &slowLogins{hashTime: hashTime}, clientv3.NewCtxClient(t.Context())
		client.Auth = etcd
		test(t, &login{client: client}, etcd)
	})
}

func try(l *login, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	return l.do(ctx, request)
}

func wantsAToken(ctx context.Context) error {
	if _, has := metadata.FromOutgoingContext(ctx); !has {
		return errLoginNeeded
	}
	return nil
}

func staysSilent(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestASlowLoginIsSharedAndOutlastsItsCallers(t *testing.T) {
	withLogin(t, callTimeout+time.Second, func(t *testing.T, l *login, etcd *slowLogins) {
		var callers sync.WaitGroup
		for range 10 {
			callers.Go(func() {
				if first, second := try(l, wantsAToken), try(l, wantsAToken); first == nil || second != nil {
					t.Errorf("the first request gave %v, and the second %v", first, second)
				}
			})
		}
		callers.Wait()
		if asked := etcd.asked.Load(); asked != 1 {
			t.Errorf("there were %d logins", asked)
		}
	})
}

func TestAMemberThatRefusesNewTokensIsNotFloodedWithLogins(t *testing.T) {
	withLogin(t, time.Millisecond, func(t *testing.T, l *login, etcd *slowLogins) {
		const seconds = 5
		for range seconds * 100 {
			if try(l, func(context.Context) error { return errLoginNeeded }) == nil {
				t.Fatal("a refused request succeeded")
			}
			time.Sleep(10 * time.Millisecond)
		}
		if asked := etcd.asked.Load(); asked < 2 || asked > seconds+1 {
			t.Errorf("there were %d logins in %d s", asked, seconds)
		}
	})
}

func TestATokenIsBlamedOnlyWhenNothingIsAnswered(t *testing.T) {
	withLogin(t, time.Millisecond, func(t *testing.T, l *login, _ *slowLogins) {
		answered := func() {
			if err := try(l, wantsAToken); err != nil {
				t.Error(err)
			}
		}
		expectToken := func(want string) {
			t.Helper()
			time.Sleep(trustTime)
			if token := l.current(); token != want {
				t.Errorf("the token is %q, want %q", token, want)
			}
		}
		answered()
		expectToken("1")
		time.AfterFunc(time.Second, answered)
		_ = try(l, staysSilent)
		expectToken("1")
		_ = try(l, staysSilent)
		expectToken("2")
	})
}
