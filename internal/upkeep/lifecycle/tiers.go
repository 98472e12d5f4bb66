package lifecycle

import (
	"context"
	"strconv"

	"sluice/internal/job"
)

func (k *keeper) setTiers(ctx context.Context, a *job.Attempt) error {
	a.Begin("Working out the age of every part", 0)
	if err := k.Warehouse.SetTiers(ctx, k.Tiers); err != nil {
		return err
	}
	details := map[string]string{"hotDays": strconv.Itoa(k.Tiers.HotDays)}
	if k.Tiers.Policy != "" {
		details["coldDays"], details["policy"] = strconv.Itoa(k.Tiers.ColdDays), k.Tiers.Policy
	}
	return conclude(a, details)
}
