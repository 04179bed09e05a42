package dashboard

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/nodes"
	"shoal/dashboard/observer"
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
	if plan := *s.plan.Load(); plan.State != api.PlanPaused && ledger.CheckIdle(plan) != nil {
		// The watch may lag, so etcd has the last word. Slots that are moving make any preview wrong.
		if newest, _, err := s.ledger.Newest().Get(c.Request.Context()); err == nil && ledger.CheckIdle(newest) != nil {
			return api.Plan{}, ledger.CheckIdle(newest)
		}
	}
	return s.workOut(c.Request.Context(), request, 0)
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
	plan, err := s.workOut(ctx, request, previewLife)
	if err != nil {
		return api.Plan{}, err
	}
	if plan, err = s.ledger.Start(ctx, plan, newest.ID, actor(c)); err != nil {
		return api.Plan{}, err
	}
	s.ledger.Record(ctx, api.Event{Kind: "plan-started", Actor: actor(c), Plan: plan.ID, Message: fmt.Sprintf("Started plan %d. %s", plan.ID, plan.Summary)})
	return plan, nil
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

// previewLife is how long a preview's measurement of the slots also serves the plan that is then started.
const previewLife = 500 * time.Millisecond

type measurement struct {
	slots   api.Slots
	traffic bool
	taken   time.Time
}

func (s *server) measureSlots(ctx context.Context, observation *observer.Observation, traffic bool, maxAge time.Duration) (api.Slots, error) {
	if last := s.measured.Swap(nil); last != nil && last.traffic == traffic && time.Since(last.taken) < maxAge {
		return last.slots, nil
	}
	slots, err := s.observer.Slots(ctx, observation, traffic)
	if err == nil && maxAge == 0 {
		s.measured.Store(&measurement{slots, traffic, time.Now()})
	}
	return slots, err
}

// workOut gathers what the planner needs to know, and calls it. All is as of now, but for the slots' load,
// which may be maxAge old.
func (s *server) workOut(ctx context.Context, request api.Request, maxAge time.Duration) (plan api.Plan, err error) {
	// Which cluster is ours must not be judged before the published table has been read.
	if table, found, err := s.store.Table().Get(ctx); err != nil {
		return plan, err
	} else if found && s.table.Load().Version == 0 && table.Validate() == nil {
		s.observer.SetPublished(&table)
	}
	observation := s.observer.Look(ctx)
	if slices.ContainsFunc(observation.Cluster.Nodes(), func(node api.Node) bool { return node.State == api.NodeUnreachable }) {
		observation = s.observer.Look(ctx) // One slow answer is too little to refuse on, or to call a node dead.
	}
	input := planner.Input{Cluster: &observation.Cluster}
	for _, address := range request.Nodes {
		report, err := s.probeNewcomer(ctx, address)
		if err != nil {
			return plan, api.Errorf(api.Refused, "cannot use %s: %v", address, err)
		}
		input.Newcomers = append(input.Newcomers, planner.Newcomer{Node: report.Node(), Alone: report.Alone()})
	}
	if planner.MovesSlots(request) {
		input.Slots, err = s.measureSlots(ctx, observation, request.By == api.ByTraffic, maxAge)
	} else if request.Operation == api.Repair {
		input.Holders, err = s.observer.Holders(ctx, observation)
	}
	if err != nil {
		return plan, err
	}
	return planner.Plan(input, request)
}

func (s *server) probeNewcomer(ctx context.Context, address string) (*nodes.Report, error) {
	resolved, err := nodes.Resolve(ctx, address)
	if err != nil {
		return nil, err
	}
	return s.pool.Probe(ctx, resolved[0])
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
