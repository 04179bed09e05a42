package dashboard

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/nodes"
	"shoal/dashboard/planner"
)

func init() {
	extend(extension{routes: func(s *server, router gin.IRouter) {
		plans := router.Group(apiPrefix + "/plans")
		plans.GET("", answer(http.StatusOK, func(c *gin.Context) ([]api.Plan, error) { return s.ledger.Plans(c.Request.Context()) }))
		plans.POST("", answer(http.StatusCreated, s.postPlan))
		plans.POST("/preview", answer(http.StatusOK, s.postPreview))
		plans.GET("/:id", answer(http.StatusOK, s.getPlan))
		plans.POST("/:id/pause", answer(http.StatusOK, func(c *gin.Context) (api.Plan, error) { return s.steer(c, "pause", "", ledger.Pause) }))
		plans.POST("/:id/resume", answer(http.StatusOK, func(c *gin.Context) (api.Plan, error) { return s.steer(c, "resume", "", ledger.Resume) }))
		plans.POST("/:id/cancel", answer(http.StatusOK, func(c *gin.Context) (api.Plan, error) { return s.steer(c, "cancel", "", ledger.Cancel) }))
		plans.POST("/:id/throttle", answer(http.StatusOK, s.postThrottle))
	}})
}

func (s *server) postPreview(c *gin.Context) (api.Plan, error) {
	request, err := readRequest(c)
	if err != nil {
		return api.Plan{}, err
	}
	// A newcomer is probed with the nodes' password, which whoever listens there would learn.
	for _, address := range request.Nodes {
		isSpare := slices.ContainsFunc(s.observer.Latest().Cluster.Spares, func(spare api.Node) bool { return spare.Addr == address })
		if !isSpare && api.Role(c.GetString(roleKey)) != api.Admin {
			return api.Plan{}, api.Errorf(api.Forbidden, "%s is not a spare, and only an admin may name other addresses", address)
		}
	}
	ctx := c.Request.Context()
	if plan := s.newestPlan(ctx); plan.Active() && plan.State != api.PlanPaused {
		return api.Plan{}, ledger.CheckIdle(*plan) // Slots that are moving make any preview wrong.
	}
	return s.workOut(ctx, request, s.measureAndKeep)
}

func (s *server) postPlan(c *gin.Context) (api.Plan, error) {
	ctx := c.Request.Context()
	request, err := readRequest(c)
	if err != nil {
		return api.Plan{}, err
	}
	newest, _, err := s.ledger.Newest().Get(ctx)
	if err != nil {
		return api.Plan{}, err
	}
	if err := ledger.CheckIdle(newest); err != nil {
		return api.Plan{}, err
	}
	plan, err := s.workOut(ctx, request, s.reuseOrMeasure)
	if err != nil {
		return api.Plan{}, err
	}
	return startPlan(ctx, s.ledger, plan, newest.ID, actor(c))
}

func readRequest(c *gin.Context) (api.Request, error) {
	request, err := readBody[api.Request](c)
	if err != nil {
		return request, err
	}
	for _, address := range request.Nodes {
		if err := nodes.CheckAddress(address); err != nil {
			return request, api.Errorf(api.Invalid, "%v", err)
		}
	}
	return request, planner.Validate(request)
}

func planID(c *gin.Context) (int64, error) {
	id, err := strconv.ParseInt(c.Param("id"), 10, 64)
	if err != nil {
		return 0, api.Errorf(api.NotFound, "there is no plan %q: a plan's ID is a number", c.Param("id"))
	}
	return id, nil
}

func (s *server) getPlan(c *gin.Context) (api.Plan, error) {
	id, err := planID(c)
	if err != nil {
		return api.Plan{}, err
	}
	return s.ledger.Plan(c.Request.Context(), id)
}

func (s *server) postThrottle(c *gin.Context) (api.Plan, error) {
	throttle, err := readBody[api.Throttle](c)
	if err != nil {
		return api.Plan{}, err
	}
	if throttle.BytesPerSecond < 0 {
		return api.Plan{}, api.Errorf(api.Invalid, "bytes_per_second cannot be negative; 0 is no limit")
	}
	detail := fmt.Sprintf(" to %d bytes a second", throttle.BytesPerSecond)
	if throttle.BytesPerSecond == 0 {
		detail = " no longer"
	}
	return s.steer(c, "throttle", detail, ledger.Throttle(throttle.BytesPerSecond))
}

// steer changes what is wanted of a plan. Any dashboard may: the leader reads it from etcd.
func (s *server) steer(c *gin.Context, verb, detail string, change func(*api.Plan) error) (api.Plan, error) {
	id, err := planID(c)
	if err != nil {
		return api.Plan{}, err
	}
	plan, err := s.ledger.Change(c.Request.Context(), id, change)
	if err == nil {
		s.ledger.Record(c.Request.Context(), api.Event{Kind: "plan-" + verb, Actor: actor(c), Plan: id, Message: fmt.Sprintf("Asked to %s plan %d%s.", verb, id, detail)})
	}
	return plan, err
}
