package aggregator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/warehouse"
)

// A session's events may lie on any days. Its row keeps what each day says of
// it, so a change to one day replaces just that part, and the rest is a fold.

type sessionKey struct {
	user key // when is 0
	id   name
}

// sessionChange is a session that a marked slice feeds.
type sessionChange struct {
	days    []uint32 // whose parts are being replaced
	entries []entry
	markers bool // its start or end may have changed
	// inherited is what closed days say of it under members who were merged into its user.
	inherited []entry
	// countedElsewhere says that it is another user's to count.
	countedElsewhere bool
}

// storedSession is what a rebuild needs of a row of sessions.
type storedSession struct {
	value   []byte
	marked  bool
	day     uint32
	changed int64 // when this process last rebuilt it, in Unix seconds
}

// session is what the contract's rules make of a session's entries.
type session struct {
	marked, ended                bool
	day                          uint32
	device                       name
	beganAt, endedAt, lastActive uint64
	duration, active, ai, extra  uint64
	reportsAI                    bool
}

const (
	sessionsQuery = `
SELECT org, toUInt32(0), project, user, session, sums, marked, toUInt32(day)
FROM sessions FINAL
PREWHERE (org, project, user, session) IN wanted`

	// Only the key may be filtered before FINAL: the day can change.
	sessionsByDayQuery = `
SELECT org, toUInt32(day), project, user, session, device, duration_ms, extra_ai_ms
FROM sessions FINAL
PREWHERE (org, project, user) IN (SELECT org, project, user FROM wanted)
WHERE marked AND (org, day, project, user) IN wanted`
)

func (r *rebuild) touchSession(user key, e *entry) {
	k := sessionKey{user.at(0), e.session}
	s := r.sessions[k]
	if s == nil {
		s = &sessionChange{countedElsewhere: r.owner(user.user) != user.user}
		r.sessions[k] = s
	}
	if !slices.Contains(s.days, e.day) {
		s.days = append(s.days, e.day)
	}
	s.markers = s.markers || e.figures[fMarker] != 0
}

// rebuildSessions writes the changed sessions, and the days on which they begin.
func (r *rebuild) rebuildSessions(ctx context.Context) error {
	if len(r.sessions) == 0 {
		return nil
	}
	if err := r.readSessions(ctx); err != nil {
		return err
	}
	days := map[key]*sums{}
	rebuilt := make(map[sessionKey]session, len(r.sessions))
	for k, change := range r.sessions {
		var s session
		if !change.countedElsewhere {
			s = r.foldSession(k, append(change.entries, change.inherited...))
		}
		if began := (entry{label{day: s.day}, figures{fBegan: 1}}); s.marked && !slices.Contains(change.entries, began) {
			change.entries = append(change.entries, began)
		}
		r.out.addSession(k, &s, r.encode(change.entries), r.names)
		if delete(r.recent.sessions, k); isRecent(uint32(s.lastActive/1000), r.now) && len(r.recent.sessions) < maxFolds {
			r.recent.sessions[k] = storedSession{value: r.remember(change.entries), marked: s.marked, day: s.day, changed: r.now}
		}
		rebuilt[k] = s
		if !change.markers && !s.reportsAI && !change.countedElsewhere {
			continue // mere activity changes nothing that its day shows of it
		}
		for _, e := range change.entries {
			if e.figures[fBegan] != 0 && days[k.user.at(e.day)] == nil {
				days[k.user.at(e.day)] = &sums{}
			}
		}
	}
	for k, s := range rebuilt {
		if day := days[k.user.at(s.day)]; day != nil && s.marked {
			r.countSession(day, s.device, s.duration, s.extra)
		}
	}
	if err := r.readOtherSessions(ctx, days); err != nil {
		return err
	}
	for _, k := range sortedKeys(days) {
		r.out.addDaily(k, sourceSessions, days[k].entries, r.names)
	}
	return nil
}

// readSessions adds to each changed session what its other days say of it. Those
// that were counted on a closed day are no longer among the changed afterwards.
func (r *rebuild) readSessions(ctx context.Context) error {
	keys := warehouse.NewBlock("wanted")
	org, project, user, id := keys.Column("org", "UInt32"), keys.Column("project", "UInt32"), keys.Column("user", "UInt32"), keys.Column("session", "String")
	for k, s := range r.sessions {
		merged := s.countedElsewhere || len(r.formers[k.user.user]) > 0
		if kept, ok := r.recent.sessions[k]; ok && !merged {
			if err := r.addOtherDays(k, kept); err != nil {
				return err
			}
			continue
		}
		for _, stored := range r.storedAs(k.user.user) {
			org.Uint32(k.user.org)
			project.Uint32(k.user.project)
			user.Uint32(stored)
			id.Bytes(r.texts[k.id])
		}
	}
	if keys.Rows() == 0 {
		return nil
	}
	var (
		c           keyColumns
		ids, values proto.ColStr
		marked      proto.ColBool
		days        proto.ColUInt32
	)
	err := r.db.Do(ctx, keys.Filter(ch.Query{
		Body:   sessionsQuery,
		Result: results(&c.org, &c.when, &c.project, &c.user, &ids, &values, &marked, &days),
		OnResult: func(context.Context, proto.Block) error {
			for i := range c.org {
				k := sessionKey{c.key(i), r.of(ids.RowBytes(i))}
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
	s := r.sessions[k]
	if s == nil {
		return nil
	}
	if stored.marked && isClosed(r.orgs[k.user.org], stored.day) {
		delete(r.sessions, k)
		return nil
	}
	return r.decode(stored.value, func(e *entry) {
		if e.figures[fBegan] != 0 || !slices.Contains(s.days, e.day) {
			s.entries = append(s.entries, *e)
		}
	})
}

// inherit lets a member's session know what a merged member's says of closed days,
// whose events cannot be moved. It is read each time, and so never added twice.
func (r *rebuild) inherit(former sessionKey, stored storedSession) error {
	owner := sessionKey{r.owned(former.user), former.id}
	s, org := r.sessions[owner], r.orgs[former.user.org]
	if s == nil || owner == former {
		return nil
	}
	if stored.marked && isClosed(org, stored.day) {
		s.countedElsewhere = true // until moveExpired gives the member that row
	}
	return r.decode(stored.value, func(e *entry) {
		if isClosed(org, e.day) {
			s.inherited = append(s.inherited, *e)
		}
	})
}

// readOtherSessions counts into days the sessions that did not change.
func (r *rebuild) readOtherSessions(ctx context.Context, days map[key]*sums) error {
	if len(days) == 0 {
		return nil
	}
	var (
		c               keyColumns
		ids, devices    proto.ColStr
		duration, extra proto.ColUInt64
	)
	err := r.db.Do(ctx, wanted(dayColumn, days).Filter(ch.Query{
		Body:   sessionsByDayQuery,
		Result: results(&c.org, &c.when, &c.project, &c.user, &ids, &devices, &duration, &extra),
		OnResult: func(context.Context, proto.Block) error {
			for i := range c.org {
				if k := c.key(i); r.sessions[sessionKey{k.at(0), r.of(ids.RowBytes(i))}] == nil {
					r.countSession(days[k], r.of(devices.RowBytes(i)), duration[i], extra[i])
				}
			}
			return nil
		},
	}))
	if err != nil {
		return fmt.Errorf("read the sessions of changed days: %w", err)
	}
	return nil
}

func (r *rebuild) countSession(day *sums, device name, duration, extraAI uint64) {
	day.addPart(label{device: device}, &figures{fSessions: 1, fSessionTime: duration, fIsActive: 1})
	if extraAI > 0 {
		day.addPart(label{device: device, tool: r.of([]byte(unknownTool))}, &figures{fAI: extraAI, fIsAI: 1, fIsActive: 1})
	}
}

func (r *rebuild) foldSession(k sessionKey, entries []entry) session {
	var all figures
	for i := range entries {
		all.add(&entries[i].figures)
	}
	started := all[fFirstStart] != 0
	s := session{ended: all[fLastEnd] != 0, active: all[fActive], ai: all[fAI], reportsAI: all[fReportedAI] > 0}
	if s.marked = started || s.ended; !s.marked {
		return s
	}
	if s.ended {
		s.endedAt = all[fLastEnd] - 1
	}
	placedBy := fFirstStart
	if started {
		s.beganAt = endOfTime - all[fFirstStart]
	} else {
		s.beganAt, placedBy = excess(s.endedAt, all[fLongest]), fLastEnd
	}
	if s.duration = all[fLongest]; s.duration == 0 {
		s.duration = excess(s.endedAt, s.beganAt)
	}
	s.extra = excess(all[fReportedAI], s.ai)
	s.lastActive = max(s.beganAt, excess(all[fLastActive], 1))
	s.day, _ = openDay(r.orgs[k.user.org], int64(s.beganAt))
	// Its device is that of the marker that placed it. The name settles a tie.
	for _, e := range entries {
		if e.figures[placedBy] == all[placedBy] && bytes.Compare(r.texts[e.device], r.texts[s.device]) > 0 {
			s.device = e.device
		}
	}
	return s
}

// excess is a minus b, but never below 0.
func excess(a, b uint64) uint64 { return a - min(a, b) }
