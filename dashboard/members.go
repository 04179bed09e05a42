package dashboard

import (
	"github.com/gin-gonic/gin"
	"golang.org/x/sync/errgroup"

	"shoal/dashboard/api"
)

// parallelCalls bounds how many nodes one request asks at once.
const parallelCalls = 64

// member finds a node by its ID or address. Requests never make the dashboard dial anything else.
func (s *server) member(name string) (api.Node, error) {
	for _, node := range s.observer.Latest().Cluster.Nodes() {
		if node.Addr != "" && (node.ID == name || node.Addr == name) {
			return node, nil
		}
	}
	return api.Node{}, api.Errorf(api.NotFound, "the cluster has no node %q: name one by its ID or address", name)
}

// askEach sends a command to each of the members, and returns their replies and errors in the same order.
func (s *server) askEach(c *gin.Context, members []api.Node, command ...any) ([]any, []error) {
	replies, failures := make([]any, len(members)), make([]error, len(members))
	var group errgroup.Group
	group.SetLimit(parallelCalls)
	for index, node := range members {
		group.Go(func() error {
			if node.Up() {
				replies[index], failures[index] = s.pool.Do(c.Request.Context(), node.Addr, command...)
			} else {
				failures[index] = api.Errorf(api.Unavailable, "%s is %s", node, node.State)
			}
			return nil
		})
	}
	_ = group.Wait()
	return replies, failures
}
