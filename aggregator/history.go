package aggregator

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/reconcile"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// History is rebuilt after a merge of members, or a change of the time zone, the catalog or
// a price. Each adds a row to rebuilds in Postgres. A pass takes one step of one of them,
// from the newest slice back, beside the fresh changes. So those never wait long, and each
// slice keeps its old figures until it has new ones.
const (
	marksPerStep = 10_000
	// historyPoll spares Postgres a query in every pass while no history waits.
	historyPoll = time.Second
)

// WITH TIES makes a step end with a whole slice, so that the next can begin before it.
const historyQuery = `
SELECT org, toUInt32(slice), project, user
FROM slice_sums
WHERE org = {org:UInt32} AND ({member:UInt32} = 0 OR user = {member:UInt32}) AND slice < toDateTime({before:UInt32}, 'UTC')
ORDER BY org DESC, slice DESC
LIMIT {limit:UInt32} WITH TIES`

// nextHistoryStep returns the next marks of a rebuild, and the rebuild as it stands once
// they are done: its Before is 0 if they are its last. It returns nil if none waits.
func (w *worker) nextHistoryStep(ctx context.Context) (*tenant.Rebuild, []warehouse.Mark, error) {
	if time.Since(w.noHistory) < historyPoll {
		return nil, nil, nil
	}
	step, err := w.Store.NextRebuild(ctx)
	if step == nil {
		w.noHistory = time.Now()
		return nil, nil, err
	}
	var marks []warehouse.Mark
	var keys warehouse.KeyColumns
	err = w.Warehouse.Do(ctx, ch.Query{
		Body:       historyQuery,
		Parameters: ch.Parameters(map[string]any{"org": step.Org, "member": step.Member, "before": step.Before, "limit": marksPerStep}),
		Result:     keys.Results(),
		OnResult: func(context.Context, proto.Block) error {
			for i := range keys.Rows() {
				marks = append(marks, keys.Key(i).Mark())
			}
			return nil
		},
	})
	if err != nil {
		return nil, nil, fmt.Errorf("list the slices to rebuild: %w", err)
	}
	step.Before = 0
	if len(marks) >= marksPerStep {
		step.Before = marks[len(marks)-1].Slice
	}
	return step, marks, nil
}

// finishHistoryStep records a step whose marks have been rebuilt.
func (w *worker) finishHistoryStep(ctx context.Context, step *tenant.Rebuild) error {
	if step.Before == 0 {
		if err := w.endHistory(ctx, step); err != nil {
			return err
		}
	}
	return w.Store.AdvanceRebuild(ctx, step)
}

// endHistory sees to what the slices do not cover: a former member's closed days, and
// OpenTelemetry's reports. It comes last, so that a former member's events have all been moved.
func (w *worker) endHistory(ctx context.Context, step *tenant.Rebuild) error {
	if step.Member == 0 {
		return reconcile.MarkRelabelled(ctx, w.Warehouse, step.Org)
	}
	merged, err := w.Store.Merged(ctx, []uint32{step.Org})
	if err != nil {
		return err
	}
	merges := warehouse.NewMerges(merged)
	if merges.IsFormer(step.Member) {
		if err := w.moveExpired(ctx, step.Org, step.Member, merges.Member(step.Member)); err != nil {
			return err
		}
	}
	return reconcile.MarkMerged(ctx, w.Warehouse, step.Org, step.Member, merges)
}
