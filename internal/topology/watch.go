package topology

// An etcd watch cannot be relied on. It stays silent when its server stops, closes when its revision is
// compacted, and after etcd loses its data waits for a revision that may never come. So the truth here is
// always a fresh read, made at least every pollInterval, and a watch is only a doorbell that brings the
// next read forward. Each read gets a new doorbell, set from that read's own revision, so no state from
// before a fault outlives the next read.

import (
	"bytes"
	"context"
	"slices"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	pollInterval = 2 * time.Second
	// retryInterval is the pause after a call or a watch has failed.
	retryInterval = 200 * time.Millisecond
	// complaintInterval is the least time between two warnings about one outage.
	complaintInterval = 30 * time.Second
	// timePerByte holds a watch to 2 MB a second, however big and busy what it watches.
	timePerByte = 500 * time.Nanosecond
)

func (s *Store) watch(ctx context.Context, key string, options []clientv3.OpOption, deliver func(*clientv3.GetResponse) error) {
	var last *clientv3.GetResponse
	var complaint string
	var complained time.Time
	for ctx.Err() == nil {
		response, err := s.get(ctx, key, options...)
		if err != nil {
			// An etcd that was down may be up now, and refuse the password.
			if ctx.Err() == nil && (complaint == "" || complaint != err.Error() && time.Since(complained) > complaintInterval) {
				s.log.Warn("waiting for etcd", "record", key, "error", err)
				complaint, complained = err.Error(), time.Now()
			}
			pause(ctx, retryInterval)
			continue
		}
		if complaint != "" {
			s.log.Info("etcd answers again", "record", key)
			complaint = ""
		}
		if last == nil || !slices.EqualFunc(last.Kvs, response.Kvs, samePair) {
			if err := deliver(response); err != nil {
				s.log.Error("skipping a change in etcd", "error", err)
			}
		}
		last = response
		size := 0
		for _, pair := range response.Kvs {
			size += len(pair.Value)
		}
		pause(ctx, time.Duration(size)*timePerByte)
		s.awaitChange(ctx, key, options, response.Header.Revision)
	}
}

// awaitChange returns when key has changed after revision, and in any case after pollInterval.
func (s *Store) awaitChange(ctx context.Context, key string, options []clientv3.OpOption, revision int64) {
	ctx, cancel := context.WithTimeout(ctx, pollInterval)
	defer cancel()
	options = append(slices.Clip(options), clientv3.WithRev(revision+1))
	if response := <-s.client.Watch(s.login.attach(ctx), key, options...); len(response.Events) == 0 {
		pause(ctx, retryInterval)
	}
}

func samePair(a, b *mvccpb.KeyValue) bool {
	return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value)
}

func pause(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(duration):
	}
}
