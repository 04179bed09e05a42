package engine

import (
	"fmt"
	"slices"
	"time"
)

// Verdict is a guard's decision: Proceed, Postpone, or the text of an error
// reply, such as Verdict("MOVED 7 ...").
type Verdict string

const (
	// Proceed lets the command run.
	Proceed Verdict = ""
	// Postpone parks the client, and offers the command again after the next
	// Wake. A script's command cannot wait, and gets TRYAGAIN.
	Postpone Verdict = "postpone"
)

// Guard decides whether a client's command may run. It is called under the
// command's locks and must be quick. It reads the Call and writes no reply.
//
// It sees a command when it is queued by MULTI, an EXEC with the keys and flags
// of the whole transaction, each command of a script, and a blocked command
// before every new attempt. Sessions are not guarded.
type Guard func(*Call) Verdict

// SetRouter installs the guard that is asked first: the cluster's.
func (e *Engine) SetRouter(router Guard) { e.router = router }

// AddGuard installs a guard that is asked after the router and the engine's own checks.
func (e *Engine) AddGuard(guard Guard) { e.guards = append(e.guards, guard) }

// Observer is told of each command, on the goroutine that ran it. Call.Reply
// and Call.Worker are there for it.
type Observer interface {
	// Executed follows a handler, also one inside EXEC or a script. A command
	// that blocked or went to the background has an empty reply.
	Executed(c *Call, took time.Duration)
	// Rejected follows a refusal. c.Spec is nil for an unknown command.
	Rejected(c *Call)
}

// Observe adds an observer.
func (e *Engine) Observe(observer Observer) { e.observers = append(e.observers, observer) }

// OnClientClose adds a function that is called once a client is gone.
func (e *Engine) OnClientClose(closed func(*Client)) { e.onClose = append(e.onClose, closed) }

// Info collects the lines of an INFO section.
type Info struct{ Text []byte }

// Field adds a line.
func (i *Info) Field(name string, value any) {
	if flag, ok := value.(bool); ok {
		value = map[bool]int{true: 1}[flag]
	}
	i.Text = fmt.Appendf(i.Text, "%s:%v\r\n", name, value)
}

// Section is a part's contribution to INFO.
type Section struct {
	Name string // in lower case; several contributions may share one
	// Write is called with every stripe held.
	Write func(*Call, *Info)
}

// AddInfo adds fields to a section of INFO.
func (e *Engine) AddInfo(name string, write func(*Call, *Info)) {
	e.sections = append(e.sections, Section{name, write})
}

// Sections returns the contributions to INFO, in the order in which they were added.
func (e *Engine) Sections() []Section { return slices.Clone(e.sections) }

// Offer adds a name to what SHOAL FEATURES lists.
func (e *Engine) Offer(feature string) { e.features = append(e.features, feature) }

// Features returns what has been offered.
func (e *Engine) Features() []string { return slices.Clone(e.features) }
