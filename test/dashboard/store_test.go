package dashboard_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/internal/topology"
	"shoal/test/harness"
)

// openStore returns a store in a dashboard's embedded etcd, under a prefix that the dashboard leaves alone.
func openStore(t *testing.T) (*topology.Store, *harness.Dashboard) {
	t.Helper()
	host := harness.StartDashboard(t)
	store, err := topology.Open(topology.Config{Endpoints: []string{host.Etcd}, Prefix: "/test"})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(store.Close)
	harness.Eventually(t, func() error { return topology.NewRecord[int](store, "ready", 1).Put(t.Context(), 1) })
	return store, host
}

func TestWatchesAndRegistrationsOutlastEtcdsFaults(t *testing.T) {
	t.Parallel()
	store, host := openStore(t)
	record := topology.NewRecord[int64](store, "number", 1)
	var seen atomic.Int64
	go record.Watch(t.Context(), func(number int64, _ bool) { seen.Store(number) })
	registration, leave := context.WithCancel(t.Context())
	defer leave()
	go store.RegisterProxy(registration, func() topology.Proxy { return topology.Proxy{ID: "proxy"} })
	awaitProxies := func(want int) {
		harness.Until(t, fmt.Sprint(want, " proxies are registered"), func() bool {
			proxies, err := store.Proxies().List(t.Context())
			return err == nil && len(proxies) == want
		})
	}

	compact := func() {
		client, err := clientv3.New(clientv3.Config{Endpoints: []string{host.Etcd}})
		if err != nil {
			t.Fatal(err)
		}
		defer client.Close()
		put, err := client.Put(t.Context(), "/elsewhere", "")
		if err == nil {
			_, err = client.Compact(t.Context(), put.Header.Revision)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	wipe := func() {
		host.Kill()
		if _, _, err := record.Get(t.Context()); !errors.Is(err, topology.ErrUnavailable) {
			t.Fatalf("a read with etcd down: %v", err)
		}
		if err := os.RemoveAll(filepath.Join(host.Dir, "data")); err != nil {
			t.Fatal(err)
		}
		host.Start()
	}
	for index, fault := range []func(){func() {}, compact, host.Restart, wipe} {
		fault()
		number := int64(index + 1)
		harness.Eventually(t, func() error { return record.Put(t.Context(), number) })
		harness.Until(t, fmt.Sprint("the watch has seen ", number), func() bool { return seen.Load() == number })
		awaitProxies(1)
	}
	leave()
	awaitProxies(0)
}

func TestRecordsAreSwappedAndVersioned(t *testing.T) {
	t.Parallel()
	store, _ := openStore(t)
	ctx := t.Context()
	counter := topology.NewRecord[int](store, "counter", 2)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 10 {
				if _, err := counter.Update(ctx, func(count *int) error { *count++; return nil }); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	if count, _, err := counter.Get(ctx); count != 40 {
		t.Errorf("40 increments gave %d, %v", count, err)
	}
	_, err := topology.NewRecord[int](store, "counter", 1).Update(ctx, func(*int) error { return nil })
	mustContain(t, fmt.Sprint(err), "has format 2", "upgrade")

	table := func(owner string, epoch uint64) topology.Table {
		return topology.Table{Shards: []topology.Shard{{Master: topology.Node{ID: owner}, Slots: topology.Ranges{{First: 0, Last: 9}}, Epoch: epoch}}}
	}
	for _, step := range []struct {
		table   topology.Table
		version int64
		err     error
	}{{table("a", 1), 1, nil}, {table("a", 1), 1, nil}, {table("b", 2), 2, nil}, {table("a", 1), 0, topology.ErrOlderEpoch}} {
		if published, err := store.Publish(ctx, step.table); published.Version != step.version || !errors.Is(err, step.err) {
			t.Errorf("publishing %+v gave version %d, %v", step.table, published.Version, err)
		}
	}
}

func TestADeposedLeaderCannotWrite(t *testing.T) {
	t.Parallel()
	store, _ := openStore(t)
	terms := make(chan *topology.Store)
	stand := func() *topology.Store {
		go store.Lead(t.Context(), topology.Leader{ID: "restarting"}, func(ctx context.Context, fenced *topology.Store) {
			select {
			case terms <- fenced:
			case <-ctx.Done():
			}
			<-ctx.Done()
		})
		return <-terms
	}
	old, successor := stand(), stand()
	if err := topology.NewRecord[int](old, "work", 1).Put(t.Context(), 1); !errors.Is(err, topology.ErrNotLeader) {
		t.Errorf("the old leader's write: %v", err)
	}
	if err := topology.NewRecord[int](successor, "work", 1).Put(t.Context(), 2); err != nil {
		t.Errorf("the successor's write: %v", err)
	}
}

func TestPlansAndEventsAreBounded(t *testing.T) {
	t.Parallel()
	store, _ := openStore(t)
	ctx, book := t.Context(), ledger.New(store)
	const made = ledger.KeptPlans + 2
	for id := range int64(made) {
		if _, err := book.Start(ctx, api.Plan{}, id, "tester"); err != nil {
			t.Fatal(err)
		}
		if _, err := book.Change(ctx, id+1, func(plan *api.Plan) error { plan.State = api.PlanDone; return nil }); err != nil {
			t.Fatal(err)
		}
	}
	if plans, err := book.Plans(ctx); len(plans) != ledger.KeptPlans || plans[0].ID != made {
		t.Errorf("%d plans are kept, %v", len(plans), err)
	}
	if _, err := book.Start(ctx, api.Plan{}, made-1, "tester"); err == nil {
		t.Error("a plan made before the last one ran was started")
	}

	events := make([]api.Event, ledger.MaxEvents+5)
	events[len(events)-1].Message = strings.Repeat("long ", 1000)
	book.Record(ctx, events...)
	log, _, err := book.Events().Get(ctx)
	if len(log.Events) != ledger.MaxEvents || log.Events[0].ID != 6 || len(log.Events[ledger.MaxEvents-1].Message) > 500 {
		t.Errorf("%d events are kept, %v", len(log.Events), err)
	}
}
