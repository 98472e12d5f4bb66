// Package backup writes an installation to one file while it runs, and reads such a
// file into empty engines, embedded or not.
//
// The file holds rows, not the engines' own files. The three engines are read one
// after another, in the direction that data moves: so an event that is acknowledged
// before the backup begins is in the stream, or else in ClickHouse by the time that is
// read, and whatever it names is in Postgres by then.
package backup

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"

	"sluice/internal/store/pg"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Engines are the three that hold an installation.
type Engines struct {
	Stream    *stream.Stream
	Warehouse *warehouse.DB
	Store     *tenant.Store
}

// The sections of a file, which file.go explains.
const (
	headSection       = "head"
	streamSection     = "stream"
	deadSection       = "dead-letters"
	clickHouseSection = "clickhouse/" // and a table's name
	schemaSection     = "postgres"
	postgresSection   = "postgres/" // and a table's name
	tailSection       = "tail"
)

// Head describes a backup.
type Head struct {
	Sluice     string    `json:"sluice"`
	BeganAt    time.Time `json:"beganAt"`
	ClickHouse int       `json:"clickhouseSchema"`
}

// Tail is what only its end can tell.
type Tail struct {
	// Events counts rows, copies included, and Messages those of the stream.
	Events   int64 `json:"events"`
	Messages int64 `json:"messages"`
	// Relabelled says that history was being rebuilt meanwhile, as after a change to the
	// catalog or a time zone. The summaries may then be older than Postgres believes.
	Relabelled bool `json:"relabelled"`
}

type deadLetter struct {
	Reason string `json:"reason"`
	Data   []byte `json:"data"`
}

// dumped lists ClickHouse's tables in the order of reading, which matters because the
// pipeline goes on writing them. Rollups are left out, as they can be made again from daily.
var dumped = []struct {
	table string
	// final is for the tables that are mostly old versions, or whose old versions would act.
	final bool
	// condition, if set, picks the rows that are worth keeping.
	condition string
}{
	// What OpenTelemetry reported comes before changes. Only its mark there leads the
	// aggregator to a report, so a report in the backup must not lack its mark.
	{table: "calls"},
	{table: "readings"},
	{table: "tool_sessions"},
	{table: "changes", final: true, condition: "done = 0"},
	// Each level of the summaries comes before the one that it is made from. That leaves
	// them as a crash in the middle of a pass would, which the aggregator repairs.
	{table: "daily", final: true},
	{table: "sessions", final: true},
	{table: "hour_sums", final: true},
	{table: "slice_sums", final: true},
	{table: "events"},
	{table: "texts"},
	{table: "fences", final: true, condition: "org != 0"},
}

// Write backs the engines up to out. It waits for an erasure that is under way, and
// holds up the next. It tells its progress in lines, at most one a second.
func Write(ctx context.Context, e Engines, version string, out io.Writer, progress io.Writer) (Tail, error) {
	c := copier{Engines: e, progress: throttled(progress)}
	waiting := time.AfterFunc(time.Second, func() {
		fmt.Fprintln(progress, "Waiting for an erasure, retention or another backup to end")
	})
	defer waiting.Stop()
	err := e.Store.DB.WithLease(ctx, pg.UpkeepLease, func(ctx context.Context) error {
		waiting.Stop()
		return writeFile(out, func(w writer) error {
			c.writer = w
			return c.write(ctx, version)
		})
	})
	return c.tail, err
}

// throttled prints at most one line a second, and none in the first, so quick work is silent.
func throttled(w io.Writer) func(line string) {
	last := time.Now()
	return func(line string) {
		if time.Since(last) >= time.Second {
			last = time.Now()
			fmt.Fprintln(w, line)
		}
	}
}

// copier copies the engines into one backup.
type copier struct {
	Engines
	writer
	progress func(string)
	tail     Tail
}

func (c *copier) write(ctx context.Context, version string) error {
	began := time.Now().UTC()
	schema, err := c.Warehouse.SchemaVersion(ctx)
	if err != nil {
		return err
	}
	head := Head{Sluice: version, BeganAt: began, ClickHouse: schema}
	waiting, asked, err := c.Store.RebuildState(ctx)
	if err != nil {
		return err
	}
	if err := putJSON(c.writer, headSection, head); err != nil {
		return err
	}
	for _, part := range []func(context.Context) error{c.writeStream, c.writeClickHouse, c.writePostgres} {
		if err := part(ctx); err != nil {
			return err
		}
	}
	_, askedSince, err := c.Store.RebuildState(ctx)
	if err != nil {
		return err
	}
	c.tail.Relabelled = waiting || askedSince != asked
	return putJSON(c.writer, tailSection, c.tail)
}

// writeStream reads the dead letters both before and after the stream, as a message may
// be replayed from them meanwhile, or become one.
func (c *copier) writeStream(ctx context.Context) error {
	newest, err := c.writeDeadLetters(ctx, 0)
	if err != nil {
		return err
	}
	err = c.Stream.EachWaiting(ctx, func(message []byte) error {
		c.tail.Messages++
		c.progress(fmt.Sprintf("Copying the stream: %s messages", humanize.Comma(c.tail.Messages)))
		return c.put(streamSection, message)
	})
	if err != nil {
		return err
	}
	_, err = c.writeDeadLetters(ctx, newest)
	return err
}

// writeDeadLetters copies those after an id, and returns the last one's.
func (c *copier) writeDeadLetters(ctx context.Context, after uint64) (uint64, error) {
	for letter, err := range c.Stream.DeadLetters(ctx) {
		if err != nil {
			return 0, err
		}
		if letter.ID <= after {
			continue
		}
		if err := putJSON(c.writer, deadSection, deadLetter{Reason: letter.Reason, Data: letter.Data}); err != nil {
			return 0, err
		}
		after = letter.ID
	}
	return after, nil
}

func (c *copier) writeClickHouse(ctx context.Context) error {
	for _, t := range dumped {
		total, err := c.Warehouse.Count(ctx, "SELECT count() FROM "+t.table)
		if err != nil {
			return fmt.Errorf("count %s: %w", t.table, err)
		}
		var rows int64
		err = c.Warehouse.Dump(ctx, t.table, t.final, cmp.Or(t.condition, "1"), func(block []byte, n int) error {
			rows += int64(n)
			c.progress(fmt.Sprintf("Copying %s: %s of about %s rows", t.table, humanize.Comma(rows), humanize.Comma(int64(total))))
			return c.put(clickHouseSection+t.table, block)
		})
		if err != nil {
			return err
		}
		if t.table == "events" {
			c.tail.Events = rows
		}
	}
	return nil
}

func (c *copier) writePostgres(ctx context.Context) error {
	putSchema := func(s pg.DumpedSchema) error { return putJSON(c.writer, schemaSection, s) }
	writerOf := func(table string) io.Writer {
		c.progress("Copying " + table)
		return sectionWriter{writer: c.writer, section: postgresSection + table}
	}
	return c.Store.DB.Dump(ctx, putSchema, writerOf)
}
