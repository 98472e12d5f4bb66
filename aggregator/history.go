package aggregator

import (
	"context"
	"fmt"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// History is rebuilt after a merge of members, or a change of what labels it. It
// goes a step at a time, beside the fresh changes, so those never wait long. Each
// slice keeps its old figures until it has new ones.
const marksPerStep = 10_000

const historyQuery = `
SELECT org, toUInt32(slice), project, user
FROM slice_sums
WHERE org = %[1]d AND (%[2]d = 0 OR user = %[2]d) AND slice < toDateTime(%[3]d, 'UTC')
ORDER BY org DESC, slice DESC
LIMIT %[4]d WITH TIES`

// historyStep returns the next marks of a rebuild, and the rebuild as it stands
// once they are done. It is nil if none waits.
func (w *worker) historyStep(ctx context.Context) (step *tenant.Rebuild, marks []warehouse.Mark, err error) {
	if time.Since(w.noHistory) < time.Second {
		return nil, nil, nil
	}
	if step, err = w.Store.NextRebuild(ctx); step == nil {
		w.noHistory = time.Now()
		return nil, nil, err
	}
	var c keyColumns
	err = w.Warehouse.Do(ctx, ch.Query{
		Body:   fmt.Sprintf(historyQuery, step.Org, step.Member, step.Before, marksPerStep),
		Result: results(&c.org, &c.when, &c.project, &c.user),
		OnResult: func(context.Context, proto.Block) error {
			for i := range c.org {
				marks = append(marks, warehouse.Mark{Org: c.org[i], Slice: c.when[i], Project: c.project[i], User: c.user[i]})
			}
			return nil
		},
	})
	if err != nil {
		return nil, nil, fmt.Errorf("list the slices to rebuild: %w", err)
	}
	if step.Before = 0; len(marks) >= marksPerStep {
		step.Before = marks[len(marks)-1].Slice
	}
	return step, marks, nil
}

// moveQuery writes each event again under its new user, and beside it a blank
// that deletes the old one. The two land in one part, so a crash cannot part them.
// A longer copy that arrives later beats the blank, and is moved in its turn.
const moveQuery = `
INSERT INTO events
SELECT * REPLACE (if(blank, user, %s) AS user, blank AS deleted, blank != 0 AS known_text,
                  if(blank, '', window_title) AS window_title)
FROM (SELECT * FROM events FINAL PREWHERE (org, slice, project, user) IN wanted)
ARRAY JOIN [0, 1] AS blank`

// moveMerged moves the marked events of merged members to the members who
// remain, and returns the marks of the slices that they went to.
func (w *worker) moveMerged(ctx context.Context, marks []warehouse.Mark, merged map[uint32]uint32) (arrivals []warehouse.Mark, err error) {
	keys := newKeyBlock("wanted", sliceColumn)
	for _, m := range marks {
		if member, ok := merged[m.User]; ok {
			keys.addKey(sliceOf(m))
			m.User = member
			arrivals = append(arrivals, m)
			delete(w.recent.sets, sliceOf(m))
		}
	}
	if len(arrivals) == 0 {
		return nil, nil
	}
	q := ch.Query{Body: fmt.Sprintf(moveQuery, ownerSQL(merged))}
	if err := w.Warehouse.Do(ctx, keys.Filter(q)); err != nil {
		return nil, fmt.Errorf("move the events of merged members: %w", err)
	}
	return arrivals, nil
}

// ownerSQL is the member who now has what is stored under the column user.
func ownerSQL(merged map[uint32]uint32) string {
	from, to := []uint32{0}, []uint32{0}
	for former, member := range merged {
		from, to = append(from, former), append(to, member)
	}
	return fmt.Sprintf("transform(user, %s, %s, user)", warehouse.List(from), warehouse.List(to))
}
