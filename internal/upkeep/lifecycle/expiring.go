package lifecycle

import (
	"context"
	"fmt"

	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Loss is what a shorter retention would delete.
type Loss struct{ Events, Readings uint64 }

// maxExactCount is the most rows for which a count leaves out repeated copies. That takes
// FINAL, which is too slow for more while somebody waits for the answer.
const maxExactCount = 1_000_000

// Expiring counts what would go if the organizations kept less, beyond what is due
// to go already. Each count is exact up to a million.
func Expiring(ctx context.Context, store *tenant.Store, db *warehouse.DB, keeping tenant.Shortening) (Loss, error) {
	var only uint32 // 0 asks for all organizations
	if len(keeping) == 1 {
		for org := range keeping {
			only = org
		}
	}
	all, err := store.Retentions(ctx, only)
	if err != nil {
		return Loss{}, err
	}
	var present, shorter horizons
	for _, r := range all {
		k, changes := keeping[r.Org]
		if !changes {
			continue
		}
		now, err := withDueHorizon(r)
		if err != nil {
			return Loss{}, err
		}
		r.Days = k.Days
		r.Timezone = k.Timezone
		then, err := withDueHorizon(r)
		if err != nil {
			return Loss{}, err
		}
		present = append(present, now)
		shorter = append(shorter, then)
	}
	condition := shorter.slicesBefore(0) + " AND NOT (" + present.slicesBefore(0) + ")"
	events, err := countExpiring(ctx, db, "events", condition)
	if err != nil {
		return Loss{}, err
	}
	readings, err := countExpiring(ctx, db, "readings", condition)
	if err != nil {
		return Loss{}, err
	}
	return Loss{Events: events, Readings: readings}, nil
}

func countExpiring(ctx context.Context, db *warehouse.DB, table, condition string) (uint64, error) {
	n, err := db.Count(ctx, "SELECT count() FROM "+table+" WHERE "+condition)
	if err == nil && n > 0 && n <= maxExactCount {
		n, err = db.Count(ctx, "SELECT count() FROM "+table+" FINAL WHERE "+condition)
	}
	if err != nil {
		return 0, fmt.Errorf("count the %s that would expire: %w", table, err)
	}
	return n, nil
}
