package lifecycle

import (
	"context"
	"encoding/json"

	"sluice/internal/job"
	"sluice/internal/store/warehouse"
)

// conclude has the job's completion audited, with these details.
func conclude(a *job.Attempt, details map[string]string) (err error) {
	a.Output, err = json.Marshal(details)
	return err
}

// step is a part of a job. It may tell its own progress, from 0 to 1.
type step struct {
	name string
	// weight is its share of the job's progress, against the other steps'.
	weight float64
	run    func(ctx context.Context, progress func(float64)) error
}

func plain(name string, run func(context.Context) error) step {
	return step{name, 1, func(ctx context.Context, _ func(float64)) error { return run(ctx) }}
}

func run(ctx context.Context, a *job.Attempt, steps ...step) error {
	var total, done float64
	for _, s := range steps {
		total += s.weight
	}
	for _, s := range steps {
		// In whole hundredths, and short of 1 until the job has completed.
		progress := func(part float64) { a.Begin(s.name, float64(int(99*(done+part*s.weight)/total))/100) }
		progress(0)
		if err := s.run(ctx, progress); err != nil {
			return err
		}
		done += s.weight
	}
	return nil
}

// deletion is some rows of a table in ClickHouse.
type deletion struct{ table, condition string }

// purge makes the deletions in their order, and reports whether any found a row.
func (k *keeper) purge(ctx context.Context, deletions []deletion, progress func(float64)) (found bool, err error) {
	weight := func(d deletion) float64 {
		if d.table == "events" {
			return float64(len(deletions))
		}
		return 1
	}
	var total, done float64
	for _, d := range deletions {
		total += weight(d)
	}
	for _, d := range deletions {
		some, err := k.Warehouse.Purge(ctx, d.table, d.condition, func(part float64) { progress((done + part*weight(d)) / total) })
		if err != nil {
			return found, err
		}
		found, done = found || some, done+weight(d)
		progress(done / total)
	}
	return found, nil
}

const awaitingStream = "Waiting for a processor to store what is in the stream"

func (k *keeper) awaitStream(bar ...warehouse.Owner) step {
	return plain(awaitingStream, func(ctx context.Context) error {
		return k.Warehouse.AwaitStream(ctx, bar...)
	})
}

func (k *keeper) awaitSummaries() step {
	return plain("Waiting for the summaries", k.Warehouse.AwaitSummaries)
}

func (k *keeper) awaitDisk() step {
	return plain("Waiting for the old files to be deleted", k.Warehouse.AwaitOldParts)
}
