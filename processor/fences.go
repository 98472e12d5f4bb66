package processor

import (
	"context"
	"log/slog"
	"slices"

	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

// A processor knows no Postgres, so it learns of erasures from the table fences.

func bars(b warehouse.Barred) func(wire.Key) bool {
	return func(k wire.Key) bool { return b.Has(k.Org, k.Project, k.User) }
}

// learnBarred comes before each insert, and reports whether there is a new fence.
func (p *Processor) learnBarred(ctx context.Context) (changed bool, err error) {
	fences, err := p.Warehouse.ReadFences(ctx)
	if err != nil || fences.Digest == p.digest {
		return false, err
	}
	barred, err := p.Warehouse.ReadBarred(ctx)
	if err != nil {
		return false, err
	}
	p.barred, p.digest = barred, fences.Digest
	p.rows.ForgetTexts()
	return true, nil
}

// admitted returns the runs of each message, less those that are barred.
func (p *Processor) admitted(batch []delivery) [][]wire.Run {
	messages, barred := make([][]wire.Run, len(batch)), bars(p.barred)
	for i := range batch {
		if len(p.barred) > 0 {
			batch[i].runs = slices.DeleteFunc(batch[i].runs, func(r wire.Run) bool { return barred(r.Key) })
		}
		messages[i] = batch[i].runs
	}
	return messages
}

// keepFences passes each fence once the stream has drained behind it.
func (p *Processor) keepFences(ctx context.Context) {
	for failed := 0; ctx.Err() == nil; pause(ctx) {
		fences, err := p.Warehouse.ReadFences(ctx)
		if err != nil || len(fences.Open) == 0 { // inserts report an outage
			continue
		}
		if err := p.pass(ctx, fences.Open); err == nil {
			failed = 0
		} else if failed++; failed%60 == 10 {
			slog.Warn("processor cannot let an erasure go ahead; retrying", "error", err)
		}
	}
}

func (p *Processor) pass(ctx context.Context, open []uint64) error {
	if err := p.Stream.AwaitDrained(ctx); err != nil {
		return err
	}
	// After the wait, in which a message may have become a dead letter.
	barred, err := p.Warehouse.ReadBarred(ctx)
	if err != nil {
		return err
	}
	if err := p.Stream.ScrubDeadLetters(ctx, bars(barred)); err != nil {
		return err
	}
	return p.Warehouse.PassFences(ctx, open)
}
