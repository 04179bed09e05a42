package importer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"strconv"
	"time"

	"shoal/internal/resp"
)

const (
	// tickInterval is how often a follower acknowledges, and measures its lag.
	tickInterval = 100 * time.Millisecond
	// locateInterval is how often it checks that its server is still the master.
	locateInterval = 2 * time.Second
	redialInterval = 250 * time.Millisecond
	// Fetching dirty keys rests restFactor times as long as it worked, to spare
	// the source, unless maxDirty are waiting. maxAhead bounds the fetched keys
	// that the stream has yet to reach.
	restFactor = 4
	maxDirty   = 10_000
	maxAhead   = 1_000_000
)

// errStartOver says that only a new snapshot can bring the target up to date.
var errStartOver = errors.New("the source swapped two databases")

// standing is how a follower was doing at its last tick. A source has none while it is copying or cut off.
type standing struct {
	// lag is in bytes of the stream, and unsettled counts the keys that are dirty or ahead.
	lag       int64
	unsettled int
	// lastWrite is when a change other than a deletion last came. Expiry goes on deleting when clients have stopped.
	lastWrite time.Time
	measured  time.Time
}

// follower keeps the target up to date with one server, as its replica.
type follower struct {
	job    *job
	source *source
	copier *copier
	// copied is called whenever a snapshot is complete.
	copied func()

	// position is the end of what has been handed to the copier, and database the one selected there.
	position position
	database int
	// started says that a master has taken us on, at least once.
	started   bool
	runID     string // of the process that gave the latest snapshot
	lastWrite time.Time

	// side is a second connection to the master, for questions.
	side *fetcher
	// goal is the master's offset at the last tick. It stands still once stopping is set.
	goal                  int64
	stopping              bool
	nextFetch, nextLocate time.Time

	positions []int
	keys      []touchedKey
}

func (f *follower) run(ctx context.Context) error {
	for warned := false; ; warned = true {
		err := f.attach(ctx)
		wasFollowing := f.source.standing.Swap(nil) != nil
		switch {
		case err == nil:
			f.source.standing.Store(&standing{lastWrite: f.lastWrite})
			return nil
		case errors.Is(err, errStartOver):
			f.position = position{}
		case !f.started || !isLinkError(err) || ctx.Err() != nil:
			return err
		}
		if wasFollowing || !warned {
			slog.Warn("connecting to a source again", "source", f.source.name, "reason", err)
		}
		select {
		case <-f.job.stop:
			return fmt.Errorf("stopped while cut off, so the target may lack its last writes: %w", err)
		case <-time.After(redialInterval):
		}
	}
}

// attach follows over one connection. It returns nil once it has been stopped and has caught up.
func (f *follower) attach(ctx context.Context) error {
	c, err := f.source.connect(ctx)
	if err != nil {
		return err
	}
	defer c.close()
	info, err := c.info()
	if err != nil {
		return err
	}
	link, err := replicate(c, f.position, false)
	if isRefusal(err) {
		return fmt.Errorf("%w; --follow needs PSYNC. Without --follow, the keys are copied once, with SCAN and DUMP", err)
	} else if err != nil {
		return err
	}
	if link.full {
		err = f.copyAll(link, info)
	} else {
		slog.Info("resumed where the link broke", "source", f.source.name, "address", c.address)
		// After a failover, what was fetched may be from a history that was lost.
		if err = f.copier.flush(); err == nil {
			f.copier.distrustFetched()
		}
	}
	if err != nil {
		return err
	}
	f.position = link.start
	side, err := f.source.dial(ctx, c.address)
	if err != nil {
		return err
	}
	defer side.close()
	if f.side, err = newFetcher(side); err != nil {
		return err
	}
	if err := f.setGoal(); err != nil {
		return err
	}
	return f.stream(ctx, link)
}

// copyAll replaces all that this source has put in the target by a snapshot.
func (f *follower) copyAll(link *replicaLink, info information) error {
	c, s := f.copier, f.source
	_, keys := info.sizes()
	again := f.started
	// Its clients may have written to it again already.
	restarted := info["run_id"] != f.runID
	if f.runID = info["run_id"]; again && len(c.databases) > 0 && (keys == 0 || restarted && keys < s.total.Load()/2) {
		return errors.New("it came back empty or nearly so, and the target may now have the only copy of its keys, so they were left there")
	}
	if f.started, f.position = true, (position{}); again {
		slog.Warn("copying a source afresh; if this repeats, raise its repl-backlog-size and client-output-buffer-limit replica",
			"source", s.name)
	}
	if err := c.erase(everyDatabase); err != nil {
		return err
	}
	clear(c.dirty)
	c.loaded = nil
	s.done.Store(0)
	s.total.Store(keys)
	if err := f.job.receiveSnapshot(s, link, c); err != nil {
		return err
	}
	if again {
		if err := c.writer.keepOnlyLibraries(c.origin, c.loaded); err != nil {
			return err
		}
	}
	f.database, f.lastWrite = s.streamDatabase, time.Now()
	f.copied()
	return nil
}

func (f *follower) stream(ctx context.Context, link *replicaLink) error {
	commands := resp.NewReader(link.input)
	link.patience = tickInterval
	for nextTick := time.Now(); ; {
		if now := time.Now(); !now.Before(nextTick) {
			if done, err := f.tick(ctx, link); done || err != nil {
				return err
			}
			nextTick = time.Now().Add(tickInterval)
		}
		arguments, frame, err := commands.ReadCommand()
		if isTimeout(err) && time.Since(link.heard) < silenceTimeout {
			continue
		} else if err != nil {
			return err
		}
		if f.position.offset += int64(len(frame)); len(arguments) > 0 {
			if err := f.replay(arguments); err != nil {
				return err
			}
		}
		if err := f.copier.flushIfFull(); err != nil {
			return err
		}
	}
}

func (f *follower) tick(ctx context.Context, link *replicaLink) (done bool, err error) {
	c, applied := f.copier, f.position.offset
	if err := c.flush(); err != nil {
		return false, err
	}
	if err := link.send("REPLCONF", "ACK", strconv.FormatInt(applied, 10)); err != nil {
		return false, err
	}
	if err := f.fetchDirty(); err != nil {
		return false, err
	}
	maps.DeleteFunc(c.ahead, func(_ keyName, offset int64) bool { return offset <= applied })
	if len(c.ahead) > maxAhead {
		return false, errors.New("the import cannot keep up with it; try again when it is less busy")
	}
	now := standing{max(f.goal-applied, 0), len(c.dirty) + len(c.ahead), f.lastWrite, time.Now()}
	done = f.stopping && now.lag == 0 && now.unsettled == 0
	if done || time.Now().After(f.nextLocate) {
		if err := f.checkMaster(ctx); err != nil {
			return false, err
		}
	}
	if !f.stopping {
		select {
		case <-f.job.stop:
			f.stopping = true
		default:
		}
		if err := f.setGoal(); err != nil {
			return false, err
		}
	}
	f.source.standing.Store(&now)
	return done, nil
}

func (f *follower) setGoal() error {
	role, err := f.side.call("ROLE")
	f.goal = offsetIn(role)
	return err
}

func (f *follower) checkMaster(ctx context.Context) error {
	address, err := f.source.locate(ctx)
	switch f.nextLocate = time.Now().Add(locateInterval); {
	case isLinkError(err): // The master itself still answers.
		return nil
	case err == nil && address != f.side.address:
		return &linkError{f.side.address, fmt.Errorf("%s has taken over", address)}
	}
	return err
}

// fetchDirty copies the dirty keys afresh, and notes how far ahead of the stream that puts them.
func (f *follower) fetchDirty() error {
	c, began := f.copier, time.Now()
	if len(c.dirty) == 0 || began.Before(f.nextFetch) && len(c.dirty) < maxDirty {
		return nil
	}
	byDatabase := map[int][]string{}
	for name := range c.dirty {
		byDatabase[name.database] = append(byDatabase[name.database], name.key)
	}
	offsets := map[keyName]int64{}
	for database, keys := range byDatabase {
		from := f.source.only
		if from == everyDatabase {
			from = database
		}
		if err := f.side.use(from); err != nil {
			return err
		}
		err := f.side.fetch(keys, true, func(found fetched) error {
			found.key.DB = database
			offsets[keyName{database, string(found.key.Name)}] = found.offset
			if found.payload == nil {
				c.add(dropKey, 0, nil, touchedKey{database: database, key: found.key.Name})
			}
			return found.pieces(c.piece)
		})
		if err != nil {
			return err
		}
	}
	if err := c.flush(); err != nil {
		return err
	}
	clear(c.dirty)
	maps.Copy(c.ahead, offsets)
	f.nextFetch = time.Now().Add(restFactor * time.Since(began))
	return nil
}
