package query

import (
	"context"
	"fmt"
	"time"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary/session"
)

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

// sessionSQL lists the columns of sessions that scanSession reads.
const sessionSQL = `session, device, ` + session.StatusSQL + `,
	began_at, ended_at, last_active_at, duration_ms, active_ms, ai_ms + extra_ai_ms`

// scanSession reads a row whose first columns go to keys, and whose others are sessionSQL.
func scanSession(row warehouse.Row, keys ...any) (Session, error) {
	var s Session
	var endTime time.Time
	err := row.Scan(append(keys, &s.ID, &s.DeviceID, &s.Status, &s.StartTime, &endTime, &s.LastActiveAt,
		(*uint64)(&s.TotalDuration), (*uint64)(&s.Active), (*uint64)(&s.TotalAIUsage))...)
	if s.Status == session.Completed {
		s.EndTime = &endTime
	}
	return s, err
}

// sessionsInView is a condition for the view's sessions. A row is marked once its start
// or its end has been reported. Until then it is only an id that events have named.
const sessionsInView = inView + ` AND marked`

const recentSessionsSQL = `
SELECT ` + sessionSQL + `
FROM sessions FINAL
WHERE ` + sessionsInView + `
ORDER BY began_at DESC, project, session
LIMIT 20`

// recentSessions lists the last sessions that began in the view, newest first.
func (s *Service) recentSessions(ctx context.Context, v view) ([]Session, error) {
	params := warehouse.Params{}
	session.BindStatus(params)
	sessions := []Session{}
	err := s.read(ctx, v, recentSessionsSQL, params, func(row warehouse.Row) error {
		one, err := scanSession(row)
		sessions = append(sessions, one)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("list sessions: %w", err)
	}
	return sessions, nil
}
