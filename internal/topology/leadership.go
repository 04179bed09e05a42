package topology

// One dashboard leads: the one whose lease holds the leader key. Its writes are transactions conditional
// on that key still being under its lease, so a leader that was frozen or cut off cannot write after a
// successor has begun, whatever its own clock says.

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Leader names the dashboard that leads.
type Leader struct {
	// ID tells dashboards apart, and stays the same when one restarts.
	ID string `json:"id"`
}

// Leader returns the record that names the leading dashboard. Write it only through Lead.
func (s *Store) Leader() Record[Leader] { return NewRecord[Leader](s, "leader", 1) }

// Lead stands for leader until ctx ends. For each term that it wins it calls lead, with a context that ends
// with the term and a store whose writes fail with ErrNotLeader after it.
func (s *Store) Lead(ctx context.Context, self Leader, lead func(ctx context.Context, fenced *Store)) {
	// A dashboard that restarts need not wait out its own former lease. It may do so only once, so that
	// two dashboards with one ID do not depose each other for ever.
	restarted := true
	for ; ctx.Err() == nil; pause(ctx, retryInterval) {
		response, err := s.get(ctx, s.Leader().key)
		if err != nil {
			continue
		}
		holder, revision, err := s.Leader().first(response)
		if err != nil {
			continue
		}
		vacant := revision == 0 || restarted && holder.ID == self.ID
		restarted = false
		if !vacant {
			// The key's own revision may have been compacted, and a watch from there would end at once.
			s.awaitChange(ctx, s.Leader().key, nil, response.Header.Revision)
			continue
		}
		if lease, err := s.grant(ctx); err == nil {
			s.serveTerm(ctx, self, lease, revision, lead)
			s.revoke(lease)
		}
	}
}

// serveTerm takes the leader key if it is still at revision, and leads for as long as the lease lasts.
func (s *Store) serveTerm(ctx context.Context, self Leader, lease clientv3.LeaseID, revision int64, lead func(context.Context, *Store)) {
	record := s.Leader()
	encoded, err := record.encode(self)
	if err != nil {
		return
	}
	unchanged := clientv3.Compare(clientv3.ModRevision(record.key), "=", revision)
	if won, err := s.write(ctx, clientv3.OpPut(record.key, string(encoded), clientv3.WithLease(lease)), unchanged); err != nil || !won {
		return
	}
	fenced := *s
	fenced.fence = []clientv3.Cmp{clientv3.Compare(clientv3.LeaseValue(record.key), "=", lease)}

	term, end := context.WithCancel(ctx)
	defer end()
	go func() {
		defer end()
		expiry := time.AfterFunc(LeaseTime, end)
		defer expiry.Stop()
		for ; term.Err() == nil; pause(term, renewInterval) {
			asked := time.Now()
			err := s.renew(term, lease)
			if err == nil {
				_, err = fenced.write(term, clientv3.OpGet(record.key, clientv3.WithCountOnly()))
			}
			if errors.Is(err, rpctypes.ErrLeaseNotFound) || errors.Is(err, ErrNotLeader) {
				return
			}
			if err == nil {
				expiry.Reset(LeaseTime - time.Since(asked))
			}
		}
	}()
	lead(term, &fenced)
}
