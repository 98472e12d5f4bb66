package lifecycle

import (
	"context"
	"strconv"

	"sluice/internal/job"
)

// setTiers is the job that tells ClickHouse at what age data moves to the next tier of storage.
func (k *keeper) setTiers(ctx context.Context, a *job.Attempt) error {
	a.Begin("Working out the age of every part", 0)
	if err := k.Warehouse.SetTiers(ctx, k.Tiers); err != nil {
		return err
	}
	details := map[string]string{"hotDays": strconv.Itoa(k.Tiers.HotDays)}
	if k.Tiers.Policy != "" {
		details["coldDays"] = strconv.Itoa(k.Tiers.ColdDays)
		details["policy"] = k.Tiers.Policy
	}
	return auditCompletion(a, details)
}
