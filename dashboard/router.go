package dashboard

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/gin-gonic/gin"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

const (
	apiPrefix    = "/api/v1"
	maxBodyBytes = 1 << 20
	// maxStrangerBodyBytes bounds the body of a caller who has not logged in.
	maxStrangerBodyBytes = 4 << 10
	bodyTimeout          = 30 * time.Second
	// actorKey is where the guard says who is calling, in the request's gin.Context.
	actorKey = "actor"
)

// extension is what one file adds to the dashboard. Any field may be left out.
type extension struct {
	routes func(*server, gin.IRouter)
	// background functions run until their context ends.
	background []func(*server, context.Context)
}

var extensions []extension

// extend adds to every dashboard. Call it from an init function.
func extend(added extension) { extensions = append(extensions, added) }

func init() { gin.SetMode(gin.ReleaseMode) }

func (s *server) router() *gin.Engine {
	router := gin.New()
	router.ForwardedByClientIP = false
	// gin's own report of a panic may quote the request's cookies.
	router.Use(gin.CustomRecoveryWithWriter(nil, func(c *gin.Context, cause any) {
		slog.Error("request failed", "route", c.FullPath(), "panic", cause, "stack", string(debug.Stack()))
		fail(c, api.Errorf(api.Internal, "the dashboard failed on this request: see its log"))
	}), s.guard)
	for _, extension := range extensions {
		if extension.routes != nil {
			extension.routes(s, router)
		}
	}
	router.NoRoute(func(c *gin.Context) {
		fail(c, api.Errorf(api.NotFound, "no such route: %s/openapi.yaml lists them", apiPrefix))
	})
	return router
}

// answer makes a route of a function that returns what to send as JSON.
func answer[Answer any](status int, handle func(*gin.Context) (Answer, error)) gin.HandlerFunc {
	return func(c *gin.Context) {
		if result, err := handle(c); err != nil {
			fail(c, err)
		} else {
			c.JSON(status, result)
		}
	}
}

// perform makes a route of a function that has nothing to send when it succeeds.
func perform(handle func(*gin.Context) error) gin.HandlerFunc {
	return func(c *gin.Context) {
		if err := handle(c); err != nil {
			fail(c, err)
		} else {
			c.Status(http.StatusNoContent)
		}
	}
}

// fail ends a request with an api.Error.
func fail(c *gin.Context, err error) {
	failure, known := errors.AsType[*api.Error](err)
	switch {
	case known:
	case errors.Is(err, topology.ErrUnavailable), errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		failure = &api.Error{Code: api.Unavailable, Message: err.Error()}
	default:
		slog.Error("request failed", "route", c.FullPath(), "error", err)
		failure = &api.Error{Code: api.Internal, Message: err.Error()}
	}
	c.AbortWithStatusJSON(api.Statuses[failure.Code], failure)
}

// readBody decodes a request's JSON. An unknown field is an error: a misspelt option must not go unheeded.
func readBody[Body any](c *gin.Context) (body Body, err error) {
	limit := int64(maxBodyBytes)
	if c.GetString(roleKey) == "" {
		limit = maxStrangerBodyBytes
	}
	encoded, err := io.ReadAll(http.MaxBytesReader(c.Writer, c.Request.Body, limit))
	if err != nil {
		return body, api.Errorf(api.Invalid, "cannot read the request's body, which may have up to %d bytes: %v", limit, err)
	}
	_ = http.NewResponseController(c.Writer).SetReadDeadline(time.Time{}) // The guard set one.
	decoder := json.NewDecoder(bytes.NewReader(encoded))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, api.Errorf(api.Invalid, "the request's body is not the JSON that this route takes: %v", err)
	}
	if decoder.More() {
		return body, api.Errorf(api.Invalid, "the request's body has more after its JSON value")
	}
	return body, nil
}

// queryNumber reads a whole number from the query, or gives fallback if it is left out.
func queryNumber(c *gin.Context, name string, fallback, least, most int) (int, error) {
	number, err := strconv.Atoi(c.DefaultQuery(name, strconv.Itoa(fallback)))
	if err != nil || number < least || number > most {
		return 0, api.Errorf(api.Invalid, "%s must be a number from %d to %d", name, least, most)
	}
	return number, nil
}

// actor says who is calling, for the record: a user if one is known, or else an address.
func actor(c *gin.Context) string { return cmp.Or(c.GetString(actorKey), c.RemoteIP()) }

// audit records what the caller did. While etcd is down it is only logged, and the caller is not kept waiting.
func (s *server) audit(c *gin.Context, kind, format string, args ...any) {
	event := api.Event{Kind: kind, Actor: actor(c), Message: fmt.Sprintf(format, args...)}
	if s.etcdAvailable.Load() {
		s.ledger.Record(c.Request.Context(), event)
	} else {
		slog.Info(event.Message, "event", event.Kind, "actor", event.Actor)
	}
}
