package processor

import (
	"context"
	"slices"

	"sluice/internal/event/wire"
	"sluice/internal/lib/pace"
	"sluice/internal/store/warehouse"
)

// When a user, a project or an organization is erased, their events may still be waiting
// in the stream, and must not be stored afterwards. A processor has no connection to
// Postgres, so the erasure tells it through ClickHouse, by adding a row to the table
// fences. A fence names whose events are barred from then on, and the erasure waits at it.
//
// The processor has two duties. Before each insert it looks for new fences, and drops the
// barred events. And once all that was in the stream has been stored or dropped, it passes
// the fence, which tells the erasure that no further row can arrive.

// quietFailures is how often in a row passing a fence may fail before that is logged.
// Processors that scrub the same dead letter at once make each other fail for a moment.
const quietFailures = 10

// isBarred adapts b to the keys of runs.
func isBarred(b warehouse.Barred) func(wire.Key) bool {
	return func(k wire.Key) bool { return b.Has(k.Org, k.Project, k.User) }
}

// refreshBarred brings p.barred up to date, and reports whether there is a new fence.
func (p *Processor) refreshBarred(ctx context.Context) (newFence bool, err error) {
	fences, err := p.Warehouse.ReadFences(ctx)
	if err != nil || fences.Digest == p.digest {
		return false, err
	}
	barred, err := p.Warehouse.ReadBarred(ctx)
	if err != nil {
		return false, err
	}
	p.barred = barred
	p.digest = fences.Digest
	p.rows.ForgetTexts() // whoever set the fence may be deleting indexed texts
	return true, nil
}

// withoutBarred returns the runs of each message, less those that are barred.
func (p *Processor) withoutBarred(batch []delivery) [][]wire.Run {
	messages := make([][]wire.Run, len(batch))
	barred := isBarred(p.barred)
	for i := range batch {
		if len(p.barred) > 0 {
			batch[i].runs = slices.DeleteFunc(batch[i].runs, func(r wire.Run) bool { return barred(r.Key) })
		}
		messages[i] = batch[i].runs
	}
	return messages
}

// watchFences passes each fence that appears, until ctx ends.
func (p *Processor) watchFences(ctx context.Context) {
	outage := pace.Outage{Task: "pass a fence", Warning: "processor cannot let an erasure go ahead; retrying"}
	failed := 0
	for pace.Sleep(ctx, retryDelay) == nil {
		fences, err := p.Warehouse.ReadFences(ctx)
		if err != nil || len(fences.Open) == 0 { // store logs an outage of ClickHouse
			continue
		}
		err = p.pass(ctx, fences.Open)
		if err == nil {
			failed = 0
		} else {
			failed++
		}
		if err == nil || failed >= quietFailures {
			outage.Report(ctx, err)
		}
	}
}

// pass waits for the stream to drain, takes the barred events out of the dead letters,
// and then marks the open fences as passed.
func (p *Processor) pass(ctx context.Context, open []uint64) error {
	if err := p.Stream.AwaitDrained(ctx); err != nil {
		return err
	}
	// The dead letters are scrubbed after the wait, since a message may have become one during it.
	barred, err := p.Warehouse.ReadBarred(ctx)
	if err != nil {
		return err
	}
	if err := p.Stream.ScrubDeadLetters(ctx, isBarred(barred)); err != nil {
		return err
	}
	return p.Warehouse.PassFences(ctx, open)
}
