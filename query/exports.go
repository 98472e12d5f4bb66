package query

// Package export queues and writes the files. This file gives it the rule of who may read
// what, and has its routes.

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/export"
	"sluice/internal/httpd/api"
	"sluice/internal/httpd/problem"
	"sluice/internal/lib/guard"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

type (
	// ExportRequest asks for a report as a file. Report and Format are required.
	// The rest is as in a Filter.
	ExportRequest = export.Request
	// Export is a request, with its dates filled in, and how far it has come.
	Export = export.Export
	// ExportReport describes one of the reports, for a menu.
	ExportReport = export.Report
)

// Everything is the report of all that is held of a person, a project or the
// organization: a zip of several files, for all dates.
var Everything = export.Everything

// ExportReports lists the other reports.
func ExportReports() []ExportReport { return export.Reports() }

// ExportFormats lists the formats' names.
func ExportFormats() []string { return export.Formats() }

// Exports writes reports to files in the background. Only its requester sees an export.
type Exports struct {
	files *export.Service
	auth  *auth.Service
}

// NewExports returns an Exports that is not running yet.
func NewExports(reads *Service) *Exports {
	service := export.New(export.Config{Store: reads.store, Warehouse: reads.warehouse, View: reads.exportView})
	return &Exports{files: service, auth: reads.auth}
}

// Run writes the queued exports until ctx ends.
func (e *Exports) Run(ctx context.Context) { e.files.Run(ctx) }

// Create queues an export.
func (e *Exports) Create(ctx context.Context, scope *tenant.Scope, in ExportRequest) (Export, error) {
	return e.files.Create(ctx, scope, in)
}

// List returns the caller's own exports, newest first.
func (e *Exports) List(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[Export], error) {
	return e.files.List(ctx, scope, page)
}

// Get returns one of the caller's own exports.
func (e *Exports) Get(ctx context.Context, scope *tenant.Scope, id string) (Export, error) {
	return e.files.Get(ctx, scope, id)
}

// Delete cancels one of the caller's own exports, or deletes its file.
func (e *Exports) Delete(ctx context.Context, scope *tenant.Scope, id string) error {
	return e.files.Delete(ctx, scope, id)
}

// exportView holds an export to the same rule as any other read.
func (s *Service) exportView(ctx context.Context, scope *tenant.Scope, r ExportRequest, namesNobody bool) (export.View, error) {
	d := personal
	if namesNobody {
		d = anonymous
	}
	v, err := s.view(ctx, scope, Filter{From: r.From, To: r.To, ProjectID: r.ProjectID, TeamID: r.TeamID, UserID: r.UserID}, d)
	if err != nil {
		return export.View{}, err
	}
	return export.View{Rows: v.rows, From: v.From.midnight, To: v.To.midnight}, nil
}

// Mount adds the routes.
func (e *Exports) Mount(r *router.Router) {
	r.POST("/api/exports", auth.Route(e.auth, fasthttp.StatusAccepted, e.postExport))
	r.GET("/api/exports", auth.Route(e.auth, fasthttp.StatusOK, e.getExports))
	r.GET("/api/exports/{id}", auth.Route(e.auth, fasthttp.StatusOK, e.getExport))
	r.DELETE("/api/exports/{id}", auth.Route(e.auth, fasthttp.StatusNoContent, e.deleteExport))
	r.GET("/api/exports/{id}/file", problem.Handle(e.getFile))
}

func (e *Exports) postExport(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (Export, error) {
	in, err := api.Body[ExportRequest](req)
	if err != nil {
		return Export{}, err
	}
	x, err := e.Create(ctx, scope, in)
	if err != nil {
		return Export{}, err
	}
	req.Response.Header.Set(fasthttp.HeaderLocation, "/api/exports/"+x.ID)
	return x, nil
}

func (e *Exports) getExports(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (*paging.List[Export], error) {
	page, err := api.PageOf(req)
	if err != nil {
		return nil, err
	}
	return e.List(ctx, scope, page)
}

func (e *Exports) getExport(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (Export, error) {
	return e.Get(ctx, scope, api.PathValue(req, "id"))
}

func (e *Exports) deleteExport(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (struct{}, error) {
	return struct{}{}, e.Delete(ctx, scope, api.PathValue(req, "id"))
}

func (e *Exports) getFile(req *fasthttp.RequestCtx) error {
	req.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	scope, err := e.auth.FromRequest(req)
	if err != nil {
		return err
	}
	ctx, cancel := auth.Context(req)
	defer cancel()
	file, err := e.Open(ctx, scope, api.PathValue(req, "id"))
	if err != nil {
		return err
	}
	file.Send(req)
	return nil
}

// ExportFile is a completed export's content.
type ExportFile struct {
	Name, ContentType string
	Size              int64
	content           io.ReadCloser
}

// Open checks that the caller may still read all that a completed export holds,
// and audits the download. The caller must then Send the file.
func (e *Exports) Open(ctx context.Context, scope *tenant.Scope, id string) (*ExportFile, error) {
	f, err := e.files.Open(ctx, scope, id)
	if err != nil {
		return nil, err
	}
	return &ExportFile{Name: f.Name, ContentType: f.ContentType, Size: f.Size, content: f}, nil
}

// Send makes the file the reply to req. It is streamed once the handler has returned.
func (f *ExportFile) Send(req *fasthttp.RequestCtx) {
	req.SetContentType(f.ContentType)
	req.Response.Header.Set(fasthttp.HeaderContentDisposition, `attachment; filename="`+f.Name+`"`)
	req.Response.Header.Set(fasthttp.HeaderXContentTypeOptions, "nosniff")
	req.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	req.SetBodyStream(&download{ReadCloser: f.content, conn: req.Conn()}, int(f.Size))
}

// downloadStall is how long a client may go without reading, while it holds one of the
// few places for downloads.
const downloadStall = time.Minute

// download is the body of a reply. The server closes it, however the reply ends.
type download struct {
	io.ReadCloser
	conn net.Conn
}

// Read moves the write deadline on, since the server's covers a whole reply.
func (d *download) Read(p []byte) (int, error) {
	if err := d.conn.SetWriteDeadline(time.Now().Add(downloadStall)); err != nil {
		return 0, err
	}
	// The handler has returned, so nothing else would recover from a panic.
	var n int
	err := guard.Run(func() (err error) {
		n, err = d.ReadCloser.Read(p)
		return err
	})
	return n, err
}
