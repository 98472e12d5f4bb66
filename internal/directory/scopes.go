package directory

import (
	"context"
	"reflect"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

var (
	errUnknownKey    = refusal.New(refusal.Unauthenticated, "invalid_credential", "this key is unknown or has been revoked")
	errUnknownMember = refusal.New(refusal.Unauthenticated, "invalid_credential", "this token's user no longer exists")
)

// KeyScope returns the scope of the key with that hash, or a refusal.
func (d *Directory) KeyScope(ctx context.Context, hash tenant.Hash) (*tenant.Scope, error) {
	scope, err := findScope(ctx, d, d.keys, d.keyLoads, hash, errUnknownKey)
	if err == nil {
		d.keyUses.note(hash, scope)
	}
	return scope, err
}

// TokenScope returns the scope of a member, named by a verified token, or a refusal.
func (d *Directory) TokenScope(ctx context.Context, memberID string) (*tenant.Scope, error) {
	return findScope(ctx, d, d.tokens, d.tokenLoads, memberID, errUnknownMember)
}

// findScope looks in the cache, and then in Postgres. A key that is in neither gives the error unknown.
func findScope[K comparable](
	ctx context.Context, d *Directory, cache map[K]*tenant.Scope, loads *batcher[K, *tenant.Scope], key K, unknown error,
) (*tenant.Scope, error) {
	d.mu.RLock()
	scope := cache[key]
	d.mu.RUnlock()
	if scope == nil {
		found, err := loads.get(ctx, 0, key)
		if err != nil {
			return nil, err
		}
		scope = found[key]
		if scope == nil {
			return nil, unknown
		}
	}
	if err := scope.Usable(); err != nil {
		return nil, err
	}
	return scope, nil
}

// scopeLoader returns a batcher's load function that fills cache from read.
func scopeLoader[K comparable](
	d *Directory, cache map[K]*tenant.Scope, read func(context.Context, []K) (map[K]*tenant.Scope, error),
) loadFunc[K, *tenant.Scope] {
	return func(ctx context.Context, _ uint32, keys []K) (map[K]*tenant.Scope, error) {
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
