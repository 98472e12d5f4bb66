// Package directory is the hot path's memory of tenants: who a credential is, which
// member a name means, and how much of its plan an organization has used. It also
// gathers what ingest notes of devices and keys, and writes that to Postgres in bulk.
package directory

import (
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

// maxCached bounds each of a Directory's maps, at over twice the fleet designed for.
const maxCached = 250_000

// clockSkew is how far this machine's clock may be ahead of Postgres's.
const clockSkew = time.Hour

// Directory is the hot path's cache of credentials and members.
//
// A hit takes no call to Postgres and no allocation. Entries do not expire: while
// Run runs, a change in Postgres reaches the cache in about a second. With Postgres
// down, known callers carry on, and unknown ones get an error that is no
// refusal. What does not exist is never cached, except the names that a plan has
// no room for.
type Directory struct {
	store *tenant.Store

	mu     sync.RWMutex
	keys   map[tenant.Hash]*tenant.Scope
	tokens map[string]*tenant.Scope // by member id
	names  map[orgName]tenant.Subject
	orgs   map[uint32]*tenant.Org // so that an organization's scopes share one Org
	// refused holds the names past a plan's limit, where they displace no member.
	refused map[orgName]tenant.Subject
	// generation counts the times that changes were applied. A load that spans
	// one may have read the old state, and is not cached.
	generation atomic.Uint64

	keyLoads   *batcher[tenant.Hash, *tenant.Scope]
	tokenLoads *batcher[string, *tenant.Scope]
	nameLoads  *batcher[placedName, tenant.Subject] // a lane for each organization

	// position says how far the feed is applied. Taking it out locks the feed.
	position chan feedPosition

	sightings sightings
	keyUses   keyUses
	meters    meters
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
	d.position <- feedPosition{store.DB.OpenedAt(), time.Now().Add(-clockSkew)}
	d.keyUses.due = map[tenant.Hash]int64{}
	d.meters.init(store)
	d.sightings.devices = map[sightingKey]*sighting{}
	d.keyLoads = newBatcher(scopeLoader(d, d.keys, store.KeyScopes))
	d.tokenLoads = newBatcher(scopeLoader(d, d.tokens, store.TokenScopes))
	d.nameLoads = newBatcher(d.loadNames)
	return d
}

// Run follows the change feed, and writes what it has noted of devices, keys and
// usage, until ctx ends. It writes the last of that before it returns.
func (d *Directory) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Go(func() { pace.Every(ctx, time.Second, "follow changes in Postgres", d.Sync) })
	loops.Go(func() { pace.Every(ctx, 10*time.Minute, "delete expired rows in Postgres", d.store.Prune) })
	loops.Go(func() { pace.Every(ctx, time.Second, "record usage", d.meters.report) })
	loops.Go(func() { pace.Every(ctx, time.Second, "record when keys were used", d.flushKeyUses) })
	pace.Every(ctx, time.Second, "record when devices were seen", func(ctx context.Context) error {
		return d.flushSightings(ctx, time.Now())
	})
	loops.Wait()

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*pg.CallTimeout)
	defer cancel()
	if err := errors.Join(d.meters.report(ctx), d.flushSightings(ctx, time.Now().Add(seenInterval)), d.flushKeyUses(ctx)); err != nil {
		slog.Warn("some usage, or when some devices and keys were last used, was not saved", "error", err)
	}
}

// fill runs store under the lock, unless changes were applied since generation.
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
