package topology

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	// MaxRecordBytes bounds an encoded record, leaving room under etcd's 1.5 MiB a request.
	MaxRecordBytes = 1400 << 10
	// maxUpdateAttempts bounds how often Update loses to other writers before it gives up.
	maxUpdateAttempts = 100
)

// Record is one value in etcd, stored as {"format": N, "value": T as JSON}. JSON strings are UTF-8, so T
// keeps bytes that users chose in []byte fields.
//
// Adding a field keeps the format. Raise it when an older Shoal must not read or rewrite the record: a
// record with a higher format than the reader's is an error.
type Record[T any] struct {
	store  *Store
	key    string
	format int
}

type envelope[T any] struct {
	Format int `json:"format"`
	Value  T   `json:"value"`
}

// NewRecord names a record under the store's prefix. It does not touch etcd.
func NewRecord[T any](store *Store, name string, format int) Record[T] {
	return Record[T]{store: store, key: store.prefix + name, format: format}
}

// Get returns the value, or T's zero value and false if there is none.
func (r Record[T]) Get(ctx context.Context) (value T, found bool, err error) {
	value, revision, err := r.read(ctx)
	return value, revision != 0, err
}

// Update reads the value (T's zero value if there is none), lets change alter it, and stores the result
// unless somebody wrote meanwhile, in which case it starts again: change may run several times. An error
// from change ends the update and is returned as it is. A value left as it was is not written.
func (r Record[T]) Update(ctx context.Context, change func(*T) error) (T, error) {
	var none T
	for range maxUpdateAttempts {
		value, revision, err := r.read(ctx)
		if err != nil {
			return none, err
		}
		before, err := r.encode(value)
		if err != nil {
			return none, err
		}
		if err := change(&value); err != nil {
			return none, err
		}
		after, err := r.encode(value)
		if err != nil {
			return none, err
		}
		if revision != 0 && bytes.Equal(before, after) {
			return value, nil
		}
		unchanged := clientv3.Compare(clientv3.ModRevision(r.key), "=", revision)
		if stored, err := r.store.write(ctx, clientv3.OpPut(r.key, string(after)), unchanged); err != nil {
			return none, err
		} else if stored {
			return value, nil
		}
	}
	return none, fmt.Errorf("etcd record %s kept changing during an update: try again", r.key)
}

// Put stores value, whatever was there.
func (r Record[T]) Put(ctx context.Context, value T) error {
	encoded, err := r.encode(value)
	if err == nil {
		_, err = r.store.write(ctx, clientv3.OpPut(r.key, string(encoded)))
	}
	return err
}

// Delete removes the record, if there is one.
func (r Record[T]) Delete(ctx context.Context) error {
	_, err := r.store.write(ctx, clientv3.OpDelete(r.key))
	return err
}

// Watch calls changed as soon as etcd first answers, and then whenever the record differs from what it last
// reported, until ctx ends. It outlasts outages, compaction and loss of etcd's data. Changes in quick
// succession may be reported as one. A value that cannot be read is logged and skipped.
func (r Record[T]) Watch(ctx context.Context, changed func(value T, found bool)) {
	r.store.watch(ctx, r.key, nil, func(response *clientv3.GetResponse) error {
		value, revision, err := r.first(response)
		if err == nil {
			changed(value, revision != 0)
		}
		return err
	})
}

// read returns the value and the revision that last changed it, 0 if there is no value.
func (r Record[T]) read(ctx context.Context) (value T, revision int64, err error) {
	response, err := r.store.get(ctx, r.key)
	if err != nil {
		return value, 0, err
	}
	return r.first(response)
}

func (r Record[T]) first(response *clientv3.GetResponse) (value T, revision int64, err error) {
	if len(response.Kvs) == 0 {
		return value, 0, nil
	}
	value, err = r.decode(response.Kvs[0].Value)
	return value, response.Kvs[0].ModRevision, err
}

func (r Record[T]) encode(value T) ([]byte, error) {
	encoded, err := json.Marshal(envelope[T]{r.format, value})
	if err != nil {
		return nil, fmt.Errorf("encode etcd record %s: %w", r.key, err)
	}
	if len(encoded) > MaxRecordBytes {
		return nil, fmt.Errorf("etcd record %s would take %d bytes, and the limit is %d", r.key, len(encoded), MaxRecordBytes)
	}
	return encoded, nil
}

func (r Record[T]) decode(encoded []byte) (value T, err error) {
	var stored envelope[json.RawMessage]
	if err := json.Unmarshal(encoded, &stored); err != nil || stored.Format < 1 {
		return value, fmt.Errorf("etcd key %s is not a Shoal record: remove it, or choose another --etcd-prefix", r.key)
	}
	if stored.Format > r.format {
		return value, fmt.Errorf("etcd record %s has format %d and this Shoal reads up to %d: upgrade it", r.key, stored.Format, r.format)
	}
	if err := json.Unmarshal(stored.Value, &value); err != nil {
		return value, fmt.Errorf("etcd record %s is damaged: %w", r.key, err)
	}
	return value, nil
}

// Collection is any number of records of one type, by name. Whoever adds to it keeps it bounded.
type Collection[T any] struct{ folder Record[T] }

// NewCollection names a collection under the store's prefix. It does not touch etcd.
func NewCollection[T any](store *Store, name string, format int) Collection[T] {
	return Collection[T]{NewRecord[T](store, name+"/", format)}
}

// Record returns the record with this name, which need not exist.
func (c Collection[T]) Record(name string) Record[T] {
	record := c.folder
	record.key += name
	return record
}

// List returns all the values by name.
func (c Collection[T]) List(ctx context.Context) (map[string]T, error) {
	response, err := c.folder.store.get(ctx, c.folder.key, clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	return c.decode(response)
}

// Clear removes all the records.
func (c Collection[T]) Clear(ctx context.Context) error {
	_, err := c.folder.store.write(ctx, clientv3.OpDelete(c.folder.key, clientv3.WithPrefix()))
	return err
}

// Watch is Record.Watch for the whole collection.
func (c Collection[T]) Watch(ctx context.Context, changed func(map[string]T)) {
	c.folder.store.watch(ctx, c.folder.key, []clientv3.OpOption{clientv3.WithPrefix()}, func(response *clientv3.GetResponse) error {
		values, err := c.decode(response)
		if err == nil {
			changed(values)
		}
		return err
	})
}

func (c Collection[T]) decode(response *clientv3.GetResponse) (map[string]T, error) {
	values := make(map[string]T, len(response.Kvs))
	for _, pair := range response.Kvs {
		name := strings.TrimPrefix(string(pair.Key), c.folder.key)
		value, err := c.Record(name).decode(pair.Value)
		if err != nil {
			return nil, err
		}
		values[name] = value
	}
	return values, nil
}
