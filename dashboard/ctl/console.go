// Package ctl is `shoal ctl` without its flags: it calls a dashboard's API and writes the answers for people
// or, as JSON, for scripts. It knows nothing that the API does not tell it.
package ctl

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/dustin/go-humanize"

	"shoal/dashboard/api"
)

// Exit codes.
const (
	ExitFailed    = 1 // The dashboard did not answer, or a plan failed or was cancelled.
	ExitInvalid   = 2 // The command makes no sense.
	ExitRefused   = 3 // Nothing was done: it was refused, or not confirmed.
	ExitUnhealthy = 4 // The check found a problem.
)

var (
	errNotConfirmed = errors.New("not confirmed, so nothing was done; --yes skips the question")
	errUnhealthy    = errors.New("the cluster is not healthy")
)

// ExitCode returns the exit code for an error of a Console's method.
func ExitCode(err error) int {
	var code api.ErrorCode
	if failure, ok := errors.AsType[*api.Error](err); ok {
		code = failure.Code
	}
	switch {
	case code == api.Invalid:
		return ExitInvalid
	case code == api.Refused || code == api.Conflict || code == api.Forbidden || code == api.Unauthorized || code == api.TooManyRequests ||
		errors.Is(err, errNotConfirmed):
		return ExitRefused
	case errors.Is(err, errUnhealthy):
		return ExitUnhealthy
	}
	return ExitFailed
}

// Console is a dashboard and the terminal from which it is driven.
type Console struct {
	Client *api.Client
	In     io.Reader
	// Out gets results. Err gets questions and progress, and with JSON also the preview that a question is about.
	Out, Err io.Writer
	// JSON makes each command write one JSON value to Out.
	JSON bool
	// Redraw says that Err is a terminal, on which progress can be one line that changes.
	Redraw bool
}

// show writes value as JSON, or has forPeople write it.
func (c *Console) show(value any, forPeople func(page)) error {
	if c.JSON {
		encoder := json.NewEncoder(c.Out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	forPeople(page{c.Out})
	return nil
}

// page writes text for people. Names and messages come from nodes and users, so no control character in
// them reaches the terminal.
type page struct{ out io.Writer }

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

func (p page) line(format string, args ...any) {
	fmt.Fprintln(p.out, printable(fmt.Sprintf(format, args...)))
}

// table writes rows in aligned columns. The first is the heading.
func (p page) table(rows [][]any) {
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(columns, printable(fmt.Sprint(cell)), "\t")
		}
		fmt.Fprintln(columns)
	}
	_ = columns.Flush()
	for line := range strings.Lines(text.String()) {
		p.line("%s", strings.TrimRight(line, " \n"))
	}
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(0, bytes))) }

func count[Number int | int64 | float64](number Number) string { return humanize.Comma(int64(number)) }

// clip shortens text to fit a column.
func clip(text string, width int) string {
	if runes := []rune(text); len(runes) > width {
		return string(runes[:width-1]) + "…"
	}
	return text
}

// ParseRate reads a throttle such as "50MB", "1GiB/s" or "off", in bytes a second.
func ParseRate(text string) (int64, error) {
	if text == "off" {
		return 0, nil
	}
	bytes, err := humanize.ParseBytes(strings.TrimSuffix(text, "/s"))
	if err != nil || int64(bytes) < 0 {
		return 0, api.Errorf(api.Invalid, "%q is not a rate: write bytes a second, such as 50MB, or off", text)
	}
	return int64(bytes), nil
}
