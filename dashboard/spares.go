package dashboard

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
)

// maxNodesStarted bounds the processes that one request starts.
const maxNodesStarted = 16

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		router.POST(apiPrefix+"/spares", answer(http.StatusCreated, s.postSpares))
	}})
}

// postSpares has `shoal up` start empty nodes. It answers the same route, with their addresses.
func (s *server) postSpares(c *gin.Context) ([]api.Node, error) {
	ctx := c.Request.Context()
	request, err := readBody[api.StartNodes](c)
	switch {
	case err != nil:
		return nil, err
	case request.Count < 1 || request.Count > maxNodesStarted:
		return nil, api.Errorf(api.Invalid, "count must be from 1 to %d", maxNodesStarted)
	case s.config.Launcher == "":
		return nil, api.Errorf(api.Refused, "only a dashboard under `shoal up` can start nodes: start them with `shoal node --cluster-enabled yes`")
	}
	launcher, err := api.NewClient(s.config.Launcher)
	if err != nil {
		return nil, err
	}
	addresses, err := api.Call[[]string](ctx, launcher, http.MethodPost, "/spares", request)
	if err != nil {
		return nil, api.Errorf(api.Unavailable, "`shoal up` did not start the nodes: %v", err)
	}
	s.observer.Introduce(addresses...)
	s.audit(c, "nodes-started", "Started %s.", strings.Join(addresses, ", "))
	spares := slices.Clone(s.observer.Look(ctx).Cluster.Spares)
	return slices.DeleteFunc(spares, func(spare api.Node) bool { return !slices.Contains(addresses, spare.Addr) }), nil
}
