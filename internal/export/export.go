// Package export writes reports to files, in background jobs.
//
// Only its requester sees an export, and it holds only the people whom they may read.
// Their rights are checked three times: when they ask, when the job runs, and when they
// download the file. The file is kept in Postgres, so any process can send it.
//
// This package knows no HTTP. Package query has the routes, and tells it who may read what.
package export

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"sluice/internal/export/table"
	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

const (
	exportsAtOnce = 2
	exportKeep    = 24 * time.Hour
	// exportVersion is that of a job's input and output.
	exportVersion = 1
)

var exportLimits = job.Limits{File: 16 << 30, Org: 8 << 30}

// Request asks for a report as a file. Report and Format are required.
// The rest is as in a Filter.
type Request struct {
	Report    string `json:"report"`
	Format    string `json:"format"`
	From      string `json:"from"`
	To        string `json:"to"`
	ProjectID string `json:"projectId,omitempty"`
	TeamID    string `json:"teamId,omitempty"`
	UserID    string `json:"userId,omitempty"`
}

// ExportRequest gives the field that Export embeds its released name.
type ExportRequest = Request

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

// Formats lists the formats' names.
func Formats() []string {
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
	format, err := exportChoice("format", r.Format, Formats())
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

// Config holds what a Service needs. Every field is required.
type Config struct {
	Store     *tenant.Store
	Warehouse *warehouse.DB
	// View checks a request's dates and filters against its caller's rights, as for any
	// other read. anonymous says that the report names nobody.
	View func(ctx context.Context, scope *tenant.Scope, r Request, anonymous bool) (View, error)
}

// View is the data that a request covers.
type View struct {
	Rows warehouse.Scope
	// From and To are its first and last day, each as midnight in UTC.
	From, To time.Time
}

// Service queues exports, writes them and opens their files. It is safe for concurrent use.
type Service struct {
	store     *tenant.Store
	warehouse *warehouse.DB
	view      func(ctx context.Context, scope *tenant.Scope, r Request, anonymous bool) (View, error)

	worker    *job.Worker
	downloads downloadSlots
}

// New returns a Service that is not running yet.
func New(c Config) *Service {
	s := &Service{store: c.Store, warehouse: c.Warehouse, view: c.View}
	s.worker = job.NewWorker(job.Config{Queue: s.store.Jobs, Kind: job.KindExport, AtOnce: exportsAtOnce, Keep: exportKeep, Work: s.write})
	return s
}

// Run works until ctx ends.
func (e *Service) Run(ctx context.Context) { e.worker.Run(ctx) }

// Create queues an export.
func (e *Service) Create(ctx context.Context, scope *tenant.Scope, in ExportRequest) (Export, error) {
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
		var v View
		v, err = e.view(ctx, scope, in, report.anonymous)
		in.From, in.To = v.From.Format(time.DateOnly), v.To.Format(time.DateOnly)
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
func (e *Service) refuseSenders(ctx context.Context, scope *tenant.Scope) error {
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
func (e *Service) List(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[Export], error) {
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
func (e *Service) Get(ctx context.Context, scope *tenant.Scope, id string) (Export, error) {
	_, x, err := e.find(ctx, scope, id)
	return x, err
}

func (e *Service) find(ctx context.Context, scope *tenant.Scope, id string) (*job.Job, Export, error) {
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
func (e *Service) Delete(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := e.refuseSenders(ctx, scope); err != nil {
		return err
	}
	return e.store.Jobs.Delete(ctx, scope.Actor(), job.KindExport, id)
}
