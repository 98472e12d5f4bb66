package warehouse

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
)

// Mark says that a user's events in a slice have changed.
type Mark struct{ Org, Slice, Project, User uint32 }

// ReportMarks say which of the reports from OpenTelemetry have changed.
type ReportMarks struct {
	// Calls have a fingerprint in place of the user.
	Calls    []Mark
	Readings []Mark
	// Days have a local day in place of the slice. Their readings are summed again.
	Days []Mark
}

// byFormat lists the marks from callsFormat on.
func (m *ReportMarks) byFormat() [3]*[]Mark { return [3]*[]Mark{&m.Calls, &m.Readings, &m.Days} }

// Len is the number of marks.
func (m *ReportMarks) Len() int { return len(m.Calls) + len(m.Readings) + len(m.Days) }

// A row's marks are a format byte, then little-endian UInt32: insertedAt, and four a mark.
const (
	marksFormat = 1
	callsFormat = 2
	lastFormat  = 4
	markBytes   = 16
	marksPerRow = 8192
)

type changeID struct{ at, nonce uint64 }

type changeBlock struct {
	*Block
	at, nonce, done, marks *Column
}

func newChangeBlock() changeBlock {
	b := NewBlock("changes")
	return changeBlock{b, b.Column("at", "DateTime64(6, 'UTC')"), b.Column("nonce", "UInt64"), b.Column("done", "UInt32"), b.Column("marks", "String")}
}

func (b changeBlock) add(id changeID, done uint32, marks []byte) {
	b.at.Uint64(id.at)
	b.nonce.Uint64(id.nonce)
	b.done.Uint32(done)
	b.marks.Bytes(marks)
}

// MarkChanged tells the aggregator what to rebuild. Call it after the write
// that it tells of, or a pass could take the mark and miss the rows.
// insertedAt is that of the new rows, or 0 after any other kind of change.
func (db *DB) MarkChanged(ctx context.Context, marks []Mark, insertedAt uint32) error {
	b := newChangeBlock()
	b.addMarks(marksFormat, marks, insertedAt)
	return db.Insert(ctx, b.Block)
}

// Marks runs a statement that selects the four numbers of a Mark.
func (db *DB) Marks(ctx context.Context, sql string) (marks []Mark, err error) {
	var m Mark
	err = db.Each(ctx, sql, func() error {
		marks = append(marks, m)
		return nil
	}, &m.Org, &m.Slice, &m.Project, &m.User)
	if err != nil {
		return nil, fmt.Errorf("list what to rebuild: %w", err)
	}
	return marks, nil
}

// MarkReports is MarkChanged for reports.
func (db *DB) MarkReports(ctx context.Context, marks ReportMarks) error {
	b := newChangeBlock()
	for i, some := range marks.byFormat() {
		b.addMarks(byte(callsFormat+i), *some, 0)
	}
	return db.Insert(ctx, b.Block)
}

func (b changeBlock) addMarks(format byte, marks []Mark, insertedAt uint32) {
	var buf []byte
	for some := range slices.Chunk(marks, marksPerRow) {
		buf = binary.LittleEndian.AppendUint32(append(buf[:0], format), insertedAt)
		for _, m := range some {
			for _, n := range [...]uint32{m.Org, m.Slice, m.Project, m.User} {
				buf = binary.LittleEndian.AppendUint32(buf, n)
			}
		}
		b.add(changeID{uint64(time.Now().UnixMicro()), rand.Uint64()}, 0, buf)
	}
}

// Changes are marks that wait for a rebuild.
type Changes struct {
	// Marks are distinct.
	Marks []Mark
	// InsertedAt finds the new rows of the marks. Altered are those of the marks
	// for which that is not enough.
	InsertedAt []uint32
	Altered    []Mark
	// Reports may repeat.
	Reports ReportMarks
	// More says that further changes wait behind these.
	More bool
	ids  []changeID
}

// PendingChanges returns the oldest changes, with about limit marks at most. A mark
// that repeats counts once, so that a backlog does not rebuild a slice again and again.
func (db *DB) PendingChanges(ctx context.Context, limit int) (Changes, error) {
	const maxRows = 1024
	var (
		c         Changes
		at, nonce proto.ColUInt64
		marks     proto.ColStr
		seen      = map[Mark]bool{} // whether it is among Altered
	)
	err := db.Do(ctx, ch.Query{
		Body: fmt.Sprintf(`
			SELECT toUInt64(toUnixTimestamp64Micro(at)) AS micros, nonce, marks
			FROM changes FINAL WHERE done = 0 ORDER BY at LIMIT %d
			SETTINGS max_threads = 1, max_block_size = 64`, maxRows),
		Result: proto.Results{{Name: "micros", Data: &at}, {Name: "nonce", Data: &nonce}, {Name: "marks", Data: &marks}},
		OnResult: func(context.Context, proto.Block) error {
			for i := 0; i < len(at) && len(c.Marks)+c.Reports.Len() < limit; i++ {
				row := marks.RowBytes(i)
				if len(row)%markBytes != 5 || row[0] < marksFormat || row[0] > lastFormat {
					return fmt.Errorf("a row of changes is in none of the formats %d to %d", marksFormat, lastFormat)
				}
				u32 := binary.LittleEndian.Uint32
				insertedAt := u32(row[1:])
				for m := range slices.Chunk(row[5:], markBytes) {
					mark := Mark{u32(m), u32(m[4:]), u32(m[8:]), u32(m[12:])}
					if row[0] != marksFormat {
						reports := c.Reports.byFormat()[row[0]-callsFormat]
						*reports = append(*reports, mark)
						continue
					}
					altered, known := seen[mark]
					if !known {
						c.Marks, seen[mark] = append(c.Marks, mark), false
					}
					if insertedAt == 0 && !altered {
						c.Altered, seen[mark] = append(c.Altered, mark), true
					}
				}
				if insertedAt != 0 {
					c.InsertedAt = append(c.InsertedAt, insertedAt)
				}
				c.ids = append(c.ids, changeID{at[i], nonce[i]})
			}
			return nil
		},
	})
	if err != nil {
		return Changes{}, fmt.Errorf("read pending changes: %w", err)
	}
	c.More = len(c.Marks)+c.Reports.Len() >= limit || len(c.ids) == maxRows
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
// a change that outlived its done twin would be rebuilt once more.
func (db *DB) CompactChanges(ctx context.Context) error {
	return db.eachNode(ctx, func(n node) error { return n.Exec(ctx, "OPTIMIZE TABLE changes FINAL") })
}

// Forget is a mark that has the aggregator drop all that it keeps in memory.
var Forget = Mark{}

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
