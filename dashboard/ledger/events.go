package ledger

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

const (
	// MaxEvents is how many events are kept. Older ones go sooner if their texts exceed maxEventLogBytes.
	MaxEvents        = 1000
	maxEventLogBytes = 200 << 10 // JSON may write a byte as six, and a record has a limit.
	maxEventTextSize = 400
)

// EventLog is the stored form of the events, the oldest first.
type EventLog struct {
	Events []api.Event `json:"events"`
}

// Events returns the record of events. Write it only through Record.
func (l Ledger) Events() topology.Record[EventLog] {
	return topology.NewRecord[EventLog](l.store, "events", 1)
}

// Record logs events, numbers them and stores them. What they tell of has happened already, so a failure to
// store them is logged and stops nothing.
func (l Ledger) Record(ctx context.Context, events ...api.Event) {
	if len(events) == 0 {
		return
	}
	for _, event := range events {
		attributes := []any{"event", event.Kind}
		if event.Actor != "" {
			attributes = append(attributes, "actor", event.Actor)
		}
		slog.Info(event.Message, attributes...)
	}
	_, err := l.Events().Update(context.WithoutCancel(ctx), func(log *EventLog) error {
		for _, event := range events {
			event.ID, event.Time = 1, time.Now().UTC()
			if len(log.Events) > 0 {
				event.ID = log.Events[len(log.Events)-1].ID + 1
			}
			event.Message, event.Actor = shorten(event.Message), shorten(event.Actor)
			log.Events = append(log.Events, event)
		}
		first, size := len(log.Events), 0
		for first > 0 && len(log.Events)-first < MaxEvents && size < maxEventLogBytes {
			first--
			size += len(log.Events[first].Message) + len(log.Events[first].Actor)
		}
		log.Events = log.Events[first:]
		return nil
	})
	if err != nil {
		slog.Warn("events were not stored", "count", len(events), "error", err)
	}
}

func shorten(text string) string {
	if len(text) <= maxEventTextSize {
		return text
	}
	return strings.ToValidUTF8(text[:maxEventTextSize], "") + "…"
}
