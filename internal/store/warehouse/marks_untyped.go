package warehouse

import "context"

// ReportMarks holds marks of days as Marks, each with its day in Slice. Prefer
// DayMarks and MarkReportsChanged.
type ReportMarks struct{ Days []Mark }

// MarkReports is MarkReportsChanged for ReportMarks.
func (db *DB) MarkReports(ctx context.Context, marks ReportMarks) error {
	b := newChangeBlock()
	addMarks(b, dayFormat, 0, marks.Days)
	return db.Insert(ctx, b.Block)
}
