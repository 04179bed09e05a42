package security

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"shoal/internal/topology"
	"shoal/test/harness"
)

// requireLogin makes etcd ask for a password, and gives it a user who may touch nothing outside the default prefix.
func requireLogin(t *testing.T, address, user string) {
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{address}, Logger: zap.NewNop()})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), harness.Timeout)
	defer cancel()
	const prefix = topology.DefaultPrefix + "/"
	failure := func(_ any, err error) error { return err }
	if err := errors.Join(
		failure(client.UserAdd(ctx, "root", "not for Shoal")),
		failure(client.UserGrantRole(ctx, "root", "root")),
		failure(client.RoleAdd(ctx, user)),
		failure(client.RoleGrantPermission(ctx, user, prefix, clientv3.GetPrefixRangeEnd(prefix), clientv3.PermissionType(clientv3.PermReadWrite))),
		failure(client.UserAdd(ctx, user, etcdPassword)),
		failure(client.UserGrantRole(ctx, user, user)),
		failure(client.AuthEnable(ctx)),
	); err != nil {
		t.Fatal(err)
	}
}

// The installed etcd may be as old as 3.4.
func TestAnOutsideEtcdServesAUserWhoHasOnlyThePrefix(t *testing.T) {
	t.Parallel()
	const user = "shoal"
	etcd := harness.StartEtcd(t)
	requireLogin(t, etcd.Addr, user)
	endpoints := []string{etcd.Addr}
	awaitRefusal(t, topology.Config{Endpoints: endpoints}, "--etcd-password-file")
	awaitRefusal(t, topology.Config{Endpoints: endpoints, User: user, Password: "wrong"}, "refuses the password")

	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 1})
	login := []string{"--etcd-user", user, "--etcd-password-file", secretFile(t, etcdPassword)}
	dashboard := harness.StartDashboard(t, append(login, "--etcd", etcd.Addr, "--seed", cluster.Nodes[0].Addr)...)
	proxy := harness.StartProxy(t, etcd.Addr, login...)
	proxy.Connect().Await("+OK", "SET", "key", "value")
	caller{}.await(t, proxy.Addr, "GET", dashboard.URL+"/api/v1/cluster", "")

	// A restart forgets the tokens.
	var seen atomic.Int64
	record := topology.NewRecord[int64](openStore(t, topology.Config{Endpoints: endpoints, User: user, Password: etcdPassword}), "record", 1)
	go record.Watch(t.Context(), func(value int64, _ bool) { seen.Store(value) })
	for round, fault := range []func(){func() {}, etcd.Restart} {
		fault()
		want := int64(round + 1)
		harness.Eventually(t, func() error { return record.Put(t.Context(), want) })
		harness.Until(t, "the watch sees the write", func() bool { return seen.Load() == want })
	}
	caller{}.await(t, "", "PUT", dashboard.URL+"/api/v1/proxy-users", `{"name":"app","enabled":true,"rules":"+ping","password":"`+clientPassword+`"}`)
	proxy.Connect().Await("+OK", "AUTH", "app", clientPassword)
}
