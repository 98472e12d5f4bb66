package lifecycle

import (
	"context"
	"errors"
	"fmt"

	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Loss is what a shorter retention would delete.
type Loss struct{ Events, Readings uint64 }

// Expiring counts what would go if the organizations kept less, beyond what is due
// to go already. Each count is exact up to a million.
func Expiring(ctx context.Context, store *tenant.Store, db *warehouse.DB, keeping tenant.Shortening) (loss Loss, err error) {
	var only uint32
	for org := range keeping {
		if len(keeping) == 1 {
			only = org
		}
	}
	all, err := store.Retentions(ctx, only)
	if err != nil {
		return loss, err
	}
	var present, shorter horizons
	for _, r := range all {
		k, changes := keeping[r.Org]
		if !changes {
			continue
		}
		now, err := due(r)
		r.Days, r.Timezone = k.Days, k.Timezone
		then, thenErr := due(r)
		if err := errors.Join(err, thenErr); err != nil {
			return loss, err
		}
		present, shorter = append(present, now), append(shorter, then)
	}
	condition := fmt.Sprintf("%s AND NOT (%s)", shorter.slices(0), present.slices(0))
	for table, n := range map[string]*uint64{"events": &loss.Events, "readings": &loss.Readings} {
		*n, err = db.Count(ctx, "SELECT count() FROM "+table+" WHERE "+condition)
		if err == nil && *n > 0 && *n <= 1_000_000 {
			*n, err = db.Count(ctx, "SELECT count() FROM "+table+" FINAL WHERE "+condition)
		}
		if err != nil {
			return loss, fmt.Errorf("count the %s that would expire: %w", table, err)
		}
	}
	return loss, nil
}
