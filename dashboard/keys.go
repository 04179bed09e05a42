package dashboard

import (
	"cmp"
	"net/http"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/browse"
)

const (
	defaultKeyCount = 100
	maxKeyCount     = 1000
	maxDatabase     = 1<<31 - 1
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		routes := router.Group(apiPrefix)
		routes.GET("/keys", answer(http.StatusOK, s.getKeys))
		routes.GET("/key", answer(http.StatusOK, s.getKey))
		routes.DELETE("/key", perform(s.deleteKey))
	}})
}

func (s *server) browser(c *gin.Context) (browse.Browser, error) {
	database, err := queryNumber(c, "db", 0, 0, maxDatabase)
	return browse.Browser{Cluster: &s.observer.Latest().Cluster, Credentials: s.config.Nodes, Database: database}, err
}

func (s *server) getKeys(c *gin.Context) (api.KeyPage, error) {
	browser, err := s.browser(c)
	count, countErr := queryNumber(c, "count", defaultKeyCount, 1, maxKeyCount)
	if err := cmp.Or(err, countErr); err != nil {
		return api.KeyPage{}, err
	}
	return browser.Keys(c.Request.Context(), browse.Walk{Match: api.Escaped(c.Query("match")).Raw(), Type: c.Query("type"), Cursor: c.Query("cursor"), Count: count})
}

// namedKey reads which key a request is about. The empty name is a key like any other.
func (s *server) namedKey(c *gin.Context) (browser browse.Browser, name string, err error) {
	name, given := c.GetQuery("name")
	if !given {
		return browser, "", api.Errorf(api.Invalid, "say which key, with ?name=")
	}
	browser, err = s.browser(c)
	return browser, api.Escaped(name).Raw(), err
}

func (s *server) getKey(c *gin.Context) (api.KeyValue, error) {
	browser, name, err := s.namedKey(c)
	if err != nil {
		return api.KeyValue{}, err
	}
	return browser.Value(c.Request.Context(), name, c.Query("cursor"))
}

func (s *server) deleteKey(c *gin.Context) error {
	browser, name, err := s.namedKey(c)
	if err != nil {
		return err
	}
	existed, err := browser.Delete(c.Request.Context(), name)
	if existed {
		s.audit(c, "key-deleted", "Deleted a key of database %d: %s", browser.Database, api.Escape(name))
	} else if err == nil {
		return api.Errorf(api.NotFound, "there is no such key")
	}
	return err
}
