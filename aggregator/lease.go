package aggregator

import (
	"sync/atomic"
	"time"

	"sluice/internal/store/pg"
)

const (
	leaseName = "aggregator"
	leaseTTL  = 5 * time.Second
)

// lease is the right to rebuild. Its epoch leads the version of every row
// written under it, so a paused holder that wakes up cannot overwrite its
// successor's rows.
type lease struct {
	*pg.Lease
	passes atomic.Uint32
}

func (l *lease) nextVersion() uint64 {
	return uint64(l.Epoch)<<32 | uint64(l.passes.Add(1))
}
