package rollup

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

const (
	// rowsPerStep bounds the rows of daily in one step, unless one day has more. The
	// roller can give way to the passes only between steps.
	rowsPerStep = 40_000
	// maxInsertBytes bounds the memory of the rollups that wait to be written.
	maxInsertBytes = 24 << 20
)

const (
	isWanted = "(org, day) IN wanted"
	// oneThread leaves the other cores to the pipeline.
	oneThread = "\nSETTINGS max_threads = 1"

	daySizesQuery = `SELECT org, day, count() FROM daily WHERE ` + isWanted + ` GROUP BY org, day` + oneThread

	copyDaysQuery = `INSERT INTO user_days SELECT * FROM daily FINAL PREWHERE ` + isWanted + oneThread

	// A project that has lost all its rows of a day still needs its rollups emptied.
	projectsQuery = `
SELECT org, day, project FROM daily WHERE ` + isWanted + `
UNION DISTINCT
SELECT org, day, project FROM rollups WHERE dimension = 0 AND span = 1 AND ` + isWanted + oneThread

	spansQuery = `
SELECT dimension, org, day, project, figures
FROM rollups FINAL
PREWHERE (dimension, span, org, day) IN wanted
ORDER BY dimension, span, org, day` + oneThread + `, max_block_size = 256`
)

func wantedDays(days []warehouse.OrgDay) *warehouse.Block {
	b := warehouse.NewBlock("wanted")
	org := b.Column("org", "UInt32")
	day := b.Column("day", "Date")
	for _, d := range days {
		org.Uint32(d.Org)
		day.Uint16(d.Day)
	}
	return b
}

// eachRow runs a query, and calls each with every index of every block.
func (r *Roller) eachRow(ctx context.Context, wanted *warehouse.Block, sql string, columns []proto.ColResult, each func(i int) error) error {
	return r.Warehouse.Do(ctx, wanted.Filter(ch.Query{
		Body: sql, Result: warehouse.Results(columns...),
		OnResult: func(_ context.Context, b proto.Block) error {
			for i := range b.Rows {
				if err := each(i); err != nil {
					return err
				}
			}
			return nil
		},
	}))
}

// rollupKeys is the keys of a block that was read.
type rollupKeys struct {
	org, project proto.ColUInt32
	day          proto.ColDate
}

type rollupKey struct {
	warehouse.OrgDay
	project uint32
}

func (c *rollupKeys) orgDay(i int) warehouse.OrgDay {
	return warehouse.OrgDay{Org: c.org[i], Day: uint16(c.day[i])}
}

func (c *rollupKeys) key(i int) rollupKey {
	return rollupKey{OrgDay: c.orgDay(i), project: c.project[i]}
}

// steps divides days into lists that have about rowsPerStep rows of daily each.
func (r *Roller) steps(ctx context.Context, versions []warehouse.DayVersion) (steps [][]warehouse.OrgDay, err error) {
	days := make([]warehouse.OrgDay, len(versions))
	for i, v := range versions {
		days[i] = v.OrgDay
	}
	var c rollupKeys
	var count proto.ColUInt64
	sizes := map[warehouse.OrgDay]uint64{}
	err = r.eachRow(ctx, wantedDays(days), daySizesQuery, []proto.ColResult{&c.org, &c.day, &count}, func(i int) error {
		sizes[c.orgDay(i)] = count[i]
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("measure the days to roll up: %w", err)
	}
	var rows uint64
	for _, d := range days {
		rows += sizes[d]
		if steps == nil || rows > rowsPerStep {
			steps = append(steps, nil)
			rows = sizes[d]
		}
		steps[len(steps)-1] = append(steps[len(steps)-1], d)
	}
	return steps, nil
}

// rollDays writes every dimension of every project of the days, and copies them to user_days.
func (r *Roller) rollDays(ctx context.Context, days []warehouse.OrgDay) error {
	wanted := wantedDays(days)
	if err := r.Warehouse.Do(ctx, wanted.Filter(ch.Query{Body: copyDaysQuery})); err != nil {
		return fmt.Errorf("copy days to user_days: %w", err)
	}
	var c rollupKeys
	var keys []rollupKey
	err := r.eachRow(ctx, wanted, projectsQuery, []proto.ColResult{&c.org, &c.day, &c.project}, func(i int) error {
		keys = append(keys, c.key(i))
		return nil
	})
	if err != nil {
		return fmt.Errorf("list the projects to roll up: %w", err)
	}
	out := r.newWriter(1)
	for d := range Dimensions {
		tables := make(rollupTables, len(keys))
		for _, k := range keys {
			tables.at(k)
		}
		if err := r.sumDays(ctx, wanted, d, tables); err != nil {
			return fmt.Errorf("sum days to roll up: %w", err)
		}
		if err := out.add(ctx, d, tables); err != nil {
			return err
		}
	}
	return out.write(ctx)
}

// sumDays adds the wanted days of daily to their tables, by one dimension.
func (r *Roller) sumDays(ctx context.Context, wanted *warehouse.Block, d Dimension, into rollupTables) error {
	var (
		c                rollupKeys
		name, active, ai proto.ColStr
		sums             [summary.SumCount]proto.ColUInt64
	)
	columns := []proto.ColResult{&c.org, &c.day, &c.project, &name}
	for i := range sums {
		columns = append(columns, &sums[i])
	}
	sql := d.SQL(Select{Table: "daily", Rows: isWanted, Groups: "org, day, project"}) + oneThread
	return r.eachRow(ctx, wanted, sql, append(columns, &active, &ai), func(i int) error {
		row := Row{Name: name.RowBytes(i), Active: active.RowBytes(i), AI: ai.RowBytes(i)}
		for f := range sums {
			row.Sums[f] = sums[f][i]
		}
		into.at(c.key(i)).AddRow(&row)
		return nil
	})
}

// rollSpans builds the long spans that begin on those days from their short ones. The
// short ones come in order, so it holds only one dimension of one long span at a time.
func (r *Roller) rollSpans(ctx context.Context, firsts []warehouse.OrgDay, short, long uint8) error {
	var (
		c         rollupKeys
		dimension proto.ColUInt8
		figures   proto.ColStr

		held   Dimension
		span   warehouse.OrgDay
		tables = rollupTables{}
		out    = r.newWriter(long)
	)
	columns := []proto.ColResult{&dimension, &c.org, &c.day, &c.project, &figures}
	err := r.eachRow(ctx, wantedSpans(firsts, short, long), spansQuery, columns, func(i int) error {
		k := c.key(i)
		k.Day = SpanOf(k.Day, long).First
		if d := Dimension(dimension[i]); d != held || k.OrgDay != span {
			if err := out.add(ctx, held, tables); err != nil {
				return err
			}
			held = d
			span = k.OrgDay
			tables = rollupTables{}
		}
		return tables.at(k).AddStored(slices.Clone(figures.RowBytes(i)), nil)
	})
	if err != nil {
		return fmt.Errorf("roll up spans of %d days: %w", long, err)
	}
	if err := out.add(ctx, held, tables); err != nil {
		return err
	}
	return out.write(ctx)
}

func wantedSpans(firsts []warehouse.OrgDay, short, long uint8) *warehouse.Block {
	b := newRollupBlock("wanted")
	for d := range Dimensions {
		for _, first := range firsts {
			for offset := uint8(0); offset < long; offset += short {
				b.addKey(d, short, warehouse.OrgDay{Org: first.Org, Day: first.Day + uint16(offset)})
			}
		}
	}
	return b.Block
}

type rollupTables map[rollupKey]*Table

func (t rollupTables) at(k rollupKey) *Table {
	if t[k] == nil {
		t[k] = &Table{}
	}
	return t[k]
}

// rollupBlock is a block whose rows begin as those of rollups do.
type rollupBlock struct {
	*warehouse.Block
	dimension, span, org, day *warehouse.Column
}

func newRollupBlock(table string) rollupBlock {
	b := warehouse.NewBlock(table)
	return rollupBlock{
		Block:     b,
		dimension: b.Column("dimension", "UInt8"),
		span:      b.Column("span", "UInt8"),
		org:       b.Column("org", "UInt32"),
		day:       b.Column("day", "Date"),
	}
}

func (b rollupBlock) addKey(d Dimension, span uint8, first warehouse.OrgDay) {
	b.dimension.Uint8(uint8(d))
	b.span.Uint8(span)
	b.org.Uint32(first.Org)
	b.day.Uint16(first.Day)
}

// writer gathers and inserts new rollups of one length.
type writer struct {
	rollupBlock
	projects, versions, figures *warehouse.Column

	db      *warehouse.DB
	length  uint8
	version uint64
	scratch []byte
}

func (r *Roller) newWriter(length uint8) *writer {
	b := newRollupBlock("rollups")
	return &writer{
		rollupBlock: b,
		projects:    b.Column("project", "UInt32"),
		versions:    b.Column("version", "UInt64"),
		figures:     b.Column("figures", "String"),
		db:          r.Warehouse,
		length:      length,
		version:     r.Lease.NextVersion(),
	}
}

// add gathers tables, and writes what it has if that is much.
func (w *writer) add(ctx context.Context, d Dimension, tables rollupTables) error {
	for k, table := range tables {
		encoded, err := table.Encode(w.scratch[:0])
		if err != nil {
			return err
		}
		w.scratch = encoded
		w.addKey(d, w.length, k.OrgDay)
		w.projects.Uint32(k.project)
		w.versions.Uint64(w.version)
		w.figures.Bytes(encoded)
	}
	if w.Size() > maxInsertBytes {
		return w.write(ctx)
	}
	return nil
}

func (w *writer) write(ctx context.Context) error {
	defer w.Reset()
	return w.db.Insert(ctx, w.Block)
}
