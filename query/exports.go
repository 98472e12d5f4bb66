package query

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/export/table"
	"sluice/internal/httpd/api"
	"sluice/internal/httpd/problem"
	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const (
	exportsAtOnce = 2
	exportKeep    = 24 * time.Hour
	// exportVersion is that of a job's input and output.
	exportVersion = 1
)

var exportLimits = job.Limits{File: 16 << 30, Org: 8 << 30}

// ExportRequest asks for a report as a file. Report and Format are required.
// The rest is as in a Filter.
type ExportRequest struct {
	Report    string `json:"report"`
	Format    string `json:"format"`
	From      string `json:"from"`
	To        string `json:"to"`
	ProjectID string `json:"projectId,omitempty"`
	TeamID    string `json:"teamId,omitempty"`
	UserID    string `json:"userId,omitempty"`
}

// Export is a request, with its dates filled in, and how far it has come.
type Export struct {
	ID string `json:"id"`
	ExportRequest
	// Status is pending, running, completed or failed.
	Status string `json:"status"`
	// Progress runs from 0 to 1.
	Progress float64 `json:"progress"`
	// Rows and Bytes are what has been written so far.
	Rows       int64      `json:"rows"`
	Bytes      int64      `json:"bytes"`
	CreatedAt  time.Time  `json:"createdAt"`
	FinishedAt *time.Time `json:"finishedAt"`
	// ExpiresAt is set once the export has completed or failed.
	ExpiresAt *time.Time `json:"expiresAt"`
	// Error says why the export failed.
	Error string `json:"error,omitempty"`
	// FileName and FileURL are set once the export has completed.
	FileName string `json:"fileName,omitempty"`
	FileURL  string `json:"fileUrl,omitempty"`
}

// exportInput is what a job holds of its request.
type exportInput struct {
	Version int `json:"version"`
	ExportRequest
}

// ExportFormats lists the formats' names.
func ExportFormats() []string {
	var names []string
	for _, f := range table.Formats {
		names = append(names, f.Name)
	}
	return names
}

// choices finds the request's report and format.
func (r *ExportRequest) choices() (*exportReport, table.Format, error) {
	var all []*exportReport
	var reports []string
	for i := range exportReports {
		all, reports = append(all, &exportReports[i]), append(reports, exportReports[i].Name)
	}
	all, reports = append(all, &everythingExport), append(reports, Everything.Name)
	report, err := exportChoice("report", r.Report, reports)
	if err != nil {
		return nil, table.Format{}, err
	}
	format, err := exportChoice("format", r.Format, ExportFormats())
	if err != nil {
		return nil, table.Format{}, err
	}
	return all[report], table.Formats[format], nil
}

func exportChoice(field, value string, names []string) (int, error) {
	if value == "" {
		return 0, refusal.MissingField(field)
	}
	i := slices.Index(names, strings.ReplaceAll(strings.ToLower(value), "_", "-"))
	if i < 0 {
		return 0, refusal.InvalidField("%s %.64q is not one of %s", field, value, strings.Join(names, ", "))
	}
	return i, nil
}

func (r *ExportRequest) filter() Filter {
	return Filter{From: r.From, To: r.To, ProjectID: r.ProjectID, TeamID: r.TeamID, UserID: r.UserID}
}

// details describe the request to the audit log.
func (r *ExportRequest) details() map[string]string {
	details := map[string]string{"report": r.Report, "format": r.Format, "from": r.From, "to": r.To}
	for name, id := range map[string]string{"projectId": r.ProjectID, "teamId": r.TeamID, "userId": r.UserID} {
		if id != "" {
			details[name] = id
		}
	}
	return details
}

// Exports writes reports to files in the background. Only its requester sees an export.
type Exports struct {
	reads     *Service
	store     *tenant.Store
	worker    *job.Worker
	downloads downloadSlots
}

// NewExports returns an Exports that is not running yet.
func NewExports(reads *Service) *Exports {
	e := &Exports{reads: reads, store: reads.store, downloads: downloadSlots{byOrg: map[uint32]int{}}}
	e.worker = job.NewWorker(job.Config{Queue: e.store.Jobs, Kind: job.KindExport, AtOnce: exportsAtOnce, Keep: exportKeep, Work: e.write})
	return e
}

// Run works until ctx ends.
func (e *Exports) Run(ctx context.Context) { e.worker.Run(ctx) }

// Create queues an export.
func (e *Exports) Create(ctx context.Context, scope *tenant.Scope, in ExportRequest) (Export, error) {
	if err := e.refuseSenders(ctx, scope); err != nil {
		return Export{}, err
	}
	for _, field := range []*string{&in.Report, &in.Format, &in.From, &in.To, &in.ProjectID, &in.TeamID, &in.UserID} {
		*field = strings.TrimSpace(*field)
	}
	report, format, err := in.choices()
	if err != nil {
		return Export{}, err
	}
	if in.Report, in.Format = report.Name, format.Name; report == &everythingExport {
		err = e.checkEverything(ctx, scope, &in)
	} else {
		var v view
		v, err = e.reads.view(ctx, scope, in.filter(), report.detail)
		in.From, in.To = v.From.String(), v.To.String()
	}
	if err != nil {
		return Export{}, err
	}
	input, err := json.Marshal(exportInput{exportVersion, in})
	if err != nil {
		return Export{}, err
	}
	j, err := e.store.Jobs.Create(ctx, scope.Actor(), job.KindExport, input, in.details())
	if err != nil {
		return Export{}, err
	}
	e.worker.Wake()
	return exportOf(&j)
}

// refuseSenders gives a 403 to a key that only sends.
func (e *Exports) refuseSenders(ctx context.Context, scope *tenant.Scope) error {
	if scope.Kind == tenant.Token {
		return nil
	}
	_, _, err := e.store.Visible(ctx, scope)
	return err
}

func exportOf(j *job.Job) (Export, error) {
	var in exportInput
	if err := json.Unmarshal(j.Input, &in); err != nil {
		return Export{}, fmt.Errorf("read export %s: %w", j.ID, err)
	}
	if in.Version != exportVersion {
		return Export{}, fmt.Errorf("export %s is of version %d, but this sluice knows only %d", j.ID, in.Version, exportVersion)
	}
	x := Export{
		ID: j.ID, ExportRequest: in.ExportRequest, Status: j.Status, Progress: j.Progress, Rows: j.Rows, Bytes: j.Bytes,
		CreatedAt: j.CreatedAt, FinishedAt: j.FinishedAt, ExpiresAt: j.ExpiresAt, Error: j.Error,
	}
	if j.Status == job.Completed {
		// Every part of the name was checked against a list, or is a date.
		x.FileName = fmt.Sprintf("sluice-%s-%s-to-%s.%s", in.Report, in.From, in.To, in.Format)
		if in.Report == Everything.Name {
			x.FileName = fmt.Sprintf("sluice-everything-%s.zip", j.CreatedAt.UTC().Format(time.DateOnly))
		}
		x.FileURL = "/api/exports/" + j.ID + "/file"
	}
	return x, nil
}

// List returns the caller's own exports, newest first.
func (e *Exports) List(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[Export], error) {
	if err := e.refuseSenders(ctx, scope); err != nil {
		return nil, err
	}
	jobs, err := e.store.Jobs.List(ctx, scope.Actor(), job.KindExport, page)
	if err != nil {
		return nil, err
	}
	list := &paging.List[Export]{Items: make([]Export, len(jobs.Items)), NextCursor: jobs.NextCursor}
	for i := range jobs.Items {
		if list.Items[i], err = exportOf(&jobs.Items[i]); err != nil {
			return nil, err
		}
	}
	return list, nil
}

// Get returns one of the caller's own exports.
func (e *Exports) Get(ctx context.Context, scope *tenant.Scope, id string) (Export, error) {
	_, x, err := e.find(ctx, scope, id)
	return x, err
}

func (e *Exports) find(ctx context.Context, scope *tenant.Scope, id string) (*job.Job, Export, error) {
	if err := e.refuseSenders(ctx, scope); err != nil {
		return nil, Export{}, err
	}
	j, err := e.store.Jobs.Get(ctx, scope.Actor(), job.KindExport, id)
	if err != nil {
		return nil, Export{}, err
	}
	x, err := exportOf(&j)
	return &j, x, err
}

// Delete cancels one of the caller's own exports, or deletes its file.
func (e *Exports) Delete(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := e.refuseSenders(ctx, scope); err != nil {
		return err
	}
	return e.store.Jobs.Delete(ctx, scope.Actor(), job.KindExport, id)
}

// Mount adds the routes.
func (e *Exports) Mount(r *router.Router) {
	gate := e.reads.auth
	r.POST("/api/exports", auth.Route(gate, fasthttp.StatusAccepted, e.postExport))
	r.GET("/api/exports", auth.Route(gate, fasthttp.StatusOK, e.getExports))
	r.GET("/api/exports/{id}", auth.Route(gate, fasthttp.StatusOK, e.getExport))
	r.DELETE("/api/exports/{id}", auth.Route(gate, fasthttp.StatusNoContent, e.deleteExport))
	r.GET("/api/exports/{id}/file", problem.Handle(e.getFile))
}

func (e *Exports) postExport(ctx context.Context, scope *tenant.Scope, req *fasthttp.RequestCtx) (Export, error) {
	in, err := api.Body[ExportRequest](req)
	if err != nil {
		return Export{}, err
	}
	x, err := e.Create(ctx, scope, in)
	if err == nil {
		req.Response.Header.Set(fasthttp.HeaderLocation, "/api/exports/"+x.ID)
	}
	return x, err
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
	scope, err := e.reads.auth.FromRequest(req)
	if err != nil {
		return err
	}
	ctx, cancel := auth.Context(req)
	defer cancel()
	file, err := e.Open(ctx, scope, api.PathValue(req, "id"))
	if err == nil {
		file.Send(req)
	}
	return err
}
