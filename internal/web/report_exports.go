package web

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/tenant"
	"sluice/query"
)

func (s *Site) mountExports(r *router.Router) {
	r.GET("/exports", reportRoute(s, "Exports", "exports.html", s.exportsReport))
	r.POST("/exports", s.exportAction(s.createExport))
	r.POST("/exports/{id}/delete", s.exportAction(s.deleteExport))
	r.GET("/exports/{id}/file", s.exportAction(s.downloadExport))
}

type exportsReport struct {
	*report
	Reports []query.ExportReport
	Formats []string
	Exports []query.Export
	List    listing
}

func (s *Site) exportsReport(ctx context.Context, r *report) (e exportsReport, err error) {
	page, err := api.PageOf(r.req)
	if err != nil {
		return e, err
	}
	list, err := s.exports.List(ctx, r.Scope, page)
	if err != nil {
		return e, err
	}
	r.Refresh = 0
	if slices.ContainsFunc(list.Items, func(e query.Export) bool { return e.FinishedAt == nil }) {
		r.Refresh = refreshWaiting
	}
	return exportsReport{
		report:  r,
		Reports: query.ExportReports(),
		Formats: query.ExportFormats(),
		Exports: list.Items,
		List:    r.listing("", list.NextCursor),
	}, nil
}

// Span is the dates that a new export would cover.
func (e exportsReport) Span() string { return dateSpan(e.From, e.To) }

// FormatName spells a format as its makers do.
func (exportsReport) FormatName(format string) string {
	if format == "parquet" {
		return "Parquet"
	}
	return strings.ToUpper(format)
}

// TitleOf names an export's report.
func (e exportsReport) TitleOf(export query.Export) string {
	for _, r := range append(e.Reports, query.Everything) {
		if r.Name == export.Report {
			return r.Title
		}
	}
	return export.Report
}

// Covers tells an export's dates, and whether it was narrowed.
func (exportsReport) Covers(export query.Export) string {
	from, _ := time.Parse(time.DateOnly, export.From) // checked when the export was made
	to, _ := time.Parse(time.DateOnly, export.To)
	text := dateSpan(from, to)
	if export.Report == query.Everything.Name {
		text = "All dates"
	}
	if export.UserID != "" {
		text += ", one person"
	}
	if export.TeamID != "" {
		text += ", one team"
	}
	if export.ProjectID != "" {
		text += ", one project"
	}
	return text
}

// Size reads like "1,204 rows, 1.2 MB".
func (exportsReport) Size(export query.Export) string {
	return counted(uint64(export.Rows), "row", "rows") + ", " + fileSize(export.Bytes)
}

// exportAction serves what is done to an export, and shows its failure under Exports.
func (s *Site) exportAction(act func(context.Context, *report) error) fasthttp.RequestHandler {
	return servePage(s.signedIn(func(ctx context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		r := newReport(req, scope, "Exports")
		r.path = "/exports"
		if err := act(ctx, r); err != nil {
			return r.refuse(err)
		}
		return nil
	}))
}

func (s *Site) createExport(ctx context.Context, r *report) error {
	f, err := r.readFilter()
	if err != nil {
		return err
	}
	sent := submitted(r.req)
	_, err = s.exports.Create(ctx, r.Scope, query.ExportRequest{
		Report: sent.raw("report"), Format: sent.raw("format"),
		From: f.From, To: f.To, ProjectID: f.ProjectID, TeamID: f.TeamID, UserID: f.UserID,
	})
	if err == nil {
		redirect(r.req, r.Link("/exports"))
	}
	return err
}

func (s *Site) deleteExport(ctx context.Context, r *report) error {
	err := s.exports.Delete(ctx, r.Scope, api.PathValue(r.req, "id"))
	if err == nil {
		redirect(r.req, r.Link("/exports"))
	}
	return err
}

func (s *Site) downloadExport(ctx context.Context, r *report) error {
	file, err := s.exports.Open(ctx, r.Scope, api.PathValue(r.req, "id"))
	if err == nil {
		file.Send(r.req)
	}
	return err
}
