package warehouse

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
)

// Mark says that a user's events in a slice have changed.
type Mark struct{ Org, Slice, Project, User uint32 }

// Forget is a mark that has the aggregator drop all that it keeps in memory.
var Forget = Mark{}

// CallMark says that the reports of calls with one fingerprint in a slice have changed.
// It names no user, since the reports of one call may name different ones.
type CallMark struct{ Org, Slice, Project, Fingerprint uint32 }

// ReadingMark says that a user's readings in a slice have changed.
type ReadingMark struct{ Org, Slice, Project, User uint32 }

// DayMark says that a user's readings on a local day must be summed again.
type DayMark struct{ Org, Day, Project, User uint32 }

// Key returns the key of the marked slice.
func (m Mark) Key() Key { return Key{Org: m.Org, When: m.Slice, Project: m.Project, User: m.User} }

// Key returns the key of the marked slice.
func (m ReadingMark) Key() Key { return Mark(m).Key() }

// Key returns the key of the marked day.
func (m DayMark) Key() Key { return Key{Org: m.Org, When: m.Day, Project: m.Project, User: m.User} }

// Mark returns the mark of a slice's key.
func (k Key) Mark() Mark { return Mark{Org: k.Org, Slice: k.When, Project: k.Project, User: k.User} }

// ReportChanges say which of the reports from OpenTelemetry have changed. Marks may repeat.
type ReportChanges struct {
	Calls    []CallMark
	Readings []ReadingMark
	Days     []DayMark
}

// Len is the number of marks.
func (c *ReportChanges) Len() int { return len(c.Calls) + len(c.Readings) + len(c.Days) }

// Marks runs a statement that selects the four numbers of a Mark.
func (db *DB) Marks(ctx context.Context, sql string) ([]Mark, error) {
	var m Mark
	return listMarks(ctx, db, sql, &m, &m.Org, &m.Slice, &m.Project, &m.User)
}

// DayMarks runs a statement that selects the four numbers of a DayMark.
func (db *DB) DayMarks(ctx context.Context, sql string) ([]DayMark, error) {
	var m DayMark
	return listMarks(ctx, db, sql, &m, &m.Org, &m.Day, &m.Project, &m.User)
}

// listMarks scans each row into fields, which are those of m.
func listMarks[M anyMark](ctx context.Context, db *DB, sql string, m *M, fields ...any) ([]M, error) {
	var marks []M
	err := db.Each(ctx, sql, func() error {
		marks = append(marks, *m)
		return nil
	}, fields...)
	if err != nil {
		return nil, fmt.Errorf("list what to rebuild: %w", err)
	}
	return marks, nil
}

// The column marks of the table changes holds marks of one type. It has a format byte
// that says which, and then little-endian UInt32: insertedAt, and four for each mark.
const (
	sliceFormat   = 1
	callFormat    = 2
	readingFormat = 3
	dayFormat     = 4

	marksHeaderBytes = 1 + 4
	markBytes        = 4 * 4
)

// storedMark is the fields of a mark of any type, in their order.
type storedMark [4]uint32

type anyMark interface{ stored() storedMark }

func (m Mark) stored() storedMark        { return storedMark{m.Org, m.Slice, m.Project, m.User} }
func (m CallMark) stored() storedMark    { return storedMark{m.Org, m.Slice, m.Project, m.Fingerprint} }
func (m ReadingMark) stored() storedMark { return storedMark{m.Org, m.Slice, m.Project, m.User} }
func (m DayMark) stored() storedMark     { return storedMark{m.Org, m.Day, m.Project, m.User} }

// appendMarks appends a value of the column marks to buf.
func appendMarks[M anyMark](buf []byte, format byte, insertedAt uint32, marks []M) []byte {
	buf = append(buf, format)
	buf = binary.LittleEndian.AppendUint32(buf, insertedAt)
	for _, m := range marks {
		for _, n := range m.stored() {
			buf = binary.LittleEndian.AppendUint32(buf, n)
		}
	}
	return buf
}

// decodeMarks adds a value of the column marks to c.
func (c *Changes) decodeMarks(value []byte) error {
	if len(value)%markBytes != marksHeaderBytes || value[0] < sliceFormat || value[0] > dayFormat {
		return fmt.Errorf("a row of changes is in none of the formats %d to %d", sliceFormat, dayFormat)
	}
	format, insertedAt := value[0], binary.LittleEndian.Uint32(value[1:])
	if insertedAt != 0 {
		c.InsertedAt = append(c.InsertedAt, insertedAt)
	}
	for encoded := range slices.Chunk(value[marksHeaderBytes:], markBytes) {
		var n storedMark
		for i := range n {
			n[i] = binary.LittleEndian.Uint32(encoded[4*i:])
		}
		switch format {
		case sliceFormat:
			c.addMark(Mark{Org: n[0], Slice: n[1], Project: n[2], User: n[3]}, insertedAt == 0)
		case callFormat:
			c.Reports.Calls = append(c.Reports.Calls, CallMark{Org: n[0], Slice: n[1], Project: n[2], Fingerprint: n[3]})
		case readingFormat:
			c.Reports.Readings = append(c.Reports.Readings, ReadingMark{Org: n[0], Slice: n[1], Project: n[2], User: n[3]})
		case dayFormat:
			c.Reports.Days = append(c.Reports.Days, DayMark{Org: n[0], Day: n[1], Project: n[2], User: n[3]})
		}
	}
	return nil
}
