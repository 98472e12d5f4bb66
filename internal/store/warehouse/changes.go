package warehouse

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
)

// The table changes is the aggregator's queue of work. Whoever changes events or
// reports adds a row of marks. The aggregator finishes a row by inserting its twin:
// a row with the same id and with done set, which replaces it.

const (
	// marksPerRow keeps a row to 128 KiB.
	marksPerRow = 8192
	// changesAtOnce is the most rows that PendingChanges reads.
	changesAtOnce = 1024
)

// changeID is the key of a row of changes. at is in Unix microseconds.
type changeID struct{ at, nonce uint64 }

type changeBlock struct {
	*Block
	at, nonce, done, marks *Column
}

func newChangeBlock() changeBlock {
	b := NewBlock("changes")
	return changeBlock{
		Block: b,
		at:    b.Column("at", "DateTime64(6, 'UTC')"),
		nonce: b.Column("nonce", "UInt64"),
		done:  b.Column("done", "UInt32"),
		marks: b.Column("marks", "String"),
	}
}

func (b changeBlock) add(id changeID, done uint32, marks []byte) {
	b.at.Uint64(id.at)
	b.nonce.Uint64(id.nonce)
	b.done.Uint32(done)
	b.marks.Bytes(marks)
}

func addMarks[M anyMark](b changeBlock, format byte, insertedAt uint32, marks []M) {
	var buf []byte
	for some := range slices.Chunk(marks, marksPerRow) {
		buf = appendMarks(buf[:0], format, insertedAt, some)
		b.add(changeID{at: uint64(time.Now().UnixMicro()), nonce: rand.Uint64()}, 0, buf)
	}
}

func (b changeBlock) addReports(c ReportChanges) {
	addMarks(b, callFormat, 0, c.Calls)
	addMarks(b, readingFormat, 0, c.Readings)
	addMarks(b, dayFormat, 0, c.Days)
}

// MarkChanged tells the aggregator what to rebuild. Call it after the write
// that it tells of, or a pass could take the mark and miss the rows.
// insertedAt is that of the new rows, or 0 after any other kind of change.
func (db *DB) MarkChanged(ctx context.Context, marks []Mark, insertedAt uint32) error {
	b := newChangeBlock()
	addMarks(b, sliceFormat, insertedAt, marks)
	return db.Insert(ctx, b.Block)
}

// MarkReportsChanged is MarkChanged for reports.
func (db *DB) MarkReportsChanged(ctx context.Context, c ReportChanges) error {
	b := newChangeBlock()
	b.addReports(c)
	return db.Insert(ctx, b.Block)
}

// Changes are marks that wait for a rebuild.
type Changes struct {
	// Marks are distinct.
	Marks []Mark
	// InsertedAt lists the values of inserted_at that the marks' new events have.
	InsertedAt []uint32
	// Altered are those of the Marks whose events changed in some other way than by an insert.
	Altered []Mark
	Reports ReportChanges
	// More says that further changes wait behind these.
	More bool

	ids []changeID
	// isAltered has each of the Marks, and says whether it is among Altered.
	isAltered map[Mark]bool
}

// Len is the number of marks of all types.
func (c *Changes) Len() int { return len(c.Marks) + c.Reports.Len() }

func (c *Changes) addMark(m Mark, altered bool) {
	if c.isAltered == nil {
		c.isAltered = map[Mark]bool{}
	}
	wasAltered, known := c.isAltered[m]
	if !known {
		c.Marks = append(c.Marks, m)
		c.isAltered[m] = false
	}
	if altered && !wasAltered {
		c.Altered = append(c.Altered, m)
		c.isAltered[m] = true
	}
}

// PendingChanges returns the oldest changes, with about limit marks at most. A mark
// that repeats counts once, so that a backlog does not rebuild a slice again and again.
func (db *DB) PendingChanges(ctx context.Context, limit int) (Changes, error) {
	var (
		c         Changes
		at, nonce proto.ColUInt64
		marks     proto.ColStr
	)
	err := db.Do(ctx, ch.Query{
		Body: fmt.Sprintf(`
			SELECT toUInt64(toUnixTimestamp64Micro(at)) AS micros, nonce, marks
			FROM changes FINAL WHERE done = 0 ORDER BY at LIMIT %d
			SETTINGS max_threads = 1, max_block_size = 64`, changesAtOnce),
		Result: Results(&at, &nonce, &marks),
		OnResult: func(context.Context, proto.Block) error {
			for i := 0; i < len(at) && c.Len() < limit; i++ {
				if err := c.decodeMarks(marks.RowBytes(i)); err != nil {
					return err
				}
				c.ids = append(c.ids, changeID{at: at[i], nonce: nonce[i]})
			}
			return nil
		},
	})
	if err != nil {
		return Changes{}, fmt.Errorf("read pending changes: %w", err)
	}
	c.More = c.Len() >= limit || len(c.ids) == changesAtOnce
	c.isAltered = nil // a pass need not hold its memory
	return c, nil
}

// FinishChanges clears exactly these changes, so that a mark made since they
// were read survives, even for the same slice.
func (db *DB) FinishChanges(ctx context.Context, c Changes) error {
	b := newChangeBlock()
	for _, id := range c.ids {
		b.add(id, uint32(time.Now().Unix()), nil)
	}
	return db.Insert(ctx, b.Block)
}

// CompactChanges drops the changes that have been finished. Call it each minute:
// twins expire, and a change that outlived its twin would be rebuilt once more.
func (db *DB) CompactChanges(ctx context.Context) error {
	return db.eachNode(ctx, func(n node) error { return n.Exec(ctx, "OPTIMIZE TABLE changes FINAL") })
}

// AwaitSummaries returns once the aggregator has rebuilt all that is marked now,
// in a pass that ended after this call began, and has dropped what it remembered.
func (db *DB) AwaitSummaries(ctx context.Context) error {
	if err := db.MarkChanged(ctx, []Mark{Forget}, 0); err != nil {
		return err
	}
	latest, err := db.Count(ctx, "SELECT toUInt64(toUnixTimestamp64Micro(max(at))) FROM changes")
	if err != nil {
		return fmt.Errorf("find the latest change: %w", err)
	}
	return db.awaitNone(ctx, fmt.Sprintf("SELECT count() FROM changes FINAL WHERE done = 0 AND toUnixTimestamp64Micro(at) <= %d", latest))
}
