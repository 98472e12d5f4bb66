package query

// These are the statements and the bookkeeping behind Service.sum, whose comment in
// dashboard.go gives the strategy.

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

const (
	// maxSumBytes bounds what one sum holds in this process, as ClickHouse's limit on a
	// read's memory does there.
	maxSumBytes = 256 << 20
	// bytesPerEntry is a rough size for a rollup.Entry, its name and its place in a table.
	bytesPerEntry = 320
)

// sumQuery says what to add up.
type sumQuery struct {
	view
	by rollup.Dimension
	// perDay keeps the days apart.
	perDay bool
	// tool narrows a sum by UserTool.
	tool string
	// acrossOrgs sums every organization, each apart. It is for Total alone.
	acrossOrgs bool
}

// tables is the result of a sum: the figures by name, for each organization and day.
// The day is wholePeriod unless the sum is perDay.
type tables map[warehouse.OrgDay]*rollup.Table

const wholePeriod = 0

// at returns the table of an organization and a day, and adds an empty one if need be.
func (t tables) at(org uint32, day uint16) *rollup.Table {
	k := warehouse.OrgDay{Org: org, Day: day}
	if t[k] == nil {
		t[k] = &rollup.Table{}
	}
	return t[k]
}

// total reads a sum by rollup.Total, whose tables have one entry without a name.
func (t tables) total(org uint32, day uint16) *rollup.Entry { return t.at(org, day).Find("") }

// summation is a sum under way. Once findUnsettled has returned, several goroutines
// may add to it.
type summation struct {
	sumQuery
	service *Service
	// unsettled has each organization's unsettled days, in order.
	unsettled map[uint32][]uint16

	mu     sync.Mutex
	tables tables
	bytes  int
}

func newSummation(s *Service, q sumQuery) *summation {
	return &summation{sumQuery: q, service: s, unsettled: map[uint32][]uint16{}, tables: tables{}}
}

// where is a condition for the sum's days, and for inScope unless the sum is acrossOrgs.
func (s *summation) where(inScope string) string {
	if s.acrossOrgs {
		return inPeriod
	}
	return inScope + " AND " + inPeriod
}

func (s *summation) read(ctx context.Context, sql string, params warehouse.Params, each func(warehouse.Row) error) error {
	if s.acrossOrgs {
		return s.service.readAcross(ctx, s.Period, sql, params, each)
	}
	return s.service.read(ctx, s.view, sql, params, each)
}

// add lets fill put about size bytes into the table of an organization and a day.
func (s *summation) add(org uint32, day uint16, size int, fill func(*rollup.Table) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.perDay {
		day = wholePeriod
	}
	t := s.tables.at(org, day)
	before := len(t.Entries)
	err := fill(t)
	s.bytes += size + bytesPerEntry*(len(t.Entries)-before)
	if s.bytes > maxSumBytes {
		return warehouse.ErrReadTooHeavy
	}
	return err
}

// unsettledSQL lists the days that have changed since they were last rolled up.
const unsettledSQL = `
SELECT org, day
FROM day_versions
WHERE %s
GROUP BY org, day
HAVING sum(changes) > max(rolled)
ORDER BY org, day`

func (s *summation) findUnsettled(ctx context.Context) error {
	sql := fmt.Sprintf(unsettledSQL, s.where("org = {org:UInt32}"))
	return s.read(ctx, sql, nil, func(row warehouse.Row) error {
		var org uint32
		var day time.Time
		if err := row.Scan(&org, &day); err != nil {
			return err
		}
		s.unsettled[org] = append(s.unsettled[org], dateOf(day).number())
		return nil
	})
}

// isUnsettled is a condition for the days that findUnsettled found. unsettledParams binds it.
const isUnsettled = "(org, day) IN arrayZip({orgs:Array(UInt32)}, CAST({days:Array(UInt16)} AS Array(Date)))"

func (s *summation) unsettledParams() warehouse.Params {
	var orgs []uint32
	var days []uint16
	for org, unsettled := range s.unsettled {
		for _, day := range unsettled {
			orgs = append(orgs, org)
			days = append(days, day)
		}
	}
	return warehouse.Params{"orgs": warehouse.List(orgs), "days": warehouse.List(days)}
}

// addRows sums the rows of daily, or of user_days, whose days meet a condition.
func (s *summation) addRows(ctx context.Context, table, days string) error {
	selection := rollup.Select{Table: table, Rows: s.where(warehouse.InScope) + " AND " + days, Groups: "org"}
	params := s.unsettledParams()
	if s.tool != "" {
		selection.Parts = "parts.tool = unhex({tool:String})"
		params["tool"] = hexText(s.tool)
	}

	// A row of the result has the groups, and then the fields of a rollup.Row.
	var (
		org              uint32
		day              time.Time
		name, active, ai string
		r                rollup.Row
	)
	targets := []any{&org}
	if s.perDay {
		selection.Groups = "org, day"
		targets = append(targets, &day)
	}
	targets = append(targets, &name)
	for i := range r.Sums {
		targets = append(targets, &r.Sums[i])
	}
	targets = append(targets, &active, &ai)

	return s.read(ctx, s.by.SQL(selection), params, func(row warehouse.Row) error {
		if err := row.Scan(targets...); err != nil {
			return err
		}
		r.Name = []byte(name)
		r.Active = []byte(active)
		r.AI = []byte(ai)
		return s.add(org, dateOf(day).number(), len(active)+len(ai), func(t *rollup.Table) error {
			t.AddRow(&r)
			return nil
		})
	})
}

const (
	rollupsSQL = `
SELECT org, day, span, figures
FROM rollups FINAL
PREWHERE dimension = {dimension:UInt8} AND %s
  AND (span, day) IN arrayZip({spans:Array(UInt8)}, CAST({firsts:Array(UInt16)} AS Array(Date)))`

	// rollupsInScope is warehouse.InScope for a table that has no user.
	rollupsInScope = "org = {org:UInt32} AND ({project:UInt32} = 0 OR project = {project:UInt32})"
)

// addRollups sums the settled days, from the fewest rollups that cover them.
//
// In a sum acrossOrgs, each organization may have other unsettled days, and so need other
// spans. One statement reads the spans that any of them needs, and each keeps its own.
func (s *summation) addRollups(ctx context.Context) error {
	// usual is for the view's organization, or across them for those that are all settled.
	usual := s.cover(s.unsettled[s.rows.Org])
	covers := map[uint32]spanSet{}
	needed := maps.Clone(usual)
	for org, days := range s.unsettled {
		covers[org] = s.cover(days)
		maps.Copy(needed, covers[org])
	}
	if len(needed) == 0 {
		return nil
	}
	var keep func(name []byte) bool
	if s.tool != "" {
		keep = func(name []byte) bool { return string(rollup.ToolOf(name)) == s.tool }
	}
	params := needed.params()
	params["dimension"] = strconv.Itoa(int(s.by))
	return s.read(ctx, fmt.Sprintf(rollupsSQL, s.where(rollupsInScope)), params, func(row warehouse.Row) error {
		var (
			org    uint32
			first  time.Time
			length uint8
			stored string
		)
		if err := row.Scan(&org, &first, &length, &stored); err != nil {
			return err
		}
		span := rollup.Span{First: dateOf(first).number(), Days: length}
		cover, ok := covers[org]
		if !ok {
			cover = usual
		}
		if !cover[span] {
			return nil // only another organization needs this span
		}
		return s.add(org, span.First, len(stored), func(t *rollup.Table) error { return t.AddStored([]byte(stored), keep) })
	})
}

type spanSet map[rollup.Span]bool

// cover returns spans that hold each of the sum's days once, but for the unsettled ones.
func (s *summation) cover(unsettled []uint16) spanSet {
	longest := slices.Max(rollup.Lengths[:])
	if s.perDay {
		longest = 1
	}
	spans := spanSet{}
	for _, span := range rollup.Cover(s.From.number(), s.To.number(), unsettled, longest) {
		spans[span] = true
	}
	return spans
}

// params binds the spans of rollupsSQL.
func (spans spanSet) params() warehouse.Params {
	var lengths []uint8
	var firsts []uint16
	for span := range spans {
		lengths = append(lengths, span.Days)
		firsts = append(firsts, span.First)
	}
	return warehouse.Params{"spans": warehouse.List(lengths), "firsts": warehouse.List(firsts)}
}
