package aggregator

import (
	"sync/atomic"
	"time"

	"sluice/internal/store/pg"
)

const (
	leaseName = "aggregator"
	// leaseTTL is how long summaries stand still after their aggregator has died.
	leaseTTL = 5 * time.Second
	// standByInterval is how often an aggregator without the lease asks for it.
	standByInterval = time.Second
)

// lease is the right to rebuild. Its epoch leads the version of every row
// written under it, so a paused holder that wakes up cannot overwrite its
// successor's rows.
type lease struct {
	*pg.Lease
	versions atomic.Uint32
}

// NextVersion returns a version for rows that are to replace all those written before.
func (l *lease) NextVersion() uint64 {
	return uint64(l.Epoch)<<32 | uint64(l.versions.Add(1))
}
