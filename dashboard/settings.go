package dashboard

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

// maxSettingBytes bounds a value, and with it the record of settings.
const maxSettingBytes = 1024

// reservedSettings start the names of what says where a node and its files are, or would cut the proxies off.
// Like secrets, they belong in the node's own configuration, and are neither shown nor changed here.
var reservedSettings = []string{
	"requirepass-file", "masterauth-file", "cluster-secret", "tls-", "bind", "port", "dir", "dbfilename", "protected-mode",
	"cluster-announce-", "replica-announce-", "slave-announce-", "maxmemory-clients",
}

func reserved(name string) bool {
	return topology.SecretSetting(name) ||
		slices.ContainsFunc(reservedSettings, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		router.GET(apiPrefix+"/settings", answer(http.StatusOK, s.getSettings))
		router.PUT(apiPrefix+"/settings", perform(s.putSetting))
	}})
}

func (s *server) getSettings(c *gin.Context) ([]api.NodeSetting, error) {
	node, err := s.member(c.Query("node"))
	if err != nil {
		return nil, err
	}
	reply, err := s.pool.Do(c.Request.Context(), node.Addr, "CONFIG", "GET", "*")
	if err != nil {
		return nil, api.Errorf(api.Unavailable, "%v", err)
	}
	settings := []api.NodeSetting{}
	for pair := range slices.Chunk(nodes.List(reply), 2) {
		if name := nodes.Text(pair[0]); !reserved(name) {
			settings = append(settings, api.NodeSetting{Name: name, Value: nodes.Text(pair[len(pair)-1])})
		}
	}
	slices.SortFunc(settings, func(a, b api.NodeSetting) int { return cmp.Compare(a.Name, b.Name) })
	return settings, nil
}

func (s *server) putSetting(c *gin.Context) error {
	setting, err := readBody[api.NodeSetting](c)
	name := strings.ToLower(setting.Name)
	switch {
	case err != nil:
		return err
	case reserved(name):
		return api.Errorf(api.Refused, "%s is not changed from the dashboard: set it in the node's own configuration", name)
	case len(setting.Value) > maxSettingBytes:
		return api.Errorf(api.Invalid, "a value may have up to %d bytes", maxSettingBytes)
	case setting.Node == "" && name == "zone":
		return api.Errorf(api.Refused, "a zone is each node's own: name the node")
	case setting.Node == "":
		return s.setEverywhere(c, topology.Setting{Name: name, Value: setting.Value})
	}
	node, err := s.member(setting.Node)
	if err != nil {
		return err
	}
	if _, err := s.pool.Do(c.Request.Context(), node.Addr, "CONFIG", "SET", name, setting.Value); err != nil {
		return explainSetting(err)
	}
	s.audit(c, "setting", "Set %s to %q on %s.", name, setting.Value, node)
	return nil
}

func explainSetting(err error) error {
	if nodes.Refused(err, "") {
		return api.Errorf(api.Refused, "%v", err)
	}
	return api.Errorf(api.Unavailable, "%v", err)
}

// setEverywhere changes the nodes that are up, and stores the setting for the proxies to give to the rest.
func (s *server) setEverywhere(c *gin.Context, setting topology.Setting) error {
	ctx := c.Request.Context()
	if _, _, err := s.store.Settings().Get(ctx); err != nil {
		return err
	}
	members := slices.DeleteFunc(s.observer.Latest().Cluster.Nodes(), func(node api.Node) bool { return !node.Up() })
	if len(members) == 0 {
		return api.Errorf(api.Unavailable, "no node is up, so the setting cannot be tried")
	}
	_, failures := s.askEach(c, members, "CONFIG", "SET", setting.Name, setting.Value)
	failures = slices.DeleteFunc(failures, func(err error) bool { return err == nil })
	changed := len(members) - len(failures)
	if changed == 0 {
		return explainSetting(failures[0])
	}
	s.audit(c, "setting", "Set %s to %q on %d of %d nodes.", setting.Name, setting.Value, changed, len(members))
	_, err := s.store.Settings().Update(ctx, func(settings *[]topology.Setting) error {
		*settings = topology.WithSetting(*settings, setting)
		return nil
	})
	if err != nil {
		return api.Errorf(api.Unavailable, "the nodes took the setting, but later nodes will not, so set it again: %v", err)
	}
	if len(failures) > 0 {
		return api.Errorf(api.Refused, "only %d of %d nodes took the setting: %v", changed, len(members), failures[0])
	}
	return nil
}
