package admin

import (
	"cmp"
	"context"
	"strings"
	"time"

	"sluice/internal/job"
	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// queued passes on a job that a change has queued.
func (s *Service) queued(ctx context.Context, j job.Job, err error) (Job, error) {
	if err := s.applied(ctx, err); err != nil {
		return Job{}, err
	}
	return jobOf(j), nil
}

// EraseUser takes away all that the organization holds of a member who holds no
// more than the caller. It cannot be undone.
func (s *Service) EraseUser(ctx context.Context, scope *tenant.Scope, id string) (Job, error) {
	j, err := s.store.EraseUser(ctx, scope, id)
	return s.queued(ctx, j, err)
}

// EventRange is a user's or a device's events, on dates that are both included.
type EventRange struct {
	UserID    string `json:"userId"`
	DeviceID  string `json:"deviceId"`
	ProjectID string `json:"projectId"`
	From      string `json:"from"`
	To        string `json:"to"`
}

// CheckEventRange gives the error that DeleteEvents would for its input.
func (s *Service) CheckEventRange(ctx context.Context, scope *tenant.Scope, in EventRange) error {
	_, _, err := s.eventRange(ctx, scope, in)
	return err
}

func (s *Service) eventRange(ctx context.Context, scope *tenant.Scope, in EventRange) (e tenant.Erasure, device *tenant.DeviceInfo, err error) {
	if err := scope.Require(tenant.ManageData); err != nil {
		return e, nil, err
	}
	if (strings.TrimSpace(in.UserID) == "") == (strings.TrimSpace(in.DeviceID) == "") {
		return e, nil, refusal.InvalidField("give either userId or deviceId")
	}
	e.From, e.To = strings.TrimSpace(in.From), strings.TrimSpace(in.To)
	from, fromErr := calendar.Parse("from", e.From)
	to, toErr := calendar.Parse("to", e.To)
	if err := cmp.Or(fromErr, toErr); err != nil {
		return e, nil, err
	}
	if to.Before(from) {
		return e, nil, refusal.InvalidField("from (%s) is after to (%s)", e.From, e.To)
	}
	e.Start, e.End = uint32(calendar.FirstSecond(from, scope.Org.Location)), uint32(calendar.FirstSecond(to.AddDate(0, 0, 1), scope.Org.Location))
	firstOpen := time.Unix(int64(scope.Org.FirstOpenDay)*24*3600, 0).UTC()
	if to.Before(firstOpen) {
		return e, nil, refusal.InvalidField("to (%s) is before %s, the first day whose events have not expired; older summaries go only with an erasure",
			e.To, firstOpen.Format(time.DateOnly))
	}
	// The first open day also has what a new zone would have moved onto a closed one.
	if !from.After(firstOpen) {
		e.Start = scope.Org.ExpiredBefore
	}
	if e.Project, err = s.projectOr(ctx, scope, strings.TrimSpace(in.ProjectID), 0); err != nil || strings.TrimSpace(in.DeviceID) == "" {
		return e, nil, err
	}
	found, err := s.store.DeviceByID(ctx, scope, strings.TrimSpace(in.DeviceID))
	return e, &found, err
}

// DeleteEvents deletes a range of events, which may then be sent again.
func (s *Service) DeleteEvents(ctx context.Context, scope *tenant.Scope, in EventRange) (Job, error) {
	e, device, err := s.eventRange(ctx, scope, in)
	if err != nil {
		return Job{}, err
	}
	j, err := s.store.DeleteEvents(ctx, scope, strings.TrimSpace(in.UserID), device, e)
	return s.queued(ctx, j, err)
}

// DeleteProject deletes one other than the default, with its keys, devices and events.
func (s *Service) DeleteProject(ctx context.Context, scope *tenant.Scope, id string) (Job, error) {
	if err := cmp.Or(scope.Require(tenant.ManageData), scope.Require(tenant.ManageProjects)); err != nil {
		return Job{}, err
	}
	j, err := s.store.DeleteProject(ctx, scope, id)
	return s.queued(ctx, j, err)
}

// DeleteOrganization deletes the caller's, with all beneath it.
func (s *Service) DeleteOrganization(ctx context.Context, scope *tenant.Scope) (Job, error) {
	if err := cmp.Or(scope.Require(tenant.ManageData), scope.Require(tenant.ManageOrganization)); err != nil {
		return Job{}, err
	}
	j, err := s.store.DeleteOrganization(ctx, scope, scope.Org.ID)
	return s.queued(ctx, j, err)
}

// DeleteAnyOrganization is DeleteOrganization for the operator.
func (s *Service) DeleteAnyOrganization(ctx context.Context, scope *tenant.Scope, id string) (Job, error) {
	if err := scope.Require(tenant.ManageInstallation); err != nil {
		return Job{}, err
	}
	j, err := s.store.DeleteOrganization(ctx, scope, id)
	return s.queued(ctx, j, err)
}
