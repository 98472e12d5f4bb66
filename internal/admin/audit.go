package admin

import (
	"context"
	"encoding/base64"
	"regexp"
	"strings"
	"time"

	"sluice/internal/audit"
	"sluice/internal/lib/calendar"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// AuditFilter narrows the audit log. Its fields are as a caller wrote them, and optional.
type AuditFilter struct {
	// UserID is who acted. Entries outlive members, so an unknown id is no error.
	UserID, Action, EntityType, EntityID string
	// From and To are RFC 3339 timestamps, or dates in the organization's time
	// zone. Both are included.
	From, To string
}

// Audit lists what was done in the organization, newest first. Entries that are
// added meanwhile do not shift the later pages.
func (s *Service) Audit(ctx context.Context, scope *tenant.Scope, f AuditFilter, page paging.Page) (*paging.List[audit.Entry], error) {
	if err := scope.Require(tenant.ReadAudit); err != nil {
		return nil, err
	}
	q, err := f.query(scope.Org.Location)
	if err != nil {
		return nil, err
	}
	if page.Cursor != "" {
		at, id, err := parseAuditCursor(page.Cursor)
		if err != nil {
			return nil, err
		}
		if q.Before.IsZero() || at.Before(q.Before) {
			q.Before, q.BeforeID = at, id
		}
	}
	q.Limit = page.Size() + 1
	q.OtherOrganizations = scope.Can(tenant.ManageInstallation)
	entries, err := s.store.Audit.Entries(ctx, scope.Org.Num, q)
	if err != nil {
		return nil, err
	}
	return paging.NewList(page, entries, auditCursor), nil
}

var uuidPattern = regexp.MustCompile(`^(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

func (f AuditFilter) query(zone *time.Location) (audit.Query, error) {
	q := audit.Query{UserID: f.UserID, Action: f.Action, EntityType: f.EntityType, EntityID: f.EntityID}
	if err := textParameter("action", &q.Action); err != nil {
		return q, err
	}
	if err := textParameter("entityType", &q.EntityType); err != nil {
		return q, err
	}
	if err := textParameter("entityId", &q.EntityID); err != nil {
		return q, err
	}
	if q.UserID != "" && !uuidPattern.MatchString(q.UserID) {
		return q, refusal.InvalidParameter("userId %.64q is not a user's id; GET /api/users lists them", q.UserID)
	}
	if uuidPattern.MatchString(q.EntityID) {
		q.EntityID = strings.ToLower(q.EntityID)
	}
	var err error
	q.From, _, err = auditSpan("from", f.From, zone)
	if err != nil {
		return q, err
	}
	_, q.Before, err = auditSpan("to", f.To, zone)
	if err != nil {
		return q, err
	}
	if f.To != "" && !q.From.Before(q.Before) {
		return q, refusal.InvalidParameter("from %.64q is after to %.64q", f.From, f.To)
	}
	return q, nil
}

// auditSpan reads a parameter that names a day or a microsecond. It returns its first
// instant and the first after it, or zero times for an empty text.
func auditSpan(name, text string, zone *time.Location) (start, end time.Time, err error) {
	if text == "" {
		return start, end, nil
	}
	if day, err := time.Parse(time.DateOnly, text); err == nil {
		return dayStart(day, zone), dayStart(day.AddDate(0, 0, 1), zone), nil
	}
	// An offset's plus sign, left unescaped in a URL, arrives as a space.
	start, err = time.Parse(time.RFC3339, strings.ReplaceAll(text, " ", "+"))
	if err != nil {
		return start, end, refusal.InvalidParameter("%s %.64q is neither a date like 2026-03-02 nor a timestamp like 2026-03-02T09:00:00Z", name, text)
	}
	return start, start.Add(time.Microsecond), nil
}

func dayStart(date time.Time, zone *time.Location) time.Time {
	return time.Unix(calendar.FirstSecond(date, zone), 0)
}

func auditCursor(e audit.Entry) string {
	return base64.RawURLEncoding.EncodeToString([]byte(e.Timestamp.Format(time.RFC3339Nano) + " " + e.ID))
}

func parseAuditCursor(cursor string) (at time.Time, id string, err error) {
	text, decodeErr := base64.RawURLEncoding.DecodeString(cursor)
	stamp, id, _ := strings.Cut(string(text), " ")
	at, parseErr := time.Parse(time.RFC3339, stamp)
	if decodeErr != nil || parseErr != nil || !uuidPattern.MatchString(id) {
		return at, "", refusal.InvalidParameter("cursor %.64q is not a nextCursor of the audit log", cursor)
	}
	return at, id, nil
}
