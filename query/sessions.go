package query

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary/session"
	"sluice/internal/tenant"
)

// SessionQuery narrows a list of sessions. Its fields are as a caller wrote them, and optional.
type SessionQuery struct {
	// Status is Active, Idle or Completed, in any case.
	Status, DeviceID string
	paging.Page
}

// UserSession is a session, with whose it is.
type UserSession struct {
	Person
	Session
	DeviceName string `json:"deviceName"`
}

// SessionList is a page of sessions, newest first.
type SessionList struct {
	paging.List[UserSession]
	SessionCount
	// Previous is nil unless the filter asks for a comparison.
	Previous *SessionCount `json:"previous,omitempty"`
}

// SessionCount is how many of a period's sessions match, on all pages.
type SessionCount struct {
	Period
	Total uint64 `json:"total"`
}

// Sessions lists the sessions that began in the period.
func (s *Service) Sessions(ctx context.Context, scope *tenant.Scope, f Filter, q SessionQuery) (*SessionList, error) {
	v, err := s.view(ctx, scope, f, personal)
	if err != nil {
		return nil, err
	}
	match, err := q.check()
	if err != nil {
		return nil, err
	}
	// The page and the count are given the same moment, so they agree on every status.
	params := warehouse.Params{"status": match.Status, "deviceId": hexText(match.DeviceID)}
	session.BindStatus(params)

	list := &SessionList{}
	both, ctx := guard.WithContext(ctx)
	both.Go(func() error {
		page, err := s.sessionPage(ctx, scope, v, params, q.Page)
		if err != nil {
			return err
		}
		list.List = *page
		return nil
	})
	both.Go(func() error {
		current, previous, err := compared(ctx, v, func(ctx context.Context, v view) (*SessionCount, error) {
			if match.Status == "" && match.DeviceID == "" {
				return s.countAllSessions(ctx, v)
			}
			return s.countMatchingSessions(ctx, v, params)
		})
		if err != nil {
			return err
		}
		list.SessionCount = *current
		list.Previous = previous
		return nil
	})
	err = both.Wait()
	return list, err
}

// check returns the query with its status spelled as SQL gives it.
func (q SessionQuery) check() (SessionQuery, error) {
	if q.Status != "" {
		i := slices.IndexFunc(session.Statuses, func(s string) bool { return strings.EqualFold(s, q.Status) })
		if i < 0 {
			return q, refusal.InvalidParameter("status %.64q is not Active, Idle or Completed", q.Status)
		}
		q.Status = session.Statuses[i]
	}
	return q, checkLength("deviceId", q.DeviceID, maxNameBytes)
}

const matchingSessionSQL = sessionsInView + `
  AND ({status:String} = '' OR ` + session.StatusSQL + ` = {status:String})
  AND ({deviceId:String} = '' OR device = unhex({deviceId:String}))`

// countAllSessions asks the summaries, which have counted them already.
func (s *Service) countAllSessions(ctx context.Context, v view) (*SessionCount, error) {
	sums, err := s.sum(ctx, sumQuery{view: v, by: rollup.Total})
	if err != nil {
		return nil, err
	}
	all, err := figuresOf(sums.total(v.rows.Org, wholePeriod))
	if err != nil {
		return nil, err
	}
	return &SessionCount{Period: v.Period, Total: all.TotalSessions}, nil
}

func (s *Service) countMatchingSessions(ctx context.Context, v view, params warehouse.Params) (*SessionCount, error) {
	const countSQL = `SELECT count() FROM sessions FINAL WHERE ` + matchingSessionSQL
	count := &SessionCount{Period: v.Period}
	err := s.read(ctx, v, countSQL, params, func(row warehouse.Row) error { return row.Scan(&count.Total) })
	if err != nil {
		return nil, fmt.Errorf("count sessions: %w", err)
	}
	return count, nil
}

// sessionPage finds a page of matching sessions, and names their users and devices.
func (s *Service) sessionPage(
	ctx context.Context, scope *tenant.Scope, v view, params warehouse.Params, page paging.Page,
) (*paging.List[UserSession], error) {
	after, err := parseRecordKey(page.Cursor, "sessions")
	if err != nil {
		return nil, err
	}
	found, err := s.findSessions(ctx, v, params, after, page.Size()+1)
	if err != nil {
		return nil, fmt.Errorf("list sessions: %w", err)
	}
	sessions := paging.NewList(page, found, func(f foundSession) string { return f.key.cursor("sessions") })

	var users []uint32
	var devices []string
	for _, f := range sessions.Items {
		users = append(users, f.key.user)
		devices = append(devices, f.DeviceID)
	}
	o, err := s.lookUpOwners(ctx, scope, users, devices)
	if err != nil {
		return nil, err
	}
	list := &paging.List[UserSession]{Items: []UserSession{}, NextCursor: sessions.NextCursor}
	for _, f := range sessions.Items {
		if m, ok := o.members[f.key.user]; ok {
			list.Items = append(list.Items, UserSession{Person: personOf(m), Session: f.Session, DeviceName: o.deviceName(f.DeviceID)})
		}
	}
	return list, nil
}

var (
	sessionOwnersSQL = `
SELECT toUnixTimestamp64Milli(began_at), user
FROM sessions
WHERE ` + matchingSessionSQL + ` AND began_at <= fromUnixTimestamp64Milli({afterMillis:Int64}, 'UTC')
ORDER BY began_at DESC
LIMIT {copies:UInt32} WITH TIES`

	sessionPageSQL = `
SELECT project, user, ` + sessionSQL + `
FROM sessions FINAL
PREWHERE user IN {found:Array(UInt32)}
WHERE ` + matchingSessionSQL + ` AND toUnixTimestamp64Milli(began_at) >= {since:Int64}
  AND (toUnixTimestamp64Milli(began_at), project, user, session) < ` + recordKeySQL("after") + `
ORDER BY began_at DESC, project DESC, user DESC, session DESC
LIMIT {limit:UInt32}`
)

const (
	// spareCopies lets the first round fill a page although a few of its rows are replaced.
	spareCopies = 16
	// copiesGrowth keeps the rounds few where most rows are.
	copiesGrowth = 8
)

type foundSession struct {
	key recordKey
	Session
}

// findSessions returns the first sessions that come after a key, up to limit.
//
// A session has a copy for each time that it was rewritten, until ClickHouse merges them.
// FINAL leaves out the replaced ones, but is slow over a year of sessions. So the search
// goes in rounds of two statements. The first finds who has the newest matching copies,
// replaced or not, and the second reads just those users with FINAL. If that leaves the
// page short, the next round goes on from the oldest of those copies.
func (s *Service) findSessions(ctx context.Context, v view, params warehouse.Params, after recordKey, limit int) ([]foundSession, error) {
	params = maps.Clone(params) // the count reads the original meanwhile
	var found []foundSession
	for copies := limit + spareCopies; len(found) < limit; copies *= copiesGrowth {
		after.bind("after", params)
		params["copies"] = strconv.Itoa(copies)
		params["limit"] = strconv.Itoa(limit - len(found))

		var oldest int64
		var users []uint32
		err := s.read(ctx, v, sessionOwnersSQL, params, func(row warehouse.Row) error {
			var user uint32
			err := row.Scan(&oldest, &user)
			users = append(users, user)
			return err
		})
		if err != nil || len(users) == 0 {
			return found, err
		}
		exhausted := len(users) < copies

		slices.Sort(users)
		params["found"] = warehouse.List(slices.Compact(users))
		params["since"] = strconv.FormatInt(oldest, 10)
		err = s.read(ctx, v, sessionPageSQL, params, func(row warehouse.Row) error {
			var project, user uint32
			one, err := scanSession(row, &project, &user)
			key := recordKey{millis: one.StartTime.UnixMilli(), project: project, user: user, id: one.ID}
			found = append(found, foundSession{key: key, Session: one})
			return err
		})
		if err != nil || exhausted {
			return found, err
		}
		after = olderThan(oldest)
	}
	return found, nil
}
