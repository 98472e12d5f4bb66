package lifecycle

import (
	"context"
	"encoding/json"
	"fmt"
	"math"

	"sluice/internal/job"
	"sluice/internal/store/warehouse"
)

// auditCompletion has the job's completion audited, with these details.
func auditCompletion(a *job.Attempt, details map[string]string) error {
	output, err := json.Marshal(details)
	a.Output = output
	return err
}

// step is a part of a job. It may tell its own progress, from 0 to 1.
type step struct {
	// name is shown to whoever watches the job.
	name string
	// weight is its share of the job's progress, against the other steps'.
	weight float64
	run    func(ctx context.Context, progress func(float64)) error
}

// simpleStep has the weight 1, and tells no progress of its own.
func simpleStep(name string, run func(context.Context) error) step {
	return step{name: name, weight: 1, run: func(ctx context.Context, _ func(float64)) error { return run(ctx) }}
}

func ignoreProgress(float64) {}

// runSteps takes the steps in their order, and stops at the first that fails.
func runSteps(ctx context.Context, a *job.Attempt, steps ...step) error {
	var total, done float64
	for _, s := range steps {
		total += s.weight
	}
	for _, s := range steps {
		progress := func(ofStep float64) {
			// In whole hundredths, and short of 1 until the job has completed.
			hundredths := math.Trunc(99 * (done + ofStep*s.weight) / total)
			a.Begin(s.name, hundredths/100)
		}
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
	// The events are by far the most rows, so they make about half of the progress.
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
		some, err := k.Warehouse.Purge(ctx, d.table, d.condition, func(ofTable float64) {
			progress((done + ofTable*weight(d)) / total)
		})
		if err != nil {
			return found, err
		}
		found = found || some
		done += weight(d)
		progress(done / total)
	}
	return found, nil
}

const awaitingStream = "Waiting for a processor to store what is in the stream"

// awaitStream ends once all that is in the stream has been stored. From its start, the
// processors drop the events of the owners in bar, for good.
func (k *keeper) awaitStream(bar ...warehouse.Owner) step {
	return simpleStep(awaitingStream, func(ctx context.Context) error {
		return k.Warehouse.AwaitStream(ctx, bar...)
	})
}

// awaitSummaries ends once the aggregator has summed all that is stored, and has dropped
// what it kept in memory.
func (k *keeper) awaitSummaries() step {
	return simpleStep("Waiting for the summaries", k.Warehouse.AwaitSummaries)
}

// awaitDisk ends once ClickHouse has deleted the files that a purge replaced.
func (k *keeper) awaitDisk() step {
	return simpleStep("Waiting for the old files to be deleted", k.Warehouse.AwaitOldParts)
}

// dateTime spells a Unix second in SQL. A deletion's condition cannot take parameters.
func dateTime[N uint32 | int64 | uint64](second N) string {
	return fmt.Sprintf("toDateTime(%d, 'UTC')", second)
}
