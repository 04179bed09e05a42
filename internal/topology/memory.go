package topology

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

// OpenMemory returns a store for a process that has no etcd and shares its
// records with nobody. It has no leases, so it cannot Hold, RegisterProxy or Lead.
func OpenMemory() *Store {
	records := &memory{revision: 1, pairs: map[string]*mvccpb.KeyValue{}, changed: make(chan struct{})}
	client := clientv3.NewCtxClient(context.Background())
	client.KV, client.Watcher = clientv3.NewKVFromKVClient(records, nil), memoryWatcher{memory: records}
	return &Store{client: client, prefix: DefaultPrefix + "/", log: slog.Default()}
}

// memory answers the two requests that Store.get and Store.write make.
type memory struct {
	etcdserverpb.KVClient

	mutex    sync.Mutex
	revision int64
	pairs    map[string]*mvccpb.KeyValue
	// changed is closed, and replaced, at each new revision.
	changed chan struct{}
}

func (m *memory) keysIn(first, end []byte) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.pairs)), func(key string) bool {
		return key != string(first) && (key < string(first) || key >= string(end))
	})
}

func (m *memory) Range(_ context.Context, request *etcdserverpb.RangeRequest, _ ...grpc.CallOption) (*etcdserverpb.RangeResponse, error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	response := &etcdserverpb.RangeResponse{Header: &etcdserverpb.ResponseHeader{Revision: m.revision}}
	for _, key := range m.keysIn(request.Key, request.RangeEnd) {
		response.Kvs = append(response.Kvs, m.pairs[key])
	}
	return response, nil
}

func (m *memory) Txn(_ context.Context, request *etcdserverpb.TxnRequest, _ ...grpc.CallOption) (*etcdserverpb.TxnResponse, error) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.transact(request), nil
}

// transact takes every condition to be that a record is at a given revision.
func (m *memory) transact(request *etcdserverpb.TxnRequest) *etcdserverpb.TxnResponse {
	for _, condition := range request.Compare {
		if m.pairs[string(condition.Key)].GetModRevision() != condition.GetModRevision() {
			return &etcdserverpb.TxnResponse{}
		}
	}
	response := &etcdserverpb.TxnResponse{Succeeded: true}
	for _, operation := range request.Success {
		if inner := operation.GetRequestTxn(); inner != nil {
			result := &etcdserverpb.ResponseOp_ResponseTxn{ResponseTxn: m.transact(inner)}
			response.Responses = append(response.Responses, &etcdserverpb.ResponseOp{Response: result})
			continue
		}
		m.revision++
		if put := operation.GetRequestPut(); put != nil {
			m.pairs[string(put.Key)] = &mvccpb.KeyValue{Key: put.Key, Value: put.Value, ModRevision: m.revision}
		} else if deletion := operation.GetRequestDeleteRange(); deletion != nil {
			for _, key := range m.keysIn(deletion.Key, deletion.RangeEnd) {
				delete(m.pairs, key)
			}
		}
		close(m.changed)
		m.changed = make(chan struct{})
	}
	return response
}

// memoryWatcher rings once, when any record changes, which is all that Store.watch needs.
type memoryWatcher struct {
	clientv3.Watcher
	memory *memory
}

func (w memoryWatcher) Watch(ctx context.Context, key string, options ...clientv3.OpOption) clientv3.WatchChan {
	w.memory.mutex.Lock()
	revision, changed := w.memory.revision, w.memory.changed
	w.memory.mutex.Unlock()
	bell := make(chan clientv3.WatchResponse, 1)
	go func() {
		defer close(bell)
		if revision < clientv3.OpGet(key, options...).Rev() {
			select {
			case <-ctx.Done():
				return
			case <-changed:
			}
		}
		bell <- clientv3.WatchResponse{Events: make([]*clientv3.Event, 1)}
	}()
	return bell
}

func (memoryWatcher) Close() error { return nil }
