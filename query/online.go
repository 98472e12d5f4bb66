package query

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary/session"
	"sluice/internal/tenant"
)

// Online is who was active in the last five minutes.
type Online struct {
	Count int
	// People are the 100 who were active last, latest first.
	People []OnlinePerson
}

// OnlinePerson is someone who is online, and what they did last.
type OnlinePerson struct {
	Person
	LastActiveAt                  time.Time
	DeviceID, Application, Domain string
}

// Online lists those whom the caller may see who are active now, with or
// without a session. The filter's dates play no part.
func (s *Service) Online(ctx context.Context, scope *tenant.Scope, f Filter) (*Online, error) {
	f.From, f.To = "", ""
	v, err := s.view(ctx, scope, f, personal)
	if err != nil {
		return nil, err
	}
	var users []uint32
	var people []OnlinePerson
	var count uint64
	now := time.Now()
	params := warehouse.Params{
		"now":    strconv.FormatInt(now.Unix(), 10),
		"window": strconv.Itoa(int(session.IdleAfter.Seconds())),
	}
	err = s.read(ctx, v, onlineSQL, params, func(row warehouse.Row) error {
		var user uint32
		var millis int64
		var p OnlinePerson
		if err := row.Scan(&user, &millis, &p.DeviceID, &p.Application, &p.Domain, &count); err != nil {
			return err
		}
		p.LastActiveAt = time.UnixMilli(min(millis, now.UnixMilli())).UTC()
		users = append(users, user)
		people = append(people, p)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("find who is online: %w", err)
	}
	members, err := s.store.MembersByNum(ctx, scope, users)
	if err != nil {
		return nil, err
	}
	online := &Online{Count: int(count)}
	for i, p := range people {
		m, ok := members[users[i]]
		if !ok { // they were merged into another member, who has these events too
			online.Count--
			continue
		}
		p.Person = personOf(m)
		online.People = append(online.People, p)
	}
	return online, nil
}

// onlineSQL finds the users with an event that ends within the last {window} seconds.
//
// An activity that is still going on may have begun long ago, but it was reported
// lately, which the index on inserted_at can tell. A device's clock may be a window
// ahead. There is no FINAL: if any copy reaches into the window, the longest does.
const onlineSQL = `
WITH toUnixTimestamp64Milli(timestamp) + duration_ms AS ends, toDateTime({now:UInt32}, 'UTC') AS present
SELECT user, max(ends) AS latest, argMax(device, ends), argMax(application, ends), argMax(domain, ends), count() OVER ()
FROM events
WHERE ` + warehouse.InScope + `
  AND slice >= present - INTERVAL 1 DAY AND inserted_at >= present - 2 * {window:UInt32}
  AND timestamp <= present + {window:UInt32} AND ends > ({now:UInt32} - {window:UInt32}) * 1000
  AND type IN ('activity', 'ai_usage', 'ai_request')
GROUP BY user
ORDER BY latest DESC, user
LIMIT 100`
