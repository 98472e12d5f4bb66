package export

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
	"sluice/internal/session"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// write makes an export's file, with the rights that its requester has by now.
func (e *Service) write(ctx context.Context, a *job.Attempt) error {
	x, err := exportOf(a.Job)
	if err != nil {
		return err
	}
	report, format, err := x.choices()
	if err != nil {
		return err
	}
	scope, err := e.store.RequesterScope(ctx, a.Job)
	if err != nil {
		return err
	}
	file, err := a.CreateFile(ctx, exportLimits)
	if err != nil {
		return err
	}
	if report == &everythingExport {
		err = e.writeEverything(ctx, a, scope, x.ExportRequest, format, file)
	} else {
		err = e.writeReport(ctx, a, scope, x.ExportRequest, report, format, file)
	}
	if errors.Is(err, warehouse.ErrScanTooHeavy) {
		return refusal.New(refusal.TooHeavy, "too_heavy", "%s; ask for fewer people at a time", warehouse.ErrScanTooHeavy)
	}
	if err != nil {
		return err
	}
	return file.Close()
}

func (e *Service) writeReport(ctx context.Context, a *job.Attempt, scope *tenant.Scope, f Request, report *exportReport, format table.Format, file io.Writer) error {
	v, err := e.view(ctx, scope, f, report.anonymous)
	if err != nil {
		return err
	}
	if a.Output, err = json.Marshal(exportOutput{v.Rows.Everyone, v.Rows.Users}); err != nil {
		return err
	}
	run := exportRun{warehouse: e.warehouse, rows: v.Rows, report: report, attempt: a, labels: newExportLabels(ctx, e.store, scope), share: 1}
	return run.write(ctx, format.New(file, report.columns(), scope.Org.Location), report.source.span(v, scope.Org.Location))
}

func (r *exportReport) columns() []table.Column {
	columns := make([]table.Column, len(r.fields))
	for i, f := range r.fields {
		columns[i] = f.Column
	}
	return columns
}

// exportWindow is a range of a source's key, both ends included: Unix seconds or days.
type exportWindow struct {
	first, last uint32
	// stored counts its rows, old copies included.
	stored uint64
}

func (w exportWindow) params() warehouse.Params {
	params := warehouse.Params{"first": fmt.Sprint(w.first), "last": fmt.Sprint(w.last)}
	session.BindStatus(params)
	return params
}

// span is the window that covers a whole period.
func (s *exportSource) span(p View, zone *time.Location) exportWindow {
	if s == fromEvents {
		return exportWindow{first: uint32(calendar.FirstSecond(p.From, zone)), last: uint32(calendar.FirstSecond(p.To.AddDate(0, 0, 1), zone) - 1)}
	}
	return exportWindow{first: uint32(p.From.Unix() / 86400), last: uint32(p.To.Unix() / 86400)}
}

// exportRun copies a report from ClickHouse to a file.
type exportRun struct {
	warehouse *warehouse.DB
	rows      warehouse.Scope
	report    *exportReport
	attempt   *job.Attempt
	labels    *exportLabels
	// share is the report's part of the job's progress. done and written are of those before it too.
	share, done float64
	written     int64
}

// cut divides a span into windows, without a gap. However long the span,
// ClickHouse then sorts no more than a window at a time.
func (r *exportRun) cut(ctx context.Context, span exportWindow) (windows []exportWindow, stored uint64, err error) {
	s := r.report.source
	sql := fmt.Sprintf(`SELECT toUInt32(%s), count() FROM %s WHERE %s GROUP BY %[1]s ORDER BY %[1]s`, s.key, s.table, s.inWindow)
	open := span
	err = r.warehouse.Scan(ctx, r.rows, sql, span.params(), func(row warehouse.Row) error {
		var key uint32
		var count uint64
		if err := row.Scan(&key, &count); err != nil {
			return err
		}
		if open.stored > 0 && open.stored+count > s.windowRows {
			windows = append(windows, exportWindow{open.first, key - 1, open.stored})
			open.first, open.stored = key, 0
		}
		open.stored += count
		stored += count
		return nil
	})
	return append(windows, open), stored, err
}

// write closes out.
func (r *exportRun) write(ctx context.Context, out table.Writer, span exportWindow) error {
	windows, stored, err := r.cut(ctx, span)
	if err != nil {
		return fmt.Errorf("count rows: %w", err)
	}
	cells := make([]table.Cell, len(r.report.fields))
	targets := make([]any, len(cells))
	for i, f := range r.report.fields {
		if targets[i] = &cells[i].Number; f.scansText() {
			targets[i] = &cells[i].Text
		}
	}
	var passed uint64
	for _, w := range windows {
		var inWindow uint64
		err := r.warehouse.Scan(ctx, r.rows, r.report.sql(), w.params(), func(row warehouse.Row) error {
			if err := row.Scan(targets...); err != nil {
				return err
			}
			inWindow++
			r.written++
			// In whole hundredths, and short of 1 until the file is whole.
			r.attempt.Report(math.Floor(99*(r.done+r.share*float64(passed+min(inWindow, w.stored))/float64(max(stored, 1))))/100, r.written)
			return r.writeRow(out, cells)
		})
		if err != nil {
			return fmt.Errorf("copy rows: %w", err)
		}
		passed += w.stored
	}
	r.done += r.share
	return out.Close()
}

func (r *exportRun) writeRow(out table.Writer, cells []table.Cell) (err error) {
	for i := range cells {
		f, cell := &r.report.fields[i], &cells[i]
		if f.label != nil {
			if cell.Text, err = f.label(r.labels, uint32(cell.Number)); err != nil {
				return err
			}
		}
		cell.Absent = f.Optional && (cell.Number == absentNumber || f.Kind == table.Text && cell.Text == "")
	}
	return out.Write(cells)
}

const (
	// rosterPage is how many members' numbers one call to Postgres covers.
	rosterPage = 1024
	// maxLabels bounds what an export remembers of members.
	maxLabels = 200_000
)

// exportLabels names the members and projects that ClickHouse knows by number.
// One that no longer exists has empty names.
type exportLabels struct {
	ctx      context.Context
	store    *tenant.Store
	scope    *tenant.Scope
	members  map[uint32]*tenant.RosterEntry
	projects map[uint32]string
	// people are those whose ids were asked for.
	people map[uint32]bool
}

func newExportLabels(ctx context.Context, store *tenant.Store, scope *tenant.Scope) *exportLabels {
	return &exportLabels{ctx, store, scope, map[uint32]*tenant.RosterEntry{}, map[uint32]string{}, map[uint32]bool{}}
}

// member is never nil.
func (l *exportLabels) member(num uint32) (*tenant.RosterEntry, error) {
	if m, ok := l.members[num]; ok {
		return m, nil
	}
	if len(l.members) > maxLabels {
		clear(l.members)
	}
	first := num - num%rosterPage
	page, err := l.store.Roster(l.ctx, l.scope, first, first+rosterPage-1)
	l.members[num] = new(tenant.RosterEntry)
	for i := range page {
		l.members[page[i].Num] = &page[i]
	}
	return l.members[num], err
}

func (l *exportLabels) userID(num uint32) (string, error) {
	l.people[num] = true
	m, err := l.member(num)
	return m.ID, err
}

func (l *exportLabels) email(num uint32) (string, error) {
	m, err := l.member(num)
	return m.Email, err
}

func (l *exportLabels) name(num uint32) (string, error) {
	m, err := l.member(num)
	return m.Name, err
}

func (l *exportLabels) projectID(num uint32) (id string, err error) {
	id, ok := l.projects[num]
	if !ok {
		id, err = l.store.ProjectID(l.ctx, l.scope, num)
		l.projects[num] = id
	}
	return id, err
}
