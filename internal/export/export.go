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
	"time"

	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

const (
	// jobsAtOnce is few, since each export takes one of ClickHouse's threads for minutes.
	// An organization runs one at a time, so with two none can hold up all the others.
	jobsAtOnce = 2
	// keepFiles is how long a finished export, with the personal data in it, is stored.
	keepFiles = 24 * time.Hour
)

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
	s.worker = job.NewWorker(job.Config{Queue: s.store.Jobs, Kind: job.KindExport, AtOnce: jobsAtOnce, Keep: keepFiles, Work: s.write})
	return s
}

// Run writes the queued exports until ctx ends.
func (s *Service) Run(ctx context.Context) { s.worker.Run(ctx) }

// Create queues an export.
func (s *Service) Create(ctx context.Context, scope *tenant.Scope, r Request) (Export, error) {
	if err := s.refuseSenders(ctx, scope); err != nil {
		return Export{}, err
	}
	r, err := s.check(ctx, scope, r)
	if err != nil {
		return Export{}, err
	}
	input, err := json.Marshal(jobInput{Version: jobVersion, Request: r})
	if err != nil {
		return Export{}, err
	}
	j, err := s.store.Jobs.Create(ctx, scope.Actor(), job.KindExport, input, r.auditDetails())
	if err != nil {
		return Export{}, err
	}
	s.worker.Wake()
	return exportOf(&j)
}

// check returns a request as it is stored: with the exact names of its report and its
// format, and with both dates, so that it covers the same days whenever it runs.
func (s *Service) check(ctx context.Context, scope *tenant.Scope, r Request) (Request, error) {
	r.trim()
	report, format, err := r.choices()
	if err != nil {
		return Request{}, err
	}
	r.Report = report.Name
	r.Format = format.Name
	var v View
	if report == everythingReport {
		v.From, v.To, err = s.allDates(ctx, scope, r)
	} else {
		v, err = s.view(ctx, scope, r, report.anonymous)
	}
	if err != nil {
		return Request{}, err
	}
	r.From = v.From.Format(time.DateOnly)
	r.To = v.To.Format(time.DateOnly)
	return r, nil
}

// List returns the caller's own exports, newest first.
func (s *Service) List(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[Export], error) {
	if err := s.refuseSenders(ctx, scope); err != nil {
		return nil, err
	}
	jobs, err := s.store.Jobs.List(ctx, scope.Actor(), job.KindExport, page)
	if err != nil {
		return nil, err
	}
	list := &paging.List[Export]{Items: make([]Export, len(jobs.Items)), NextCursor: jobs.NextCursor}
	for i := range jobs.Items {
		list.Items[i], err = exportOf(&jobs.Items[i])
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// Get returns one of the caller's own exports.
func (s *Service) Get(ctx context.Context, scope *tenant.Scope, id string) (Export, error) {
	j, err := s.findJob(ctx, scope, id)
	if err != nil {
		return Export{}, err
	}
	return exportOf(j)
}

func (s *Service) findJob(ctx context.Context, scope *tenant.Scope, id string) (*job.Job, error) {
	if err := s.refuseSenders(ctx, scope); err != nil {
		return nil, err
	}
	j, err := s.store.Jobs.Get(ctx, scope.Actor(), job.KindExport, id)
	if err != nil {
		return nil, err
	}
	return &j, nil
}

// Delete cancels one of the caller's own exports, or deletes its file.
func (s *Service) Delete(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := s.refuseSenders(ctx, scope); err != nil {
		return err
	}
	return s.store.Jobs.Delete(ctx, scope.Actor(), job.KindExport, id)
}

// refuseSenders refuses a key that only sends. Every role may read something.
func (s *Service) refuseSenders(ctx context.Context, scope *tenant.Scope) error {
	if scope.Kind == tenant.Token {
		return nil
	}
	_, _, err := s.store.Visible(ctx, scope)
	return err
}
