package admin

import (
	"context"
	"strings"
	"time"

	"sluice/internal/job"
	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// queued is applied for a change that has queued a job.
func (s *Service) queued(ctx context.Context, j job.Job, err error) (Job, error) {
	if err := s.applied(ctx, err); err != nil {
		return Job{}, err
	}
	return jobOf(j), nil
}

// EraseUser queues the erasure of all that the organization has about a member, whose role
// may allow no more than the caller's. It cannot be undone.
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

// eventRange checks in, and turns it into what to erase. device is nil for a user's events.
func (s *Service) eventRange(ctx context.Context, scope *tenant.Scope, in EventRange) (e tenant.Erasure, device *tenant.DeviceInfo, err error) {
	if err := scope.Require(tenant.ManageData); err != nil {
		return e, nil, err
	}
	userID := strings.TrimSpace(in.UserID)
	deviceID := strings.TrimSpace(in.DeviceID)
	if (userID == "") == (deviceID == "") {
		return e, nil, refusal.InvalidField("give either userId or deviceId")
	}
	e, err = erasureOfDays(scope.Org, strings.TrimSpace(in.From), strings.TrimSpace(in.To))
	if err != nil {
		return e, nil, err
	}
	e.Project, err = s.projectOr(ctx, scope, strings.TrimSpace(in.ProjectID), 0)
	if err != nil || deviceID == "" {
		return e, nil, err
	}
	found, err := s.store.DeviceByID(ctx, scope, deviceID)
	return e, &found, err
}

// erasureOfDays checks two dates, and finds the seconds that they cover in the organization's
// time zone. A day is closed once its events have expired, and its summary then stays as it is.
func erasureOfDays(org *tenant.Org, firstDay, lastDay string) (tenant.Erasure, error) {
	e := tenant.Erasure{From: firstDay, To: lastDay}
	from, err := calendar.Parse("from", e.From)
	if err != nil {
		return e, err
	}
	to, err := calendar.Parse("to", e.To)
	if err != nil {
		return e, err
	}
	if to.Before(from) {
		return e, refusal.BadValue("from", "(%s) is after to (%s)", e.From, e.To)
	}
	firstOpen := time.Unix(int64(org.FirstOpenDay)*24*3600, 0).UTC()
	if to.Before(firstOpen) {
		return e, refusal.BadValue("to", "(%s) is before %s, the first day whose events have not expired; older summaries go only with an erasure",
			e.To, firstOpen.Format(time.DateOnly))
	}
	e.Start = uint32(calendar.FirstSecond(from, org.Location))
	e.End = uint32(calendar.FirstSecond(to.AddDate(0, 0, 1), org.Location))
	if !from.After(firstOpen) {
		// After a change of time zone, the first open day also holds the events that
		// would have moved onto a closed day.
		e.Start = org.ExpiredBefore
	}
	return e, nil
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

// DeleteProject deletes a project other than the default, with its keys, devices and events.
func (s *Service) DeleteProject(ctx context.Context, scope *tenant.Scope, id string) (Job, error) {
	if err := MayDeleteProject(scope); err != nil {
		return Job{}, err
	}
	j, err := s.store.DeleteProject(ctx, scope, id)
	return s.queued(ctx, j, err)
}

// DeleteOrganization deletes the caller's organization, with all that is in it.
func (s *Service) DeleteOrganization(ctx context.Context, scope *tenant.Scope) (Job, error) {
	if err := MayDeleteOrganization(scope); err != nil {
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
