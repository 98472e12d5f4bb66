package directory

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

const (
	// How often a key's use is written. Devices' keys are written less often, because a
	// fleet has many, and each device has its own lastSeen too.
	keyUseInterval       = time.Minute
	deviceKeyUseInterval = 15 * time.Minute

	// keyUsesPerSend is written each second at most, which spreads out a fleet's keys.
	keyUsesPerSend = 2000
)

// keyUses gathers what is to be written to the keys' last_used_at.
type keyUses struct {
	mu      sync.RWMutex
	due     map[tenant.Hash]int64 // the Unix second from which a use is noted again
	unsaved []keyUse
}

type keyUse struct {
	id string
	at int64 // Unix seconds
}

// note queues the key's use, unless one was queued within the key's interval.
func (k *keyUses) note(hash tenant.Hash, scope *tenant.Scope) {
	now := time.Now()
	k.mu.RLock()
	due := k.due[hash]
	k.mu.RUnlock()
	if now.Unix() < due {
		return
	}
	interval := keyUseInterval
	if scope.Kind == tenant.DeviceKey {
		interval = deviceKeyUseInterval
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.due[hash] == due && len(k.unsaved) < maxCached {
		put(k.due, hash, now.Add(interval).Unix())
		k.unsaved = append(k.unsaved, keyUse{id: scope.KeyID, at: now.Unix()})
	}
}

// keyUsesSQL skips a key that is being changed, so it never waits or deadlocks.
// It has no join, which a plan made while the table was tiny would get wrong.
const keyUsesSQL = `
	UPDATE keys SET last_used_at = greatest(last_used_at, to_timestamp(($2::jsonb -> id::text)::bigint))
	WHERE id = ANY(ARRAY(SELECT id FROM keys WHERE id = ANY($1::uuid[]) FOR NO KEY UPDATE SKIP LOCKED))`

// flushKeyUses writes the oldest of the unsaved uses.
func (d *Directory) flushKeyUses(ctx context.Context) error {
	k := &d.keyUses
	k.mu.RLock()
	some := k.unsaved[:min(len(k.unsaved), keyUsesPerSend)]
	k.mu.RUnlock()
	if len(some) == 0 {
		return nil
	}
	ids := make([]string, len(some))
	times := make(map[string]int64, len(some))
	for i, use := range some {
		ids[i] = use.id
		times[use.id] = use.at
	}
	if err := d.store.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) { b.Queue(keyUsesSQL, ids, times) }); err != nil {
		return pg.Failure("update keys", err)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.unsaved = k.unsaved[len(some):]
	return nil
}
