package aggregator

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// A session's events may lie on any days, and it counts on the day on which it began.
// Its row in the table sessions keeps what each day says of it, so that a change to one
// day replaces just that day's entries:
//
//  1. As the hours are summed, touchSession notes the sessions and days that changed.
//  2. As the days are summed, feedSessions collects those days' new entries.
//  3. sumSessions adds the other days' entries from the stored row, and works out the session.
//  4. countSessions rebuilds the rows of daily for the days on which such a session begins,
//     or once began, from all the sessions of those days.

type sessionKey struct {
	user warehouse.Key // When is 0
	id   summary.Name
}

// sessionChange is a session that a marked slice feeds.
type sessionChange struct {
	// days are those whose entries are being replaced.
	days    []uint32
	entries []summary.Entry
	// markers says that its start or its end may have changed.
	markers bool
	// inherited is what closed days say of it under members who were merged into its user.
	inherited []summary.Entry
	// countedElsewhere says that it is another user's to count.
	countedElsewhere bool
}

// storedSession is what a rebuild needs of a row of sessions.
type storedSession struct {
	value   []byte // its encoded entries
	marked  bool   // it has a start or an end, so it counts on day
	day     uint32
	changed int64 // when this process last rebuilt it, in Unix seconds
}

func (s storedSession) countedOnClosedDay(rules *summary.Rules) bool {
	return s.marked && rules.IsClosed(s.day)
}

// touchSession notes that a user's entry for a session may have changed.
func (r *rebuild) touchSession(user warehouse.Key, e *summary.Entry) {
	k := sessionKey{user: user.At(0), id: e.Session}
	change := r.sessions[k]
	if change == nil {
		change = &sessionChange{countedElsewhere: r.merges.IsFormer(user.User)}
		r.sessions[k] = change
	}
	if !slices.Contains(change.days, e.Day) {
		change.days = append(change.days, e.Day)
	}
	if e.Figures[summary.HasMarker] != 0 {
		change.markers = true
	}
}

// feedSessions gives the touched sessions their entries among those of a user's whole day.
func (r *rebuild) feedSessions(user warehouse.Key, entries []summary.Entry) {
	for i := range entries {
		e := &entries[i]
		if e.Session == 0 {
			continue
		}
		change := r.sessions[sessionKey{user: user.At(0), id: e.Session}]
		if change != nil && slices.Contains(change.days, e.Day) {
			change.entries = append(change.entries, *e)
		}
	}
}

// sumSessions rebuilds the touched sessions, and the days on which they count.
func (r *rebuild) sumSessions(ctx context.Context) error {
	if len(r.sessions) == 0 {
		return nil
	}
	if err := r.loadSessions(ctx); err != nil {
		return err
	}
	rebuilt := make(map[sessionKey]summary.Session, len(r.sessions))
	days := map[warehouse.Key]*summary.Sums{}
	for k, change := range r.sessions {
		s := r.sumSession(k, change)
		rebuilt[k] = s
		if !change.markers && !s.ReportsAI && !change.countedElsewhere {
			continue // mere activity changes nothing that its day shows of it
		}
		for _, e := range change.entries {
			if day := k.user.At(e.Day); e.Figures[summary.Began] != 0 && days[day] == nil {
				days[day] = &summary.Sums{}
			}
		}
	}
	return r.countSessions(ctx, days, rebuilt)
}

// sumSession works out a session from all its entries, and makes its new row.
func (r *rebuild) sumSession(k sessionKey, change *sessionChange) summary.Session {
	var s summary.Session
	if !change.countedElsewhere {
		s = r.summer.Session(r.rules[k.user.Org], append(change.entries, change.inherited...))
	}
	// The row keeps each day on which the session ever began, so that a day it leaves is rebuilt too.
	began := summary.Entry{Label: summary.Label{Day: s.Day}, Figures: summary.Figures{summary.Began: 1}}
	if s.Marked && !slices.Contains(change.entries, began) {
		change.entries = append(change.entries, began)
	}
	r.out.addSession(k, &s, r.codec.Encode(change.entries), r.names)

	delete(r.recent.sessions, k)
	if isRecent(uint32(s.LastActiveAt/1000), r.now) && len(r.recent.sessions) < maxKeptSums {
		r.recent.sessions[k] = storedSession{value: r.codec.EncodeForMemory(change.entries), marked: s.Marked, day: s.Day, changed: r.now}
	}
	return s
}

const sessionsQuery = `
SELECT org, toUInt32(0), project, user, session, sums, marked, toUInt32(day)
FROM sessions FINAL
PREWHERE (org, project, user, session) IN wanted`

// loadSessions adds to each touched session what its other days say of it, from memory or
// from its row. It drops those that were counted on a closed day, which stay as they are.
func (r *rebuild) loadSessions(ctx context.Context) error {
	wanted := warehouse.NewBlock("wanted")
	orgs := wanted.Column("org", "UInt32")
	projects := wanted.Column("project", "UInt32")
	users := wanted.Column("user", "UInt32")
	sessions := wanted.Column("session", "String")
	for k, change := range r.sessions {
		merged := change.countedElsewhere || len(r.merges.Formers(k.user.User)) > 0
		if kept, ok := r.recent.sessions[k]; ok && !merged {
			if err := r.addOtherDays(k, kept); err != nil {
				return err
			}
			continue
		}
		for _, user := range r.merges.StoredAs(k.user.User) {
			orgs.Uint32(k.user.Org)
			projects.Uint32(k.user.Project)
			users.Uint32(user)
			sessions.Bytes(r.names.Text(k.id))
		}
	}
	if wanted.Rows() == 0 {
		return nil
	}

	var (
		keys        warehouse.KeyColumns
		ids, values proto.ColStr
		marked      proto.ColBool
		days        proto.ColUInt32
	)
	err := r.db.Do(ctx, wanted.Filter(ch.Query{
		Body:   sessionsQuery,
		Result: keys.Results(&ids, &values, &marked, &days),
		OnResult: func(context.Context, proto.Block) error {
			for i := range keys.Rows() {
				k := sessionKey{user: keys.Key(i), id: r.names.Of(ids.RowBytes(i))}
				stored := storedSession{value: values.RowBytes(i), marked: marked[i], day: days[i]}
				if err := errors.Join(r.inherit(k, stored), r.addOtherDays(k, stored)); err != nil {
					return err
				}
			}
			return nil
		},
	}))
	if err != nil {
		return fmt.Errorf("read changed sessions: %w", err)
	}
	return nil
}

func (r *rebuild) addOtherDays(k sessionKey, stored storedSession) error {
	change := r.sessions[k]
	if change == nil {
		return nil
	}
	if stored.countedOnClosedDay(r.rules[k.user.Org]) {
		delete(r.sessions, k)
		return nil
	}
	return r.codec.Decode(stored.value, func(e *summary.Entry) {
		if e.Figures[summary.Began] != 0 || !slices.Contains(change.days, e.Day) {
			change.entries = append(change.entries, *e)
		}
	})
}

// inherit lets a member's session know what a former member's says of closed days,
// whose events cannot be moved. It is read each time, and so never added twice.
func (r *rebuild) inherit(former sessionKey, stored storedSession) error {
	if !r.merges.IsFormer(former.user.User) {
		return nil
	}
	change := r.sessions[sessionKey{user: r.merges.MemberKey(former.user), id: former.id}]
	if change == nil {
		return nil
	}
	rules := r.rules[former.user.Org]
	if stored.countedOnClosedDay(rules) {
		change.countedElsewhere = true // until moveExpired gives the member that row
	}
	return r.codec.Decode(stored.value, func(e *summary.Entry) {
		if rules.IsClosed(e.Day) {
			change.inherited = append(change.inherited, *e)
		}
	})
}

// countSessions makes a row of daily for each of the days, which are empty so far, from the
// sessions that begin on it: the rebuilt ones, and the stored ones that did not change.
func (r *rebuild) countSessions(ctx context.Context, days map[warehouse.Key]*summary.Sums, rebuilt map[sessionKey]summary.Session) error {
	if len(days) == 0 {
		return nil
	}
	for k, s := range rebuilt {
		if day := days[k.user.At(s.Day)]; day != nil && s.Marked {
			r.summer.CountSession(day, &s)
		}
	}
	if err := r.countUnchangedSessions(ctx, days); err != nil {
		return fmt.Errorf("read the sessions of changed days: %w", err)
	}
	for _, k := range warehouse.SortedKeys(days) {
		r.out.addDaily(k, sourceSessions, days[k].Entries, r.names)
	}
	return nil
}

// Only the key may be filtered before FINAL: the day can change.
const sessionsByDayQuery = `
SELECT org, toUInt32(day), project, user, session, device, duration_ms, extra_ai_ms
FROM sessions FINAL
PREWHERE (org, project, user) IN (SELECT org, project, user FROM wanted)
WHERE marked AND (org, day, project, user) IN wanted`

func (r *rebuild) countUnchangedSessions(ctx context.Context, days map[warehouse.Key]*summary.Sums) error {
	var (
		keys              warehouse.KeyColumns
		ids, devices      proto.ColStr
		duration, extraAI proto.ColUInt64
	)
	return r.db.Do(ctx, warehouse.Wanted(warehouse.DayColumn, days).Filter(ch.Query{
		Body:   sessionsByDayQuery,
		Result: keys.Results(&ids, &devices, &duration, &extraAI),
		OnResult: func(context.Context, proto.Block) error {
			for i := range keys.Rows() {
				day := keys.Key(i)
				if r.sessions[sessionKey{user: day.At(0), id: r.names.Of(ids.RowBytes(i))}] != nil {
					continue
				}
				s := summary.Session{Device: r.names.Of(devices.RowBytes(i)), Duration: duration[i], ExtraAITime: extraAI[i]}
				r.summer.CountSession(days[day], &s)
			}
			return nil
		},
	}))
}
