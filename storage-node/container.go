package node

// A process that passes its container's memory limit is killed, so the node keeps
// below it. The loops need nothing here: there is one for each of GOMAXPROCS, which
// Go takes from the container's CPU quota.

import (
	"errors"
	"log/slog"
	"math"
	"os"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"shoal/storage-node/config"
)

// processReserve is for what a node needs besides its data: the program, buffers and the backlog.
const processReserve = 32 << 20

// fitContainer returns the settings to run with under the container's memory limit, if there is one.
func fitContainer(settings *config.Settings) *config.Settings {
	found, err := memlimit.FromCgroup()
	if err != nil {
		if !errors.Is(err, memlimit.ErrNoLimit) && !errors.Is(err, memlimit.ErrNoCgroup) && !errors.Is(err, memlimit.ErrCgroupsNotSupported) {
			slog.Warn("cannot read the container's memory limit: if there is one, set maxmemory", "error", err)
		}
		return settings
	}
	limit := int64(min(found, math.MaxInt64))
	heap, data := divideMemory(limit)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(heap)
	}
	switch {
	case !settings.MaxMemoryGiven():
		slog.Info("chose maxmemory from the container's memory limit", "maxmemory", data, "limit", limit)
		return settings.WithDefaultMaxMemory(data)
	case settings.MaxMemory > heap:
		slog.Warn("maxmemory does not fit the container's memory limit: the node may be killed before it is full",
			"maxmemory", settings.MaxMemory, "limit", limit)
	}
	return settings
}

// divideMemory returns the size at which the collector does all it can, and how
// much data fits. That leaves room for a second copy: a replica loads a snapshot
// beside its old data, and writes during a snapshot copy what they change.
func divideMemory(limit int64) (heap, data int64) {
	heap = limit / 10 * 9
	return heap, max((heap-processReserve)/2, limit/4)
}
