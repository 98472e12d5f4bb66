package query

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
)

// These bound what one sum holds in this process, as ClickHouse's limit does there.
const (
	maxSumBytes   = 256 << 20
	bytesPerEntry = 320
)

// tables holds the answer to a sum. A key's Day is 0 unless the sum is perDay.
type tables map[warehouse.OrgDay]*rollup.Table

// at returns the table of a key, and adds an empty one if need be.
func (t tables) at(org uint32, day uint16) *rollup.Table {
	k := warehouse.OrgDay{Org: org, Day: day}
	if t[k] == nil {
		t[k] = &rollup.Table{}
	}
	return t[k]
}

// summing is a sum under way.
type summing struct {
	sum
	service *Service
	// unsettled has each organization's days, in order.
	unsettled map[uint32][]uint16

	mu     sync.Mutex
	tables tables
	bytes  int
}

const (
	unsettledSQL = `
SELECT org, day
FROM day_versions
WHERE %s
GROUP BY org, day
HAVING sum(changes) > max(rolled)
ORDER BY org, day`

	isUnsettled = "(org, day) IN arrayZip({orgs:Array(UInt32)}, CAST({days:Array(UInt16)} AS Array(Date)))"

	rollupsSQL = `
SELECT org, day, span, figures
FROM rollups FINAL
PREWHERE dimension = {dimension:UInt8} AND %s
  AND (span, day) IN arrayZip({spans:Array(UInt8)}, CAST({firsts:Array(UInt16)} AS Array(Date)))`
)

// table answers a sum that keeps neither days nor organizations apart.
func (s *Service) table(ctx context.Context, q sum) (*rollup.Table, error) {
	t, err := s.sum(ctx, q)
	if err != nil {
		return nil, err
	}
	return t.at(q.rows.Org, 0), nil
}

// within is a condition for the sum's days, and for scope unless it is acrossOrgs.
func (w *summing) within(scope string) string {
	if w.acrossOrgs {
		return inPeriod
	}
	return scope + " AND " + inPeriod
}

func (w *summing) read(ctx context.Context, sql string, params warehouse.Params, each func(warehouse.Row) error) error {
	if w.acrossOrgs {
		return w.service.readAcross(ctx, w.Period, sql, params, each)
	}
	return w.service.read(ctx, w.view, sql, params, each)
}

func (w *summing) findUnsettled(ctx context.Context) error {
	return w.read(ctx, fmt.Sprintf(unsettledSQL, w.within("org = {org:UInt32}")), nil, func(row warehouse.Row) error {
		var org uint32
		var day time.Time
		err := row.Scan(&org, &day)
		w.unsettled[org] = append(w.unsettled[org], dateOf(day).number())
		return err
	})
}

// add lets fold put size bytes into the table of an organization and a day.
func (w *summing) add(org uint32, day uint16, size int, fold func(*rollup.Table) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.perDay {
		day = 0
	}
	t := w.tables.at(org, day)
	before := len(t.Entries)
	err := fold(t)
	if w.bytes += size + bytesPerEntry*(len(t.Entries)-before); w.bytes > maxSumBytes {
		return warehouse.ErrReadTooHeavy
	}
	return err
}

// addRows sums the days of daily, or of its copy, that meet a condition.
func (w *summing) addRows(ctx context.Context, table, days string) error {
	rows := rollup.Select{Table: table, Rows: w.within(warehouse.InScope) + " AND " + days, Groups: "org"}
	var (
		org              uint32
		day              time.Time
		name, active, ai string
		r                rollup.Row
	)
	targets := []any{&org}
	if w.perDay {
		rows.Groups, targets = "org, day", append(targets, &day)
	}
	targets = append(targets, &name)
	for i := range r.Sums {
		targets = append(targets, &r.Sums[i])
	}
	targets = append(targets, &active, &ai)

	var orgs []uint32
	var numbers []uint16
	for org, days := range w.unsettled {
		orgs, numbers = append(orgs, slices.Repeat([]uint32{org}, len(days))...), append(numbers, days...)
	}
	params := warehouse.Params{"orgs": warehouse.List(orgs), "days": warehouse.List(numbers)}
	if w.tool != "" {
		rows.Parts, params["tool"] = "parts.tool = unhex({tool:String})", hexText(w.tool)
	}
	return w.read(ctx, w.by.SQL(rows), params, func(row warehouse.Row) error {
		if err := row.Scan(targets...); err != nil {
			return err
		}
		r.Name, r.Active, r.AI = []byte(name), []byte(active), []byte(ai)
		return w.add(org, dateOf(day).number(), len(active)+len(ai), func(t *rollup.Table) error {
			t.AddRow(&r)
			return nil
		})
	})
}

// cover is the spans that hold the sum's days, but for the unsettled ones.
func (w *summing) cover(unsettled []uint16) map[rollup.Span]bool {
	longest := slices.Max(rollup.Lengths[:])
	if w.perDay {
		longest = 1
	}
	spans := map[rollup.Span]bool{}
	for _, span := range rollup.Cover(w.From.number(), w.To.number(), unsettled, longest) {
		spans[span] = true
	}
	return spans
}

// addRollups sums the settled days.
func (w *summing) addRollups(ctx context.Context) error {
	usual := w.cover(w.unsettled[w.rows.Org])
	covers, all := map[uint32]map[rollup.Span]bool{}, maps.Clone(usual)
	for org, days := range w.unsettled {
		covers[org] = w.cover(days)
		maps.Copy(all, covers[org])
	}
	if len(all) == 0 {
		return nil
	}
	var lengths []uint8
	var firsts []uint16
	for span := range all {
		lengths, firsts = append(lengths, span.Days), append(firsts, span.First)
	}
	var keep func([]byte) bool
	if w.tool != "" {
		keep = func(name []byte) bool { return string(rollup.ToolOf(name)) == w.tool }
	}
	sql := fmt.Sprintf(rollupsSQL, w.within("org = {org:UInt32} AND ({project:UInt32} = 0 OR project = {project:UInt32})"))
	params := warehouse.Params{"dimension": strconv.Itoa(int(w.by)), "spans": warehouse.List(lengths), "firsts": warehouse.List(firsts)}
	return w.read(ctx, sql, params, func(row warehouse.Row) error {
		var (
			org    uint32
			first  time.Time
			span   rollup.Span
			stored string
		)
		if err := row.Scan(&org, &first, &span.Days, &stored); err != nil {
			return err
		}
		cover, own := covers[org]
		if !own {
			cover = usual
		}
		if span.First = dateOf(first).number(); !cover[span] {
			return nil // it is of use to another organization
		}
		return w.add(org, span.First, len(stored), func(t *rollup.Table) error { return t.AddStored([]byte(stored), keep) })
	})
}
