package query

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/lib/guard"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/rollup"
	"sluice/internal/store/warehouse"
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
	params, err := q.params()
	if err != nil {
		return nil, err
	}
	list := &SessionList{}
	both, ctx := guard.WithContext(ctx)
	both.Go(func() (err error) {
		list.List, err = s.sessionPage(ctx, scope, v, maps.Clone(params), q.Page)
		return err
	})
	both.Go(func() error {
		current, previous, err := compared(ctx, v, func(ctx context.Context, v view) (*SessionCount, error) {
			count, err := s.countSessions(ctx, v, params)
			return &count, err
		})
		if err == nil {
			list.SessionCount, list.Previous = *current, previous
		}
		return err
	})
	return list, both.Wait()
}

func (q SessionQuery) params() (warehouse.Params, error) {
	statuses := []string{"", "Active", "Idle", "Completed"}
	i := slices.IndexFunc(statuses, func(s string) bool { return strings.EqualFold(s, q.Status) })
	if i < 0 {
		return nil, refusal.InvalidParameter("status %.64q is not Active, Idle or Completed", q.Status)
	}
	params := statusParams()
	params["status"], params["deviceId"] = statuses[i], hexText(q.DeviceID)
	return params, checkLength("deviceId", q.DeviceID, maxNameBytes)
}

const matchingSessionSQL = inView + ` AND marked
  AND ({status:String} = '' OR ` + statusSQL + ` = {status:String})
  AND ({deviceId:String} = '' OR device = unhex({deviceId:String}))`

// FINAL is slow over a year of sessions. So one statement finds who has the newest
// matching rows, replaced or not, and a second reads just those users with FINAL.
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

type foundSession struct {
	key recordKey
	Session
}

// findSessions returns the first sessions that come after a key, up to limit.
func (s *Service) findSessions(ctx context.Context, v view, params warehouse.Params, after recordKey, limit int) (found []foundSession, err error) {
	for copies := limit + 16; len(found) < limit; copies *= 8 {
		after.bind("after", params)
		params["copies"], params["limit"] = strconv.Itoa(copies), strconv.Itoa(limit-len(found))
		var since int64
		var users []uint32
		err := s.read(ctx, v, sessionOwnersSQL, params, func(row warehouse.Row) error {
			users = append(users, 0)
			return row.Scan(&since, &users[len(users)-1])
		})
		if err != nil || len(users) == 0 {
			return found, err
		}
		exhausted := len(users) < copies
		slices.Sort(users)
		params["since"], params["found"] = strconv.FormatInt(since, 10), warehouse.List(slices.Compact(users))
		err = s.read(ctx, v, sessionPageSQL, params, func(row warehouse.Row) (err error) {
			var f foundSession
			f.Session, err = scanSession(row, &f.key.project, &f.key.user)
			f.key.millis, f.key.id = f.StartTime.UnixMilli(), f.ID
			found = append(found, f)
			return err
		})
		if err != nil || exhausted {
			return found, err
		}
		after = recordKey{millis: since - 1, project: math.MaxUint32}
	}
	return found, nil
}

func (s *Service) sessionPage(ctx context.Context, scope *tenant.Scope, v view, params warehouse.Params, page paging.Page) (list paging.List[UserSession], err error) {
	after, err := parseRecordKey(page.Cursor, "sessions")
	if err != nil {
		return list, err
	}
	found, err := s.findSessions(ctx, v, params, after, page.Size()+1)
	if err != nil {
		return list, fmt.Errorf("list sessions: %w", err)
	}
	sessions := paging.NewList(page, found, func(f foundSession) string { return f.key.cursor("sessions") })
	var o owners
	for _, f := range sessions.Items {
		o.add(f.key.user, f.DeviceID)
	}
	if err := s.lookUpOwners(ctx, scope, &o); err != nil {
		return list, err
	}
	list.Items, list.NextCursor = []UserSession{}, sessions.NextCursor
	for _, one := range sessions.Items {
		if m, ok := o.members[one.key.user]; ok {
			list.Items = append(list.Items, UserSession{personOf(m), one.Session, cmp.Or(o.deviceNames[one.DeviceID], one.DeviceID)})
		}
	}
	return list, nil
}

func (s *Service) countSessions(ctx context.Context, v view, params warehouse.Params) (SessionCount, error) {
	count := SessionCount{Period: v.Period}
	if params["status"] == "" && params["deviceId"] == "" { // the summaries have counted them
		t, err := s.table(ctx, sum{view: v, by: rollup.Total})
		if err != nil {
			return count, err
		}
		all, err := figuresOf(t.Find(""))
		count.Total = all.TotalSessions
		return count, err
	}
	const countSQL = `SELECT count() FROM sessions FINAL WHERE ` + matchingSessionSQL
	if err := s.read(ctx, v, countSQL, params, func(row warehouse.Row) error { return row.Scan(&count.Total) }); err != nil {
		return count, fmt.Errorf("count sessions: %w", err)
	}
	return count, nil
}
