package query

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/maypok86/otter/v2"

	"sluice/internal/lib/guard"
)

const (
	// A dashboard's age counts from when its read began. The pipeline may take four of the
	// five seconds within which an event must show, which leaves one.
	defaultMaxAge = time.Second
	// maxCacheDays bounds the cache's memory, at about 140 bytes for a day.
	maxCacheDays = 200_000
	// entryDays is what an entry's key and totals count for, in days.
	entryDays = 4
	// loadTimeout ends a load. Many callers may wait for one, so none of them can cancel it.
	loadTimeout = 20 * time.Second
)

// cacheKey is all of a view that a dashboard depends on. Callers who may see the
// same rows share an entry, and nobody else can reach it.
type cacheKey struct {
	period            Period
	org, project      uint32
	everyone, compare bool
	// users is a hash, as a key cannot hold a slice.
	users [sha256.Size]byte
}

func cacheKeyOf(v view) cacheKey {
	key := cacheKey{period: v.Period, org: v.rows.Org, project: v.rows.Project, everyone: v.rows.Everyone, compare: v.compare}
	if !v.rows.Everyone {
		users := make([]byte, 0, 4*len(v.rows.Users))
		for _, user := range v.rows.Users {
			users = binary.LittleEndian.AppendUint32(users, user)
		}
		key.users = sha256.Sum256(users)
	}
	return key
}

type cached struct {
	dashboard *Dashboard
	began     time.Time
}

type dashboardCache struct {
	entries *otter.Cache[cacheKey, cached]
}

func newDashboardCache(maxAge time.Duration) dashboardCache {
	// Past refreshAge, a request is answered from the cache and starts a new load, which
	// has the rest of maxAge to finish before anyone must wait for it.
	refreshAge := maxAge * 2 / 5
	until := func(age time.Duration) func(otter.Entry[cacheKey, cached]) time.Duration {
		return func(e otter.Entry[cacheKey, cached]) time.Duration {
			return max(age-time.Since(e.Value.began), time.Nanosecond) // otter takes 0 for no limit
		}
	}
	return dashboardCache{otter.Must(&otter.Options[cacheKey, cached]{
		MaximumWeight: maxCacheDays,
		Weigher: func(_ cacheKey, c cached) uint32 {
			days := len(c.dashboard.Days)
			if c.dashboard.Previous != nil {
				days *= 2
			}
			return uint32(days) + entryDays
		},
		ExpiryCalculator:  otter.ExpiryWritingFunc(until(maxAge)),
		RefreshCalculator: otter.RefreshWritingFunc(until(refreshAge)),
	})}
}

// get runs one load at a time for a view. A view in steady use is loaded again in
// the background, before its entry expires.
func (c dashboardCache) get(ctx context.Context, v view, load func(context.Context, view) (*Dashboard, error)) (*Dashboard, error) {
	loader := func(ctx context.Context, _ cacheKey) (cached, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
		defer cancel()
		loaded := cached{began: time.Now()}
		err := guard.Run(func() (err error) {
			loaded.dashboard, err = load(ctx, v)
			return err
		})
		return loaded, err
	}
	found, err := c.entries.Get(ctx, cacheKeyOf(v), otter.LoaderFunc[cacheKey, cached](loader))
	return found.dashboard, err
}
