// Package backup writes an installation to one file while it runs, and reads such a
// file into empty engines, embedded or not.
//
// The file holds rows, not the engines' own files. The three engines are read one
// after another, in the direction that data moves: so an event that is acknowledged
// before the backup begins is in the stream, or else in ClickHouse by the time that is
// read, and whatever it names is in Postgres by then.
package backup

import (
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

// The sections.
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
	// Relabelled says that history was being rebuilt meanwhile, so that the summaries
	// may be older than Postgres believes.
	Relabelled bool `json:"relabelled"`
}

type deadLetter struct {
	Reason string `json:"reason"`
	Data   []byte `json:"data"`
}

// dumped lists ClickHouse's tables in the order of reading. The marks come after the
// reports, which have nothing else to be found by. Each level of the summaries comes
// before the one that it is made from, which leaves them as a crash in a pass would.
// Rollups are left out, as daily has all that they do.
var dumped = []struct {
	table string
	// final is for the tables that are mostly old versions, or whose old versions would act.
	final     bool
	condition string
}{
	{"calls", false, "1"}, {"readings", false, "1"}, {"tool_sessions", false, "1"},
	{"changes", true, "done = 0"},
	{"daily", true, "1"}, {"sessions", true, "1"}, {"hour_sums", true, "1"}, {"slice_sums", true, "1"},
	{"events", false, "1"}, {"texts", false, "1"},
	{"fences", true, "org != 0"},
}

// Write backs the engines up to out. It waits for an erasure that is under way, and
// holds up the next. It tells its progress in lines, at most one a second.
func Write(ctx context.Context, e Engines, version string, out io.Writer, progress io.Writer) (tail Tail, err error) {
	b := backing{Engines: e, progress: throttled(progress)}
	waiting := time.AfterFunc(time.Second, func() { fmt.Fprintln(progress, "Waiting for an erasure, retention or another backup to end") })
	defer waiting.Stop()
	err = e.Store.DB.WithLease(ctx, pg.UpkeepLease, func(ctx context.Context) error {
		waiting.Stop()
		return writeFile(out, func(w writer) error {
			b.writer = w
			return b.write(ctx, version)
		})
	})
	return b.tail, err
}

// throttled prints a line unless it has within the last second, or began within it.
func throttled(w io.Writer) func(line string) {
	last := time.Now()
	return func(line string) {
		if time.Since(last) >= time.Second {
			last = time.Now()
			fmt.Fprintln(w, line)
		}
	}
}

type backing struct {
	Engines
	writer
	progress func(string)
	tail     Tail
}

func (b *backing) write(ctx context.Context, version string) (err error) {
	head := Head{Sluice: version, BeganAt: time.Now().UTC()}
	if head.ClickHouse, err = b.Warehouse.SchemaVersion(ctx); err != nil {
		return err
	}
	waiting, asked, err := b.Store.RebuildState(ctx)
	if err != nil {
		return err
	}
	if err := putJSON(b.writer, headSection, head); err != nil {
		return err
	}
	for _, part := range []func(context.Context) error{b.writeStream, b.writeClickHouse, b.writePostgres} {
		if err := part(ctx); err != nil {
			return err
		}
	}
	_, askedSince, err := b.Store.RebuildState(ctx)
	if err != nil {
		return err
	}
	b.tail.Relabelled = waiting || askedSince != asked
	return putJSON(b.writer, tailSection, b.tail)
}

// writeStream reads the dead letters on both sides of the stream, as a message may
// be replayed from them meanwhile, or become one.
func (b *backing) writeStream(ctx context.Context) error {
	newest, err := b.writeDeadLetters(ctx, 0)
	if err != nil {
		return err
	}
	err = b.Stream.EachWaiting(ctx, func(message []byte) error {
		b.tail.Messages++
		b.progress(fmt.Sprintf("Copying the stream: %s messages", humanize.Comma(b.tail.Messages)))
		return b.put(streamSection, message)
	})
	if err == nil {
		_, err = b.writeDeadLetters(ctx, newest)
	}
	return err
}

// writeDeadLetters copies those after an id, and returns the last one's.
func (b *backing) writeDeadLetters(ctx context.Context, after uint64) (uint64, error) {
	for letter, err := range b.Stream.DeadLetters(ctx) {
		if err == nil && letter.ID > after {
			after, err = letter.ID, putJSON(b.writer, deadSection, deadLetter{letter.Reason, letter.Data})
		}
		if err != nil {
			return after, err
		}
	}
	return after, nil
}

func (b *backing) writeClickHouse(ctx context.Context) error {
	for _, t := range dumped {
		total, err := b.Warehouse.Count(ctx, "SELECT count() FROM "+t.table)
		if err != nil {
			return fmt.Errorf("count %s: %w", t.table, err)
		}
		var rows int64
		err = b.Warehouse.Dump(ctx, t.table, t.final, t.condition, func(block []byte, n int) error {
			rows += int64(n)
			b.progress(fmt.Sprintf("Copying %s: %s of about %s rows", t.table, humanize.Comma(rows), humanize.Comma(int64(total))))
			return b.put(clickHouseSection+t.table, block)
		})
		if err != nil {
			return err
		}
		if t.table == "events" {
			b.tail.Events = rows
		}
	}
	return nil
}

func (b *backing) writePostgres(ctx context.Context) error {
	return b.Store.DB.Dump(ctx, func(s pg.DumpedSchema) error { return putJSON(b.writer, schemaSection, s) }, func(table string) io.Writer {
		b.progress("Copying " + table)
		return sectionWriter{b.writer, postgresSection + table}
	})
}
