// Package directory keeps Postgres off the hot path. It answers from memory whose
// credential this is (scopes.go), which member a name means (names.go), and whether an
// organization is within its plan (meter.go). It also gathers what ingest notes of usage,
// devices and keys, and writes that to Postgres in bulk (usage.go, device_seen.go and
// key_used.go).
//
// A hit costs no call to Postgres and no allocation. Misses that come together share one
// query (batcher.go). Entries do not expire. Instead, triggers list every change in a
// table, and Run reads that feed each second and drops what changed (feed.go).
//
// While Postgres is down, known callers carry on, and unknown ones get an error that is
// not a refusal, so that they try again.
package directory

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"sluice/internal/lib/pace"
	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

// maxCached bounds each of a Directory's maps, at over twice the 100,000 devices that an
// installation is sized for.
const maxCached = 250_000

// clockSkew is how far this machine's clock may be ahead of Postgres's.
const clockSkew = time.Hour

// Directory is one process's cache. It is safe for concurrent use. What does not exist is
// never cached, except the names that a plan has no room for.
type Directory struct {
	// Interval is how often Run follows changes, and writes what it has noted of keys and
	// devices. The default is a second. Set it before Run.
	Interval time.Duration

	store *tenant.Store

	mu     sync.RWMutex
	keys   map[tenant.Hash]*tenant.Scope
	tokens map[string]*tenant.Scope // by member id
	names  map[orgName]tenant.Subject
	orgs   map[uint32]*tenant.Org // so that an organization's scopes share one Org
	// refused holds the names past a plan's limit. They have a map of their own, so
	// that a flood of them cannot push members out.
	refused map[orgName]tenant.Subject
	// generation counts the times that changes were applied. A load that spans
	// one may have read the old state, and is not cached.
	generation atomic.Uint64

	keyLoads   *batcher[tenant.Hash, *tenant.Scope]
	tokenLoads *batcher[string, *tenant.Scope]
	nameLoads  *batcher[wantedName, tenant.Subject] // grouped by organization

	// position holds one value: how far the feed is applied. Sync takes it out and puts
	// it back, so the channel is also a lock that a caller can give up waiting for.
	position chan feedPosition

	seen    seenDevices
	keyUses keyUses
	meters  meters
}

// New returns an empty cache. Call Run to keep it current.
func New(store *tenant.Store) *Directory {
	d := &Directory{
		store:    store,
		keys:     map[tenant.Hash]*tenant.Scope{},
		tokens:   map[string]*tenant.Scope{},
		names:    map[orgName]tenant.Subject{},
		orgs:     map[uint32]*tenant.Org{},
		refused:  map[orgName]tenant.Subject{},
		position: make(chan feedPosition, 1),
	}
	d.position <- feedPosition{snapshot: store.DB.OpenedAt(), at: time.Now().Add(-clockSkew)}
	d.keyUses.due = map[tenant.Hash]int64{}
	d.meters.init(store)
	d.seen.devices = map[seenKey]*seenDevice{}
	d.keyLoads = newBatcher(scopeLoader(d, d.keys, store.KeyScopes))
	d.tokenLoads = newBatcher(scopeLoader(d, d.tokens, store.TokenScopes))
	d.nameLoads = newBatcher(d.loadNames)
	return d
}

// Run follows the change feed, and writes what it has noted of devices, keys and
// usage, until ctx ends. It writes the last of that before it returns.
func (d *Directory) Run(ctx context.Context) {
	interval := cmp.Or(d.Interval, time.Second)
	var loops sync.WaitGroup
	loops.Go(func() { pace.Every(ctx, interval, "follow changes in Postgres", d.Sync) })
	loops.Go(func() { pace.Every(ctx, 10*time.Minute, "delete expired rows in Postgres", d.store.Prune) })
	loops.Go(func() { pace.Every(ctx, time.Second, "record usage", d.meters.report) })
	loops.Go(func() { pace.Every(ctx, interval, "record when keys were used", d.flushKeyUses) })
	pace.Every(ctx, interval, "record when devices were seen", func(ctx context.Context) error {
		return d.flushSeen(ctx, time.Now())
	})
	loops.Wait()

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*pg.CallTimeout)
	defer cancel()
	err := errors.Join(
		d.meters.report(ctx),
		d.flushSeen(ctx, time.Now().Add(seenInterval)), // also those that are not due yet
		d.flushKeyUses(ctx),
	)
	if err != nil {
		slog.Warn("some usage, or when some devices and keys were last used, was not saved", "error", err)
	}
}

// fill calls store under the lock, to cache what a load has read. It does not if changes
// were applied since the load noted generation, because what it read may then be stale.
func (d *Directory) fill(generation uint64, store func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.generation.Load() == generation {
		store()
	}
}

// put makes room in a full cache by dropping a random entry.
func put[K comparable, V any](cache map[K]V, key K, value V) {
	if len(cache) >= maxCached {
		for victim := range cache {
			delete(cache, victim)
			break
		}
	}
	cache[key] = value
}
