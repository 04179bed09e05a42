package backup

// Each master is asked for its snapshot as a replica would ask, and all are asked at once. A snapshot is one
// instant of its shard, but the shards' instants differ a little. A slot that changed hands between them could be
// in two files or in none, so a backup stands only if the slots were where they are both before and after it.

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

const (
	// silenceTimeout bounds the wait for each chunk. A master sends a newline a second while it prepares.
	silenceTimeout = time.Minute
	chunkBytes     = 1 << 20
)

// Source is a cluster that is fit to be backed up.
type Source struct {
	// Shards are those that own slots.
	Shards      []api.Shard
	credentials nodes.Credentials
	look        func(context.Context) api.Cluster
}

// NewSource refuses a cluster of which no whole backup can be taken. look tells how the cluster is now.
func NewSource(ctx context.Context, look func(context.Context) api.Cluster, credentials nodes.Credentials) (Source, error) {
	cluster := look(ctx)
	source := Source{credentials: credentials, look: look}
	if cluster.SlotsServed < topology.SlotCount {
		return source, api.Errorf(api.Refused, "only %d of %d slots are served, so a backup would lack keys: mend the cluster first", cluster.SlotsServed, topology.SlotCount)
	}
	for _, shard := range cluster.Shards {
		if len(shard.Master.OpenSlots) > 0 {
			return source, api.Errorf(api.Refused, "%s has slots that are half moved: let the move end, or repair the cluster", shard.Master)
		}
		if shard.SlotCount > 0 {
			source.Shards = append(source.Shards, shard)
		}
	}
	return source, nil
}

func shardFile(index int) string { return fmt.Sprintf("shard-%03d.rdb", index+1) }

func (s Source) save(ctx context.Context, folder string, progress func(bytes int64, shards int)) error {
	group, saving := errgroup.WithContext(ctx)
	for index, shard := range s.Shards {
		group.Go(func() error {
			err := writeFile(filepath.Join(folder, shardFile(index)), func(file io.Writer) error {
				return s.receive(saving, shard.Master.Addr, file, progress)
			})
			if err != nil {
				return fmt.Errorf("save the snapshot of %s: %w", shard.Master, err)
			}
			progress(0, 1)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	after, err := NewSource(ctx, s.look, s.credentials)
	if err != nil {
		return err
	}
	for _, shard := range s.Shards {
		if !slices.ContainsFunc(after.Shards, func(now api.Shard) bool {
			return now.Master.ID == shard.Master.ID && slices.Equal(now.Slots, shard.Slots)
		}) {
			return fmt.Errorf("slots of %s changed hands meanwhile: take the backup again", shard.Master)
		}
	}
	return nil
}

func (s Source) receive(ctx context.Context, addr string, file io.Writer, progress func(bytes int64, shards int)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(silenceTimeout, cancel)
	defer silence.Stop()
	line, err := nodes.Dial(ctx, addr, s.credentials, 0)
	if err != nil {
		return err
	}
	defer line.Close()
	if _, err := line.Do("REPLCONF", "rdb-only", "1"); err != nil {
		return err
	}
	if err := line.Send([]string{"SYNC"}); err != nil {
		return err
	}
	input, header := bufio.NewReader(line.Replies), ""
	for header == "" {
		text, err := input.ReadSlice('\n')
		if err != nil {
			return err
		}
		header = strings.TrimSpace(string(text))
		silence.Reset(silenceTimeout)
	}
	left, err := strconv.ParseInt(header[1:], 10, 64)
	if header[0] != '$' || err != nil || left <= 0 {
		return fmt.Errorf("it answered %q", header)
	}
	for left > 0 {
		copied, err := io.CopyN(file, input, min(left, chunkBytes))
		if err != nil {
			return err
		}
		left -= copied
		progress(copied, 0)
		silence.Reset(silenceTimeout)
	}
	return nil
}
