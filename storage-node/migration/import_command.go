package migration

import (
	"context"
	"errors"
	"fmt"
	"net"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// importCommand is SHOAL IMPORT verb name target-id ...
func (s *Service) importCommand(c *engine.Call) {
	verb, name, arguments := c.Args[2], string(c.Args[3]), c.Args[5:]
	var err error
	switch {
	case string(c.Args[4]) != s.cluster.ID():
		err = fmt.Errorf("the node at the target's address is %s", s.cluster.ID())
	case !validJobName.MatchString(name):
		err = errBadName
	case !c.CanWait():
		err = errors.New("SHOAL IMPORT needs a connection of its own")
	case isWord(verb, "START"):
		err = s.startImport(c, name, arguments)
	case isWord(verb, "SETTLE"), isWord(verb, "RELEASE"):
		err = s.settleImport(c, name, arguments, isWord(verb, "RELEASE"))
	default:
		err = errSyntax
	}
	if err != nil {
		c.Error("ERR " + err.Error())
	}
}

func (s *Service) startImport(c *engine.Call, name string, arguments [][]byte) error {
	if len(arguments) < 4 {
		return errSyntax
	}
	if string(arguments[0]) != protocolVersion {
		return fmt.Errorf("the target speaks version %s of the migration protocol, not %.16q; upgrade the older node", protocolVersion, arguments[0])
	}
	keys, keysOK := resp.ParseInt(arguments[2])
	bytes, bytesOK := resp.ParseInt(arguments[3])
	if !keysOK || !bytesOK || min(keys, bytes) < 0 {
		return errSyntax
	}
	slots, err := parseRanges(arguments[4:])
	if err != nil {
		return err
	}
	if len(s.running()) >= maxJobs {
		return errTooMany
	}
	j := s.newJob(name, importing, slots, string(arguments[1]), s.cluster.ID())
	j.setTotals(keys, bytes)
	earlier := s.running()
	s.start(j)
	c.TakeOver(func(conn net.Conn, err error) {
		if err == nil {
			err = s.receive(j, conn, earlier)
		}
		j.finish(err)
	})
	return nil
}

// settleImport answers a source that has lost the answer to its COMMIT, with the
// id of the slots' owner. The import can no longer change that afterwards. Only a
// master's word counts: once it has been replaced, its heir may know better.
func (s *Service) settleImport(c *engine.Call, name string, ranges [][]byte, release bool) error {
	slots, err := parseRanges(ranges)
	if err != nil {
		return err
	}
	var imports []*job
	for _, j := range s.running() {
		if j.operation == importing && j.name == name && *j.slots == *slots {
			imports = append(imports, j)
			if j.abort(errors.New("the source has lost the connection")); release {
				j.release()
			}
		}
	}
	c.Go(func(_ context.Context, reply *resp.Writer) {
		for _, j := range imports {
			<-j.decided
		}
		view := s.cluster.View()
		if owner := view.Owner(slots.Ranges()[0].First); owner != nil && view.Myself.IsMaster {
			reply.BulkString(owner.ID)
			return
		}
		reply.Error("ERR the target cannot tell who owns the slots")
	})
	return nil
}
