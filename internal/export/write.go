package export

// A report may have millions of rows, which ClickHouse must deduplicate and sort. To bound
// its memory, the period is first cut into windows of about equally many rows. The report's
// statement then runs for one window after another, oldest first, and each row goes to the
// file as it arrives.

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"sluice/internal/export/table"
	"sluice/internal/job"
	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary/session"
	"sluice/internal/tenant"
)

// fileLimits keep exports from filling the disk of Postgres, where their files are stored.
var fileLimits = job.Limits{File: 16 << 30, Org: 8 << 30}

// write makes an export's file, with the rights that its requester has by now.
func (s *Service) write(ctx context.Context, a *job.Attempt) error {
	x, err := exportOf(a.Job)
	if err != nil {
		return err
	}
	report, format, err := x.choices()
	if err != nil {
		return err
	}
	scope, err := s.store.RequesterScope(ctx, a.Job)
	if err != nil {
		return err
	}
	file, err := a.CreateFile(ctx, fileLimits)
	if err != nil {
		return err
	}
	w := &writer{Service: s, attempt: a, scope: scope, format: format, labels: newLabels(ctx, s.store, scope)}
	if report == everythingReport {
		err = w.writeEverything(ctx, file, x.ExportRequest)
	} else {
		err = w.writeReport(ctx, file, x.ExportRequest, report)
	}
	if errors.Is(err, warehouse.ErrScanTooHeavy) {
		return refusal.New(refusal.TooHeavy, "too_heavy", "%s; ask for fewer people at a time", warehouse.ErrScanTooHeavy)
	}
	if err != nil {
		return err
	}
	return file.Close()
}

// writer is one attempt at an export. It copies one report from ClickHouse, or for
// Everything several.
type writer struct {
	*Service
	attempt *job.Attempt
	scope   *tenant.Scope
	format  table.Format
	labels  *labels
	// rows is whose data is copied. It is set before the first report.
	rows warehouse.Scope

	// done is the share of the job, from 0 to 1, of the reports that are complete.
	done float64
	// written counts the rows of all reports so far.
	written int64
}

func (w *writer) writeReport(ctx context.Context, file io.Writer, r Request, report *definition) error {
	v, err := w.view(ctx, w.scope, r, report.anonymous)
	if err != nil {
		return err
	}
	w.rows = v.Rows
	w.attempt.Output, err = json.Marshal(jobOutput{Everyone: v.Rows.Everyone, Users: v.Rows.Users})
	if err != nil {
		return err
	}
	return w.copy(ctx, file, report, report.source.windowOf(v, w.scope.Org.Location), 1)
}

// copy writes the rows of a report that lie in whole. share is its part of the job's progress.
func (w *writer) copy(ctx context.Context, file io.Writer, report *definition, whole window, share float64) error {
	out := w.format.New(file, report.columns(), w.scope.Org.Location)
	windows, total, err := w.cut(ctx, report.source, whole)
	if err != nil {
		return fmt.Errorf("count rows: %w", err)
	}
	cells := make([]table.Cell, len(report.fields))
	targets := make([]any, len(cells))
	for i, f := range report.fields {
		if f.scansText() {
			targets[i] = &cells[i].Text
		} else {
			targets[i] = &cells[i].Number
		}
	}
	// Progress goes by stored rows, which a report may join or split.
	var passed uint64
	for _, win := range windows {
		end := passed + win.stored
		params := win.params()
		session.BindStatus(params)
		err := w.warehouse.Scan(ctx, w.rows, report.sql(), params, func(row warehouse.Row) error {
			if err := row.Scan(targets...); err != nil {
				return err
			}
			w.written++
			passed = min(passed+1, end)
			w.reportProgress(share * float64(passed) / float64(max(total, 1)))
			if err := w.complete(cells, report.fields); err != nil {
				return err
			}
			return out.Write(cells)
		})
		if err != nil {
			return fmt.Errorf("copy rows: %w", err)
		}
		passed = end
	}
	w.done += share
	return out.Close()
}

// reportProgress adds what is done of the present report. The result is in whole
// hundredths, and stays short of 1 until the job has completed.
func (w *writer) reportProgress(ofPresent float64) {
	w.attempt.Report(math.Floor(99*(w.done+ofPresent))/100, w.written)
}

// complete gives a row that has been scanned its labels, and marks its absent cells.
func (w *writer) complete(cells []table.Cell, fields []field) error {
	for i := range cells {
		f, cell := &fields[i], &cells[i]
		if f.label != nil {
			text, err := f.label(w.labels, uint32(cell.Number))
			if err != nil {
				return err
			}
			cell.Text = text
		}
		cell.Absent = f.isAbsent(cell)
	}
	return nil
}

// source is a table that reports read, and says how it is cut into windows.
type source struct {
	// key is the column that a window is a range of, and inWindow is the condition for that.
	table, key, inWindow string
	// windowRows is about how many rows a window holds.
	windowRows uint64
}

const (
	inSlices = warehouse.InScope + ` AND slice BETWEEN toDateTime({first:UInt32}, 'UTC') AND toDateTime({last:UInt32}, 'UTC')`
	inDays   = warehouse.InScope + ` AND day BETWEEN toDate({first:UInt16}) AND toDate({last:UInt16})`
)

var (
	fromEvents = &source{table: "events", key: "slice", inWindow: inSlices, windowRows: 100_000}
	// A row of daily holds arrays of parts, and may become many rows of a report.
	fromDaily = &source{table: "daily", key: "day", inWindow: inDays, windowRows: 10_000}
	// sessions is not sorted by day, so each window reads all of it. They are few and large.
	fromSessions = &source{table: "sessions", key: "day", inWindow: inDays, windowRows: 1_000_000}
)

// window is a range of a source's key, both ends included: Unix seconds for events, and
// otherwise days since 1970.
type window struct {
	first, last uint32
	// stored counts its rows, old copies included.
	stored uint64
}

func (w window) params() warehouse.Params {
	return warehouse.Params{"first": fmt.Sprint(w.first), "last": fmt.Sprint(w.last)}
}

// windowOf returns the one window that covers a view's days.
func (s *source) windowOf(v View, zone *time.Location) window {
	if s == fromEvents {
		start := calendar.FirstSecond(v.From, zone)
		end := calendar.FirstSecond(v.To.AddDate(0, 0, 1), zone)
		return window{first: uint32(start), last: uint32(end - 1)}
	}
	return window{first: uint32(v.From.Unix() / calendar.DaySeconds), last: uint32(v.To.Unix() / calendar.DaySeconds)}
}

// cut divides whole into windows, without a gap, and counts their rows. The rows of one
// key stay together, however many they are.
func (w *writer) cut(ctx context.Context, s *source, whole window) (windows []window, total uint64, err error) {
	sql := `SELECT toUInt32(` + s.key + `), count() FROM ` + s.table + ` WHERE ` + s.inWindow + `
		GROUP BY ` + s.key + ` ORDER BY ` + s.key
	rest := whole
	err = w.warehouse.Scan(ctx, w.rows, sql, whole.params(), func(row warehouse.Row) error {
		var key uint32
		var count uint64
		if err := row.Scan(&key, &count); err != nil {
			return err
		}
		if rest.stored > 0 && rest.stored+count > s.windowRows {
			windows = append(windows, window{first: rest.first, last: key - 1, stored: rest.stored})
			rest = window{first: key, last: whole.last}
		}
		rest.stored += count
		total += count
		return nil
	})
	return append(windows, rest), total, err
}
