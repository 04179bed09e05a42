package topology

import (
	"bytes"
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	// LeaseTime is how long a registration or a leadership outlasts a holder that died without a word.
	LeaseTime     = 4 * time.Second
	renewInterval = LeaseTime / 4
	// revokeTimeout is short because a process that is stopping waits for it, and a lease ends by itself.
	revokeTimeout = 500 * time.Millisecond
)

// Hold keeps the record in etcd under a lease until ctx ends, then removes it and returns. It asks describe
// for the value every second, and writes it if it has changed, if the lease ran out, or if etcd lost it.
func (r Record[T]) Hold(ctx context.Context, describe func() T) {
	var lease clientv3.LeaseID
	var stored []byte
	refresh := func() error {
		encoded, err := r.encode(describe())
		if err != nil {
			return err
		}
		if lease == clientv3.NoLease || errors.Is(r.store.renew(ctx, lease), rpctypes.ErrLeaseNotFound) {
			if lease, err = r.store.grant(ctx); err != nil {
				return err
			}
		}
		// Even an unchanged value is offered again, in case the key went with a predecessor's lease.
		var conditions []clientv3.Cmp
		if bytes.Equal(encoded, stored) {
			conditions = append(conditions, clientv3.Compare(clientv3.LeaseValue(r.key), "!=", lease))
		}
		stored = nil
		if _, err = r.store.write(ctx, clientv3.OpPut(r.key, string(encoded), clientv3.WithLease(lease)), conditions...); err == nil {
			stored = encoded
		}
		return err
	}
	for failing := false; ctx.Err() == nil; pause(ctx, renewInterval) {
		err := refresh()
		if err != nil && !failing && ctx.Err() == nil {
			r.store.log.Warn("cannot register in etcd; will keep trying", "record", r.key, "error", err)
		}
		failing = err != nil
	}
	r.store.revoke(lease)
}

func (s *Store) grant(ctx context.Context) (clientv3.LeaseID, error) {
	response, err := call(ctx, s, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return s.client.Grant(ctx, int64(LeaseTime/time.Second))
	})
	if err != nil {
		return clientv3.NoLease, err
	}
	return response.ID, nil
}

func (s *Store) renew(ctx context.Context, lease clientv3.LeaseID) error {
	_, err := call(ctx, s, func(ctx context.Context) (*clientv3.LeaseKeepAliveResponse, error) {
		return s.client.KeepAliveOnce(ctx, lease)
	})
	return err
}

func (s *Store) revoke(lease clientv3.LeaseID) {
	if lease == clientv3.NoLease {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), revokeTimeout)
	defer cancel()
	_, _ = s.client.Revoke(s.login.attach(ctx), lease)
}
