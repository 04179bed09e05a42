package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"shoal/internal/certificates"
)

const (
	requestTimeout   = 30 * time.Second
	maxResponseBytes = 128 << 20
	// Wait asks at a fiftieth of the time that it has waited, within these bounds.
	shortestPlanPoll = 10 * time.Millisecond
	longestPlanPoll  = 200 * time.Millisecond
	// outagePatience is how long Wait bears a dashboard that does not answer, as during its restart.
	outagePatience = 30 * time.Second
)

// Client calls a dashboard. A failure that the dashboard reports is an *Error.
type Client struct {
	// HTTP makes the requests.
	HTTP *http.Client
	// Token is sent with each request, for a dashboard that has accounts.
	Token string
	base  string
}

// NewClient returns a client for the dashboard at a URL or a bare HOST:PORT.
func NewClient(address string) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	parsed, err := url.Parse(address)
	if err != nil || parsed.Host == "" || parsed.Scheme != "http" && parsed.Scheme != "https" {
		return nil, errors.New("the dashboard's address must look like http://127.0.0.1:8080")
	}
	return &Client{HTTP: &http.Client{Timeout: requestTimeout}, base: strings.TrimRight(address, "/")}, nil
}

// UseTLS sets how an https dashboard is checked, and what certificate it is shown.
func (c *Client) UseTLS(dialling certificates.Dialling) {
	address, _ := url.Parse(c.base) // NewClient has checked it.
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = dialling(address.Hostname())
	c.HTTP.Transport = transport
}

// Cluster returns what the dashboard last saw, which is about a second old at most.
func (c *Client) Cluster(ctx context.Context) (Cluster, error) {
	return Call[Cluster](ctx, c, http.MethodGet, "/cluster", nil)
}

// Check has the dashboard look at every node now, and returns what it saw.
func (c *Client) Check(ctx context.Context) (Cluster, error) {
	return Call[Cluster](ctx, c, http.MethodGet, "/cluster?fresh=true", nil)
}

// Slots returns the keys, bytes and traffic of each slot.
func (c *Client) Slots(ctx context.Context) (Slots, error) {
	return Call[Slots](ctx, c, http.MethodGet, "/slots", nil)
}

// Events returns up to limit events, the newest first.
func (c *Client) Events(ctx context.Context, limit int) ([]Event, error) {
	return Call[[]Event](ctx, c, http.MethodGet, fmt.Sprintf("/events?limit=%d", limit), nil)
}

// StartNodes has `shoal up` start empty nodes, and returns them once they are spares.
func (c *Client) StartNodes(ctx context.Context, count int) ([]Node, error) {
	return Call[[]Node](ctx, c, http.MethodPost, "/spares", StartNodes{Count: count})
}

// Preview works out a plan, and stores and runs nothing. Submit the plan's Request to run it.
func (c *Client) Preview(ctx context.Context, request Request) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodPost, "/plans/preview", request)
}

// Submit works out a plan and starts it.
func (c *Client) Submit(ctx context.Context, request Request) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodPost, "/plans", request)
}

// Plans returns the plans that are kept, the newest first.
func (c *Client) Plans(ctx context.Context) ([]Plan, error) {
	return Call[[]Plan](ctx, c, http.MethodGet, "/plans", nil)
}

// Plan returns one plan.
func (c *Client) Plan(ctx context.Context, id int64) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodGet, fmt.Sprintf("/plans/%d", id), nil)
}

// Pause asks a plan to come to rest.
func (c *Client) Pause(ctx context.Context, id int64) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodPost, fmt.Sprintf("/plans/%d/pause", id), nil)
}

// Resume continues a paused plan, or tries a failed one again.
func (c *Client) Resume(ctx context.Context, id int64) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodPost, fmt.Sprintf("/plans/%d/resume", id), nil)
}

// Cancel asks a plan to end. What it has finished stays done.
func (c *Client) Cancel(ctx context.Context, id int64) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodPost, fmt.Sprintf("/plans/%d/cancel", id), nil)
}

// Throttle limits a plan's migrations; 0 lifts the limit.
func (c *Client) Throttle(ctx context.Context, id, bytesPerSecond int64) (Plan, error) {
	return Call[Plan](ctx, c, http.MethodPost, fmt.Sprintf("/plans/%d/throttle", id), Throttle{bytesPerSecond})
}

// Wait follows a plan until it has finished or, if enough is given, until that returns true for a state of it.
func (c *Client) Wait(ctx context.Context, id int64, enough func(Plan) bool) (Plan, error) {
	began, answered := time.Now(), time.Now()
	for {
		plan, err := c.Plan(ctx, id)
		if err == nil {
			answered = time.Now()
			if enough != nil && enough(plan) || plan.State.Finished() {
				return plan, nil
			}
		} else if failure, ok := errors.AsType[*Error](err); ok && failure.Code != Unavailable || time.Since(answered) > outagePatience {
			return plan, err
		}
		select {
		case <-ctx.Done():
			return plan, ctx.Err()
		case <-time.After(min(max(time.Since(began)/50, shortestPlanPoll), longestPlanPoll)):
		}
	}
}

// DownloadBackup writes a backup's tar to out. Only ctx bounds how long that takes.
func (c *Client) DownloadBackup(ctx context.Context, id string, out io.Writer) error {
	patient, transfer := *c, *c.HTTP
	transfer.Timeout, patient.HTTP = 0, &transfer
	return patient.exchange(ctx, http.MethodGet, "/backups/"+url.PathEscape(id), nil, func(body io.Reader) error {
		_, err := io.Copy(out, body)
		return err
	})
}

// Call sends body, if there is one, as JSON to a path under /api/v1, and decodes the answer, if there is one.
func Call[Answer any](ctx context.Context, c *Client, method, path string, body any) (Answer, error) {
	var answer Answer
	err := c.exchange(ctx, method, path, body, func(body io.Reader) error {
		return json.NewDecoder(io.LimitReader(body, maxResponseBytes)).Decode(&answer)
	})
	return answer, err
}

// exchange makes a request, and has read take the body of a success.
func (c *Client) exchange(ctx context.Context, method, path string, body any, read func(io.Reader) error) error {
	var encoded bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&encoded).Encode(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+"/api/v1"+path, &encoded)
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	secure := request.URL.Scheme == "https"
	response, err := c.HTTP.Do(request)
	if err != nil {
		return fmt.Errorf("no answer from the dashboard at %s: %w", request.URL.Host, certificates.HTTPAdvice.Explain(errors.Unwrap(err), secure))
	}
	defer response.Body.Close()

	if response.StatusCode >= http.StatusMultipleChoices {
		failure := &Error{}
		if json.NewDecoder(io.LimitReader(response.Body, maxResponseBytes)).Decode(failure) != nil || failure.Message == "" {
			if !secure && response.StatusCode == http.StatusBadRequest {
				return fmt.Errorf("%s answered %s; if it serves TLS, %s", request.URL.Host, response.Status, certificates.HTTPAdvice.TurnOn)
			}
			return fmt.Errorf("%s answered %s: is it a Shoal dashboard?", request.URL.Host, response.Status)
		}
		return failure
	}
	if response.StatusCode == http.StatusNoContent {
		return nil
	}
	if err := read(response.Body); err != nil {
		return fmt.Errorf("read the answer of %s: %w", request.URL.Host, err)
	}
	return nil
}
