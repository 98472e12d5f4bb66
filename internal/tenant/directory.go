package tenant

import (
	"context"
	"errors"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"sluice/internal/lib/pace"
	"sluice/internal/lib/refusal"
)

// maxCached bounds each of a Directory's maps, at over twice the fleet designed for.
const maxCached = 250_000

// clockSkew is how far this machine's clock may be ahead of Postgres's.
const clockSkew = time.Hour

// Directory is the hot path's cache of credentials and members.
//
// A hit takes no call to Postgres and no allocation. Entries do not expire: while
// Run runs, a change in Postgres reaches the cache in about a second. With Postgres
// down, known callers carry on, and unknown ones get an error that is no problem
// document. What does not exist is never cached, except the names that a plan has
// no room for.
type Directory struct {
	store *Store

	mu     sync.RWMutex
	keys   map[Hash]*Scope
	tokens map[string]*Scope // by member id
	names  map[orgName]Subject
	orgs   map[uint32]*Org // so that an organization's scopes share one Org
	// refused holds the names past a plan's limit, where they displace no member.
	refused map[orgName]Subject
	// generation counts the times that changes were applied. A load that spans
	// one may have read the old state, and is not cached.
	generation atomic.Uint64

	keyLoads   *batcher[Hash, *Scope]
	tokenLoads *batcher[string, *Scope]
	nameLoads  *batcher[placedName, Subject] // a lane for each organization

	// position says how far the feed is applied. Taking it out locks the feed.
	position chan feedPosition

	sightings sightings
	keyUses   keyUses
	meters    meters
}

// NewDirectory returns an empty cache. Call Run to keep it current.
func NewDirectory(store *Store) *Directory {
	d := &Directory{
		store:    store,
		keys:     map[Hash]*Scope{},
		tokens:   map[string]*Scope{},
		names:    map[orgName]Subject{},
		orgs:     map[uint32]*Org{},
		refused:  map[orgName]Subject{},
		position: make(chan feedPosition, 1),
	}
	d.position <- feedPosition{store.opened, time.Now().Add(-clockSkew)}
	d.keyUses.due = map[Hash]int64{}
	d.meters.init(store)
	d.sightings.devices = map[sightingKey]*sighting{}
	d.keyLoads = newBatcher(scopeLoader(d, d.keys, store.keyScopes))
	d.tokenLoads = newBatcher(scopeLoader(d, d.tokens, store.tokenScopes))
	d.nameLoads = newBatcher(d.loadNames)
	return d
}

// Run follows the change feed, and writes what it has noted of devices, keys and
// usage, until ctx ends. It writes the last of that before it returns.
func (d *Directory) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Go(func() { pace.Every(ctx, time.Second, "follow changes in Postgres", d.Sync) })
	loops.Go(func() { pace.Every(ctx, 10*time.Minute, "delete expired rows in Postgres", d.store.prune) })
	loops.Go(func() { pace.Every(ctx, time.Second, "record usage", d.meters.report) })
	loops.Go(func() { pace.Every(ctx, time.Second, "record when keys were used", d.flushKeyUses) })
	pace.Every(ctx, time.Second, "record when devices were seen", func(ctx context.Context) error {
		return d.flushSightings(ctx, time.Now())
	})
	loops.Wait()

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*callTimeout)
	defer cancel()
	if err := errors.Join(d.meters.report(ctx), d.flushSightings(ctx, time.Now().Add(seenInterval)), d.flushKeyUses(ctx)); err != nil {
		slog.Warn("some usage, or when some devices and keys were last used, was not saved", "error", err)
	}
}

var (
	errUnknownKey    = refusal.New(refusal.Unauthenticated, "invalid_credential", "this key is unknown or has been revoked")
	errUnknownMember = refusal.New(refusal.Unauthenticated, "invalid_credential", "this token's user no longer exists")
)

// KeyScope returns the scope of the key with that hash, or a 401 or 403.
func (d *Directory) KeyScope(ctx context.Context, hash Hash) (*Scope, error) {
	scope, err := findScope(ctx, d, d.keys, d.keyLoads, hash, errUnknownKey)
	if err == nil {
		d.keyUses.note(hash, scope)
	}
	return scope, err
}

// TokenScope returns the scope of a member, named by a verified token, or a 401 or 403.
func (d *Directory) TokenScope(ctx context.Context, memberID string) (*Scope, error) {
	return findScope(ctx, d, d.tokens, d.tokenLoads, memberID, errUnknownMember)
}

func findScope[K comparable](ctx context.Context, d *Directory, cache map[K]*Scope, loads *batcher[K, *Scope], key K, unknown error) (*Scope, error) {
	d.mu.RLock()
	scope := cache[key]
	d.mu.RUnlock()
	if scope == nil {
		found, err := loads.get(ctx, 0, key)
		if err != nil {
			return nil, err
		}
		if scope = found[key]; scope == nil {
			return nil, unknown
		}
	}
	if err := scope.usable(); err != nil {
		return nil, err
	}
	return scope, nil
}

// scopeLoader returns a batcher's load function that fills cache from read.
func scopeLoader[K comparable](d *Directory, cache map[K]*Scope, read func(context.Context, []K) (map[K]*Scope, error)) func(context.Context, uint32, []K) (map[K]*Scope, error) {
	return func(ctx context.Context, _ uint32, keys []K) (map[K]*Scope, error) {
		generation := d.generation.Load()
		found, err := read(ctx, keys)
		if len(found) == 0 {
			return nil, err
		}
		d.fill(generation, func() {
			for key, scope := range found {
				if shared := d.orgs[scope.Org.Num]; reflect.DeepEqual(shared, scope.Org) {
					scope.Org = shared
				}
				put(d.orgs, scope.Org.Num, scope.Org)
				put(cache, key, scope)
			}
		})
		return found, nil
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
