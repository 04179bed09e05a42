package dashboard

import (
	"testing"
	"testing/synctest"
	"time"

	"shoal/internal/acl"
	"shoal/internal/topology"
)

func TestAChangeToTheUsersAfterEtcdLostThemKeepsThePassword(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, s := t.Context(), newServer(Config{}, "test", topology.OpenMemory())
		go s.followUsers(ctx)
		set := func(name string, rules ...string) {
			if err := s.changeUsers(ctx, func(users *acl.Users) error { return users.SetUser(name, rules) }); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Minute) // The clock is fake, and the watch hears of it meanwhile.
		}
		set(acl.DefaultName, "resetpass", ">password")
		if err := s.store.Users().Delete(ctx); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute)
		set("app", "on", ">its own")
		list, _, err := s.store.Users().Get(ctx)
		stored := acl.New()
		if err != nil || stored.Replace(list.Strings()) != nil || !stored.AuthRequired() || stored.Get("app") == nil {
			t.Errorf("the users are %q, %v", list.Strings(), err)
		}
	})
}
