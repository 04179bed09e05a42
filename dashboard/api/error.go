package api

import (
	"fmt"
	"net/http"
)

// ErrorCode is a stable name for a kind of failure.
type ErrorCode string

// The error codes.
const (
	Invalid         ErrorCode = "invalid"           // The request makes no sense, whatever the cluster's state.
	Unauthorized    ErrorCode = "unauthorized"      // The caller has yet to log in, or the login is wrong.
	Forbidden       ErrorCode = "forbidden"         // The caller may not do this.
	NotFound        ErrorCode = "not-found"         // There is no such route, plan or other thing.
	Conflict        ErrorCode = "conflict"          // Another plan is in the way, or the cluster changed after the preview.
	Refused         ErrorCode = "refused"           // The operation is unsafe or impossible in this cluster.
	TooManyRequests ErrorCode = "too-many-requests" // There were too many failed logins, or too many streams are open.
	Unavailable     ErrorCode = "unavailable"       // etcd or a node does not answer.
	Internal        ErrorCode = "internal"
)

// Statuses gives the HTTP status for each code.
var Statuses = map[ErrorCode]int{
	Invalid:         http.StatusBadRequest,
	Unauthorized:    http.StatusUnauthorized,
	Forbidden:       http.StatusForbidden,
	NotFound:        http.StatusNotFound,
	Conflict:        http.StatusConflict,
	Refused:         http.StatusUnprocessableEntity,
	TooManyRequests: http.StatusTooManyRequests,
	Unavailable:     http.StatusServiceUnavailable,
	Internal:        http.StatusInternalServerError,
}

// Error is the body of every answer that is not a success.
type Error struct {
	Code    ErrorCode `json:"code"`
	Message string    `json:"message"`
	// Forcible marks a refusal that Request.Force overrides.
	Forcible bool `json:"forcible,omitempty"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an *Error with a formatted message.
func Errorf(code ErrorCode, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}
