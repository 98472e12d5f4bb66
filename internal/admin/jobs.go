package admin

import (
	"context"
	"encoding/json"
	"time"

	"sluice/internal/job"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

// Job is an erasure, a run of retention or the like, and how far it has come.
type Job struct {
	ID string `json:"id"`
	// Kind is erasure, retention, audit_archive or tiers.
	Kind string `json:"kind"`
	// What an erasure takes: user, project, organization, or events with their dates.
	What string `json:"what,omitempty"`
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	// Status is pending, running or completed. One that fails is tried again, and counts Failures.
	Status     string     `json:"status"`
	Progress   float64    `json:"progress"`
	Step       string     `json:"step,omitempty"`
	Failures   int        `json:"failures"`
	CreatedAt  time.Time  `json:"createdAt"`
	FinishedAt *time.Time `json:"finishedAt"`
}

func jobOf(j job.Job) Job {
	var e tenant.Erasure
	_ = json.Unmarshal(j.Input, &e) // if a newer version wrote it, the job shows without What and the dates
	return Job{
		ID:         j.ID,
		Kind:       j.Kind,
		What:       e.What,
		From:       e.From,
		To:         e.To,
		Status:     j.Status,
		Progress:   j.Progress,
		Step:       j.Step,
		Failures:   j.Failures,
		CreatedAt:  j.CreatedAt,
		FinishedAt: j.FinishedAt,
	}
}

func jobsOf(stored *paging.List[job.Job], err error) (*paging.List[Job], error) {
	if err != nil {
		return nil, err
	}
	list := &paging.List[Job]{Items: make([]Job, len(stored.Items)), NextCursor: stored.NextCursor}
	for i, j := range stored.Items {
		list.Items[i] = jobOf(j)
	}
	return list, nil
}

// Jobs lists the organization's jobs, newest first.
func (s *Service) Jobs(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[Job], error) {
	if err := scope.Require(tenant.ManageData); err != nil {
		return nil, err
	}
	return jobsOf(s.store.Jobs.OfOrganization(ctx, scope.Org.Num, page))
}

// InstallationJobs lists the jobs that belong to no organization, newest first.
func (s *Service) InstallationJobs(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[Job], error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return nil, err
	}
	return jobsOf(s.store.Jobs.OfInstallation(ctx, page))
}

// Job returns a job that the caller may list.
func (s *Service) Job(ctx context.Context, scope *tenant.Scope, id string) (Job, error) {
	if err := scope.Require(tenant.ManageData); err != nil {
		return Job{}, err
	}
	j, err := s.store.Jobs.Find(ctx, scope.Org.Num, scope.Can(tenant.ManageInstallation), id)
	return jobOf(j), err
}

// OrganizationDeletion returns the job that deletes an organization to anyone who knows
// its id, as those who asked for it can no longer sign in. It tells only
// how far it has come.
func (s *Service) OrganizationDeletion(ctx context.Context, id string) (Job, error) {
	j, err := s.store.Jobs.OrganizationDeletion(ctx, id)
	return jobOf(j), err
}
