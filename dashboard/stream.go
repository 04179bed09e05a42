package dashboard

// A stream looks at what the dashboard holds in memory, a few times a second, and sends what has changed. So
// nothing is queued for a slow reader, and readers cost the nodes and etcd nothing.

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/observer"
)

const (
	maxStreams         = 128
	streamTick         = 250 * time.Millisecond
	streamWriteTimeout = 30 * time.Second
	// clusterPace is the least time between two sendings of the cluster.
	clusterPace = time.Second
)

func init() {
	extend(extension{
		routes: func(s *server, router gin.IRouter) {
			router.GET(apiPrefix+"/history", func(c *gin.Context) { c.JSON(http.StatusOK, s.history.After(time.Time{})) })
			router.GET(apiPrefix+"/stream", s.getStream)
		},
		background: []func(*server, context.Context){(*server).keepHistory, (*server).followEvents},
	})
}

func (s *server) keepHistory(ctx context.Context) {
	s.eachObservation(ctx, func(observation *observer.Observation) {
		cluster := observation.Cluster
		cluster.Proxies = *s.proxies.Load()
		s.history.Add(&cluster, observation.Reports)
	})
}

func (s *server) followEvents(ctx context.Context) {
	s.ledger.Events().Watch(ctx, func(log ledger.EventLog, _ bool) { s.events.Store(&log) })
}

// stream is what one reader has been sent.
type stream struct {
	*gin.Context
	failure     error
	observation *observer.Observation
	clusterAt   time.Time
	plan        *api.Plan
	sampleAt    time.Time
	eventID     int64
}

func (s *server) getStream(c *gin.Context) {
	defer s.streams.Add(-1)
	if s.streams.Add(1) > maxStreams {
		fail(c, api.Errorf(api.TooManyRequests, "this dashboard has %d streams open already: close a page, or use another dashboard", maxStreams))
		return
	}
	c.Header("Content-Type", "text/event-stream")
	c.Header("X-Accel-Buffering", "no")
	connection := http.NewResponseController(c.Writer)
	defer func() { _ = connection.SetWriteDeadline(time.Time{}) }()
	ticker := time.NewTicker(streamTick)
	defer ticker.Stop()
	sent := stream{Context: c, sampleAt: time.Now(), eventID: newestEvent(s.events.Load())}
	for caller := s.caller(c); sent.failure == nil && s.caller(c) == caller; {
		_ = connection.SetWriteDeadline(time.Now().Add(streamWriteTimeout))
		s.sendNews(&sent)
		c.Writer.Flush()
		select {
		case <-c.Request.Context().Done():
			return
		case <-ticker.C:
		}
	}
}

func (s *server) sendNews(sent *stream) {
	if observation := s.observer.Latest(); observation != sent.observation && time.Since(sent.clusterAt) >= clusterPace {
		sent.observation, sent.clusterAt = observation, time.Now()
		sent.send("cluster", s.cluster(observation, s.plan.Load()))
	}
	if plan := s.plan.Load(); plan != sent.plan && plan.ID != 0 {
		sent.plan = plan
		sent.send("plan", plan)
	}
	for _, sample := range s.history.After(sent.sampleAt) {
		sent.sampleAt = sample.Time
		sent.send("sample", sample)
	}
	log := s.events.Load()
	for _, event := range log.Events {
		if event.ID > sent.eventID {
			sent.send("event", event)
		}
	}
	sent.eventID = newestEvent(log)
}

func newestEvent(log *ledger.EventLog) int64 {
	if len(log.Events) == 0 {
		return 0
	}
	return log.Events[len(log.Events)-1].ID
}

func (s *stream) send(kind string, value any) {
	encoded, err := json.Marshal(value)
	if err == nil {
		_, err = fmt.Fprintf(s.Writer, "event: %s\ndata: %s\n\n", kind, encoded)
	}
	if err != nil {
		s.failure = err
	}
}
