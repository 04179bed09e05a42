package dashboard

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/internal/acl"
	"shoal/internal/topology"
)

func init() {
	extend(extension{
		routes: func(s *server, router gin.IRouter) {
			routes := router.Group(apiPrefix)
			routes.POST("/proxies/:id/drain", perform(s.postDrain))
			routes.GET("/proxy-users", answer(http.StatusOK, s.getProxyUsers))
			routes.PUT("/proxy-users", perform(s.putProxyUser))
			routes.DELETE("/proxy-users", perform(s.deleteProxyUser))
		},
		background: []func(*server, context.Context){(*server).followUsers},
	})
}

func (s *server) followUsers(ctx context.Context) {
	s.store.Users().Watch(ctx, func(list topology.UserList, _ bool) {
		if len(list.Lines) > 0 {
			s.users.Store(&list)
		}
	})
}

func (s *server) postDrain(c *gin.Context) error {
	ctx, requests := c.Request.Context(), s.store.DrainRequests()
	earlier, err := requests.List(ctx)
	if err != nil {
		return err
	}
	running, err := s.store.Proxies().List(ctx)
	if err != nil {
		return err
	}
	proxy, found := running[c.Param("id")]
	if !found {
		return api.Errorf(api.NotFound, "no such proxy is running")
	}
	for id := range earlier {
		if _, stillRunning := running[id]; !stillRunning {
			_ = requests.Record(id).Delete(ctx) // If this fails, the next request tries again.
		}
	}
	if err := requests.Record(proxy.ID).Put(ctx, topology.DrainRequest{AskedAt: time.Now().UTC()}); err != nil {
		return err
	}
	s.audit(c, "proxy-drain", "Asked proxy %s to drain.", proxy.Addr)
	return nil
}

// readUsers falls back on the users last seen if etcd has lost them and no proxy has put them back yet. A change
// that started from no users would leave the default one without its password.
func (s *server) readUsers(list topology.UserList) (*acl.Users, error) {
	if known := s.users.Load(); known != nil && len(list.Lines) == 0 {
		list = *known
	}
	users := acl.New()
	return users, users.Replace(list.Strings())
}

// aboutLogin reports whether a rule says how a user logs in, and not what they may do.
func aboutLogin(rule string) bool {
	return slices.Contains([]string{"on", "off", "nopass", "resetpass", "reset"}, strings.ToLower(rule)) || strings.IndexAny(rule, "><#!") == 0
}

func (s *server) getProxyUsers(c *gin.Context) ([]api.ProxyUser, error) {
	list, _, err := s.store.Users().Get(c.Request.Context())
	if err != nil {
		return nil, err
	}
	users, err := s.readUsers(list)
	if err != nil {
		return nil, err
	}
	var described []api.ProxyUser
	for _, line := range users.List() {
		user := users.Get(strings.Split(line, " ")[1])
		rules := slices.DeleteFunc(user.Rules(), func(rule string) bool {
			return aboutLogin(rule) || strings.HasSuffix(rule, "sanitize-payload") && rule[0] == 's'
		})
		described = append(described, api.ProxyUser{
			Name: string(api.Escape(user.Name())), Enabled: slices.Contains(user.Rules(), "on"), NoPassword: user.NoPassword(),
			Rules: string(api.Escape(strings.Join(rules, " "))),
		})
	}
	return described, nil
}

func (s *server) changeUsers(ctx context.Context, edit func(*acl.Users) error) error {
	_, err := s.store.Users().Update(ctx, func(list *topology.UserList) error {
		users, err := s.readUsers(*list)
		if err == nil {
			err = edit(users)
		}
		*list = topology.UserListOf(users.List())
		return err
	})
	return err
}

func (s *server) putProxyUser(c *gin.Context) error {
	wanted, err := readBody[api.ProxyUser](c)
	name := api.Escaped(wanted.Name).Raw()
	rules := strings.FieldsFunc(api.Escaped(wanted.Rules).Raw(), func(r rune) bool { return r == ' ' || r == '\n' })
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(rules, aboutLogin):
		return api.Errorf(api.Invalid, "rules are about keys, channels and commands: passwords and on or off have fields of their own")
	case wanted.NoPassword && wanted.Password != "":
		return api.Errorf(api.Invalid, "give a password or no_password, not both")
	}
	err = s.changeUsers(c.Request.Context(), func(users *acl.Users) error {
		var passwords []string
		if old := users.Get(name); wanted.NoPassword {
			passwords = []string{"nopass"}
		} else if wanted.Password != "" {
			passwords = []string{">" + wanted.Password}
		} else if old != nil {
			passwords = slices.DeleteFunc(old.Rules(), func(rule string) bool { return !strings.HasPrefix(rule, "#") })
		}
		if len(passwords) == 0 && wanted.Enabled {
			return api.Errorf(api.Invalid, "the user has no password yet: give one, or say that it needs none")
		}
		login := []string{"reset"}
		if wanted.Enabled {
			login = append(login, "on")
		}
		if err := users.SetUser(name, slices.Concat(login, passwords, rules)); err != nil {
			return api.Errorf(api.Invalid, "%v", err)
		}
		return nil
	})
	if err == nil {
		s.audit(c, "proxy-user-set", "Set proxy user %s, with the rules %s", api.Escape(name), api.Escape(strings.Join(rules, " ")))
	}
	return err
}

func (s *server) deleteProxyUser(c *gin.Context) error {
	name := api.Escaped(c.Query("name")).Raw()
	err := s.changeUsers(c.Request.Context(), func(users *acl.Users) error {
		if count, err := users.Delete(name); err != nil {
			return api.Errorf(api.Refused, "%v", err)
		} else if count == 0 {
			return api.Errorf(api.NotFound, "there is no proxy user %q", name)
		}
		return nil
	})
	if err == nil {
		s.audit(c, "proxy-user-removed", "Removed proxy user %s.", api.Escape(name))
	}
	return err
}
