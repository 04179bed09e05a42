// Package catalog owns what every proxy of a cluster must agree on and what must
// reach nodes that join later: users, scripts, settings and functions. The first
// three are kept in etcd; functions are copied from node to node.
package catalog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"shoal/internal/acl"
	"shoal/internal/topology"
)

const retryInterval = 200 * time.Millisecond

func apply(list topology.UserList, users *acl.Users) error {
	if err := users.Replace(list.Strings()); err != nil {
		return fmt.Errorf("the users in etcd cannot be read: line %w", err)
	}
	return nil
}

// Users keeps a proxy's users equal to those in etcd.
type Users struct {
	// Users are the present users. Change them only through Change.
	*acl.Users
	record topology.Record[topology.UserList]

	mutex sync.Mutex // held from reading or writing etcd until the result is applied
	known topology.UserList
}

// NewUsers returns the users of the cluster in store. Until Run has loaded
// them, they are those of a server with no password, and must not be relied on.
func NewUsers(store *topology.Store) *Users {
	return &Users{Users: acl.New(), record: store.Users()}
}

// Run follows etcd until ctx ends. OnChange is first called once the users are
// loaded. If the default user has no password, it is given firstPassword.
func (u *Users) Run(ctx context.Context, firstPassword string) {
	load := func(users *acl.Users) error {
		if _, ok := users.Authenticate([]byte(acl.DefaultName), []byte(firstPassword)); firstPassword != "" && !ok {
			slog.Warn("the default user has another password in etcd, which stands; change it with CONFIG SET requirepass")
		} else if firstPassword != "" && !users.AuthRequired() {
			return users.SetUser(acl.DefaultName, []string{"resetpass", ">" + firstPassword})
		}
		return nil
	}
	// The watch is only a signal: its value may be older than our own last change.
	u.record.Watch(ctx, func(topology.UserList, bool) {
		for ctx.Err() == nil {
			err := u.Change(ctx, load)
			if err == nil {
				firstPassword = ""
				return
			}
			if !errors.Is(err, topology.ErrUnavailable) && ctx.Err() == nil {
				slog.Error("cannot load the users", "error", err)
				return
			}
			time.Sleep(retryInterval)
		}
	})
}

// Change applies edit to the users in etcd, and then to this proxy's. If etcd
// has lost its data, the users last known are put back, so that losing etcd
// does not open the cluster to everyone.
func (u *Users) Change(ctx context.Context, edit func(*acl.Users) error) error {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	stored, err := u.record.Update(ctx, func(list *topology.UserList) error {
		if len(list.Lines) == 0 {
			*list = u.known
		}
		draft := acl.New()
		if err := apply(*list, draft); err != nil {
			return err
		}
		before := draft.List()
		if err := edit(draft); err != nil {
			return err
		}
		if !slices.Equal(before, draft.List()) {
			*list = topology.UserListOf(draft.List())
		}
		return nil
	})
	if err != nil {
		return err
	}
	u.known = stored
	return apply(stored, u.Users)
}
