package query

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"sluice/internal/store/warehouse"
)

// idleAfter is how long an open session stays Active without activity.
const idleAfter = 5 * time.Minute

// Session is one user's sessionId in one project.
type Session struct {
	ID       string `json:"sessionId"`
	DeviceID string `json:"deviceId"`
	// Status is Completed, Idle or Active.
	Status    string    `json:"status"`
	StartTime time.Time `json:"startTime"`
	// EndTime is nil while the session is open.
	EndTime       *time.Time `json:"endTime"`
	LastActiveAt  time.Time  `json:"lastActiveAt"`
	TotalDuration Millis     `json:"totalDuration"`
	Active        Millis     `json:"activeSeconds"`
	TotalAIUsage  Millis     `json:"totalAIUsage"`
}

// sessionSQL lists the columns of sessions that scanSession reads. The status is
// worked out in SQL, so that a filter on it and the answer always agree.
const (
	statusSQL  = `multiIf(ended, 'Completed', toUnixTimestamp64Milli(last_active_at) <= {idleSince:Int64}, 'Idle', 'Active')`
	sessionSQL = `session, device, ` + statusSQL + `, began_at, ended_at, last_active_at, duration_ms, active_ms, ai_ms + extra_ai_ms`
)

// statusParams binds statusSQL.
func statusParams() warehouse.Params {
	return warehouse.Params{"idleSince": strconv.FormatInt(time.Now().Add(-idleAfter).UnixMilli(), 10)}
}

// scanSession reads a row that ends with sessionSQL, and begins with keys.
func scanSession(row warehouse.Row, keys ...any) (one Session, err error) {
	var endTime time.Time
	err = row.Scan(append(keys, &one.ID, &one.DeviceID, &one.Status, &one.StartTime, &endTime, &one.LastActiveAt,
		(*uint64)(&one.TotalDuration), (*uint64)(&one.Active), (*uint64)(&one.TotalAIUsage))...)
	if one.Status == "Completed" {
		one.EndTime = &endTime
	}
	return one, err
}

const recentSessionsSQL = `
SELECT ` + sessionSQL + `
FROM sessions FINAL
WHERE ` + inView + ` AND marked
ORDER BY began_at DESC, project, session
LIMIT 20`

// recentSessions lists the last sessions that began in the view, newest first.
func (s *Service) recentSessions(ctx context.Context, v view) ([]Session, error) {
	sessions := []Session{}
	err := s.read(ctx, v, recentSessionsSQL, statusParams(), func(row warehouse.Row) error {
		one, err := scanSession(row)
		sessions = append(sessions, one)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("list sessions: %w", err)
	}
	return sessions, nil
}
