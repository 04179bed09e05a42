package migration

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

var (
	errSyntax    = errors.New("syntax error")
	errBadRate   = errors.New("The throttle must be a number of bytes a second, or 0 for no limit")
	errBadName   = errors.New("A slot migration's name is 1 to 64 of the characters A-Z a-z 0-9 . _ : -")
	errTooMany   = fmt.Errorf("At most %d slot migrations can run on a node at once", maxJobs)
	validJobName = regexp.MustCompile(`^[A-Za-z0-9._:-]{1,64}$`)
)

func (s *Service) registerCommands() {
	// Holding every stripe keeps two requests from both finding the same slots free.
	s.engine.HandleCommand("cluster|migrateslots", engine.Command{Run: replying(s.migrateSlots), WholeNode: true})
	s.engine.HandleCommand("shoal|import", engine.Command{Run: s.importCommand, WholeNode: true})
	s.engine.Handle("cluster|cancelslotmigrations", s.cancelMigrations)
	s.engine.Handle("cluster|getslotmigrations", s.listMigrations)
	s.engine.Handle("shoal|throttle", replying(s.changeThrottle))
	s.engine.Offer("migrateslots")
}

// replying makes a handler of a function of the arguments after the subcommand.
func replying(run func(arguments [][]byte) error) engine.Handler {
	return func(c *engine.Call) {
		if err := run(c.Args[2:]); err != nil {
			c.Error("ERR " + err.Error())
			return
		}
		c.OK()
	}
}

// isWord ignores the case of ASCII letters only: any other letter that folds to one is longer.
func isWord(argument []byte, word string) bool {
	return len(argument) == len(word) && bytes.EqualFold(argument, []byte(word))
}

// migrateSlots starts all the jobs that a request names, or none.
func (s *Service) migrateSlots(arguments [][]byte) error {
	var jobs []*job
	running, view := s.running(), s.cluster.View()
	if !view.Myself.IsMaster {
		return errors.New("Slot migration can only be used on a master")
	}
	for len(arguments) > 0 {
		j, rest, err := s.parseExport(arguments)
		if err != nil {
			return err
		}
		if j.target == j.source {
			return errors.New("Slots cannot be migrated to the node that has them")
		}
		if err := j.checkAgainst(view); err != nil {
			return err
		}
		if s.find(j.name, exporting) != nil || slices.ContainsFunc(jobs, func(other *job) bool { return other.name == j.name }) {
			return fmt.Errorf("a slot migration named %s already exists", j.name)
		}
		for _, other := range slices.Concat(running, jobs) {
			// An import that has taken the slots may still be waiting for its source's last word.
			if other.operation == exporting && other.slots.Overlaps(j.slots) {
				return fmt.Errorf("slots %s are already being migrated, by %s", other.slots.Shared(j.slots), other.name)
			}
		}
		if jobs, arguments = append(jobs, j), rest; len(running)+len(jobs) > maxJobs {
			return errTooMany
		}
	}
	for _, j := range jobs {
		s.start(j)
		go func() { j.finish(s.export(j)) }()
	}
	return nil
}

// parseExport reads one SLOTSRANGE ... NODE group with its options.
func (s *Service) parseExport(arguments [][]byte) (j *job, rest [][]byte, err error) {
	end := slices.IndexFunc(arguments, func(argument []byte) bool { return isWord(argument, "NODE") })
	if !isWord(arguments[0], "SLOTSRANGE") || end < 0 || end+1 == len(arguments) {
		return nil, nil, errSyntax
	}
	slots, err := parseRanges(arguments[1:end])
	if err != nil {
		return nil, nil, err
	}
	var random [20]byte
	_, _ = rand.Read(random[:]) // it never fails
	j = s.newJob(hex.EncodeToString(random[:]), exporting, slots, s.cluster.ID(), string(arguments[end+1]))
	for rest = arguments[end+2:]; len(rest) > 0 && !isWord(rest[0], "SLOTSRANGE"); rest = rest[2:] {
		switch {
		case len(rest) > 1 && isWord(rest[0], "NAME"):
			if j.name = string(rest[1]); !validJobName.MatchString(j.name) {
				return nil, nil, errBadName
			}
		case len(rest) > 1 && isWord(rest[0], "THROTTLE"):
			if err := j.setThrottle(rest[1]); err != nil {
				return nil, nil, err
			}
		default:
			return nil, nil, errSyntax
		}
	}
	return j, rest, nil
}

func (j *job) setThrottle(argument []byte) error {
	rate, ok := resp.ParseInt(argument)
	if !ok || rate < 0 {
		return errBadRate
	}
	j.throttle.Store(rate)
	return nil
}

// parseRanges reads pairs of a first and a last slot.
func parseRanges(arguments [][]byte) (*slot.Set, error) {
	if len(arguments) == 0 || len(arguments)%2 != 0 {
		return nil, errors.New("SLOTSRANGE takes pairs of a first and a last slot")
	}
	var slots slot.Set
	for pair := range slices.Chunk(arguments, 2) {
		first, firstOK := resp.ParseInt(pair[0])
		last, lastOK := resp.ParseInt(pair[1])
		if !firstOK || !lastOK || min(first, last) < 0 || max(first, last) >= slot.Count {
			return nil, errors.New("Invalid or out of range slot")
		}
		if first > last {
			return nil, fmt.Errorf("start slot number %d is greater than end slot number %d", first, last)
		}
		var added slot.Set
		if added.AddRange(slot.Range{First: int(first), Last: int(last)}); added.Overlaps(&slots) {
			return nil, fmt.Errorf("Slots %s are specified multiple times", added.Shared(&slots))
		}
		slots = *slots.With(&added)
	}
	return &slots, nil
}

// formatRanges is the reverse of parseRanges.
func formatRanges(slots *slot.Set) (arguments []string) {
	for _, r := range slots.Ranges() {
		arguments = append(arguments, fmt.Sprint(r.First), fmt.Sprint(r.Last))
	}
	return arguments
}

// cancelMigrations answers once the jobs have ended, so that their slots can be moved again.
// It does not wait for a committed job, which only its target can decide.
func (s *Service) cancelMigrations(c *engine.Call) {
	jobs, err := s.exportsToCancel(c.Args[2:])
	if err != nil {
		c.Error("ERR " + err.Error())
		return
	}
	for _, j := range jobs {
		j.abort(errCancelled)
	}
	if !c.CanWait() {
		c.OK()
		return
	}
	c.Go(func(_ context.Context, reply *resp.Writer) {
		for _, j := range jobs {
			if j.ctx.Err() != nil {
				<-j.done
			}
		}
		reply.OK()
	})
}

func (s *Service) exportsToCancel(arguments [][]byte) ([]*job, error) {
	if len(arguments) == 0 {
		return slices.DeleteFunc(s.running(), func(j *job) bool { return j.operation != exporting }), nil
	}
	if len(arguments) != 2 || !isWord(arguments[0], "NAME") {
		return nil, errSyntax
	}
	j, err := s.exportNamed(arguments[1])
	return []*job{j}, err
}

func (s *Service) changeThrottle(arguments [][]byte) error {
	j, err := s.exportNamed(arguments[0])
	if err != nil {
		return err
	}
	return j.setThrottle(arguments[1])
}

func (s *Service) exportNamed(name []byte) (*job, error) {
	if j := s.find(string(name), exporting); j != nil {
		return j, nil
	}
	return nil, fmt.Errorf("this node is the source of no slot migration named %.64q", name)
}

func (s *Service) listMigrations(c *engine.Call) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	c.Array(len(s.jobs))
	for _, j := range s.jobs {
		j.describe(&c.Writer)
	}
}
