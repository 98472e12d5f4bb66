package query

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/lib/calendar"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Search narrows a list of events. Its fields are as a caller wrote them, and optional.
type Search struct {
	// Q holds words, all of which must be in an event's title, application or domain.
	Q                         string
	Type, DeviceID, SessionID string
	// Application is matched in any case, and Domain with its subdomains.
	Application, Domain string
	paging.Page
}

// FoundEvent is an event, with the names of its user and device for people to read.
type FoundEvent struct {
	Event
	UserEmail  string `json:"userEmail"`
	UserName   string `json:"userName"`
	DeviceName string `json:"deviceName,omitempty"`
}

// Events lists the events stamped in the period, each once, newest first.
func (s *Service) Events(ctx context.Context, scope *tenant.Scope, f Filter, q Search) (*paging.List[FoundEvent], error) {
	v, err := s.view(ctx, scope, f, personal)
	if err != nil {
		return nil, err
	}
	after, err := parseRecordKey(q.Cursor, "events")
	if err != nil {
		return nil, err
	}
	filter, err := q.filter(v.Period, scope.Org.Location)
	if err != nil {
		return nil, err
	}
	var events []Event
	possible := true
	if strings.TrimSpace(q.Q) != "" {
		possible, err = s.narrowToWords(ctx, v, q.Q, filter)
	}
	if err == nil && possible {
		events, err = s.findEvents(ctx, v, filter, after, q.Size()+1)
	}
	if err != nil {
		return nil, fmt.Errorf("search events: %w", err)
	}
	return s.nameEvents(ctx, scope, paging.NewList(q.Page, events, func(e Event) string {
		return recordKey{e.Timestamp.UnixMilli(), e.project, e.user, e.ID}.cursor("events")
	}))
}

func (s *Service) nameEvents(ctx context.Context, scope *tenant.Scope, page *paging.List[Event]) (*paging.List[FoundEvent], error) {
	var o owners
	for _, e := range page.Items {
		o.add(e.user, e.DeviceID)
	}
	if err := s.lookUpOwners(ctx, scope, &o); err != nil {
		return nil, err
	}
	list := &paging.List[FoundEvent]{Items: []FoundEvent{}, NextCursor: page.NextCursor}
	for _, e := range page.Items {
		if m, ok := o.members[e.user]; ok { // or else they were merged, and the event is about to move
			e.UserID = m.ID
			list.Items = append(list.Items, FoundEvent{e, m.Email, m.Name, cmp.Or(o.deviceNames[e.DeviceID], e.DeviceID)})
		}
	}
	return list, nil
}

// eventFilter is a Search as SQL. Each condition begins with AND.
type eventFilter struct {
	// content is what a copy of an event must match besides words.
	content string
	// texts is the FROM and WHERE of the texts that hold the words, if there are any.
	texts string
	// hints hold for all that match, and are cheaper to check.
	hints  string
	params warehouse.Params
	// All that match lie from first to last, in Unix seconds. span is how many
	// seconds to look through before looking further back.
	first, last, span int64
}

const (
	maxSearchBytes = 1024
	daySeconds     = 24 * 60 * 60
)

func (q Search) filter(p Period, zone *time.Location) (*eventFilter, error) {
	kind, err := storedType(q.Type)
	if err != nil {
		return nil, err
	}
	domain := event.Host(q.Domain)
	if domain == "" && q.Domain != "" {
		return nil, refusal.InvalidParameter("domain %.64q is not a domain like example.com, or a URL", q.Domain)
	}
	f := &eventFilter{first: firstSecond(p.From, zone), last: firstSecond(p.To.plus(1), zone) - 1, span: daySeconds}
	f.params = warehouse.Params{"first": fmt.Sprint(f.first), "last": fmt.Sprint(f.last)}
	for _, c := range []struct{ name, value, sql string }{
		{"type", kind, `toString(type) = unhex({type:String})`},
		{"deviceId", q.DeviceID, `device = unhex({deviceId:String})`},
		{"sessionId", q.SessionID, `session = unhex({sessionId:String})`},
		{"application", catalog.BareName(q.Application), bareNameSQL + ` = lowerUTF8(unhex({application:String}))`},
		{"domain", domain, `endsWith(concat('.', domain), concat('.', unhex({domain:String})))`},
	} {
		if err := checkLength(c.name, c.value, maxNameBytes); err != nil {
			return nil, err
		}
		if c.value != "" {
			f.content, f.params[c.name] = f.content+" AND "+c.sql, hexText(strings.ToValidUTF8(c.value, "\uFFFD"))
		}
	}
	return f, checkLength("q", q.Q, maxSearchBytes)
}

// bareNameSQL is catalog.BareName.
const bareNameSQL = `replaceRegexpAll(lowerUTF8(application), '^.*[/\\\\]|\\.(exe|app)$', '')`

// storedType takes a type in any of the spellings that an event may have.
func storedType(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	bare := strings.NewReplacer("_", "", "-", "").Replace
	var names []string
	for t := event.Activity; t < event.Heartbeat; t++ {
		if names = append(names, t.String()); strings.EqualFold(bare(t.String()), bare(text)) {
			return t.String(), nil
		}
	}
	return "", refusal.InvalidParameter("type %.64q is not stored; use one of %s", text, strings.Join(names, ", "))
}

func firstSecond(d Date, zone *time.Location) int64 { return calendar.FirstSecond(d.midnight, zone) }

const eventKeySQL = `(toUnixTimestamp64Milli(timestamp), project, user, id)`

// With FINAL, ClickHouse would read the whole period before it sorts. So one
// statement finds the newest copies that match, and stops early. A second reads
// just their slices with FINAL, and keeps the events whose winning copy matches.
var (
	copiesSQL = `
SELECT toUnixTimestamp64Milli(timestamp), project, user, id, toUInt32(slice)
FROM events
WHERE ` + warehouse.InScope + `
  AND slice BETWEEN toDateTime({since:UInt32}, 'UTC') AND toDateTime(least({last:UInt32}, toUInt32(intDiv({afterMillis:Int64}, 1000))), 'UTC')
  %s
  AND ` + eventKeySQL + ` < ` + recordKeySQL("after") + `
ORDER BY org DESC, slice DESC, timestamp DESC, project DESC, user DESC, id DESC
LIMIT {copies:UInt32}`

	winnersSQL = `
SELECT ` + sentEventSQL + `
FROM events FINAL
PREWHERE ` + warehouse.InScope + ` AND (slice, project, user) IN {slices:Array(Tuple(DateTime('UTC'), UInt32, UInt32))}
WHERE ` + eventKeySQL + ` < ` + recordKeySQL("after") + ` AND ` + eventKeySQL + ` >= ` + recordKeySQL("until") + `
  %s
ORDER BY timestamp DESC, project DESC, user DESC, id DESC
LIMIT {limit:UInt32}`
)

// maxCopies bounds the list of slices in a statement.
const maxCopies = 4096

// findEvents returns the first events that come after a key, up to limit. Even a
// read that stops early pays for every part of the table in its range, so it
// goes back through ranges that grow.
func (s *Service) findEvents(ctx context.Context, v view, f *eventFilter, after recordKey, limit int) (events []Event, err error) {
	for last, span := min(f.last, after.millis/1000), f.span; last >= f.first && len(events) < limit && err == nil; span *= 6 {
		since := max(f.first, last-span-last%wire.SliceSeconds)
		f.params["since"] = fmt.Sprint(since)
		events, err = s.appendEvents(ctx, events, v, f, after, limit)
		last, after = since-1, recordKey{millis: since*1000 - 1, project: math.MaxUint32}
	}
	return events, err
}

// appendEvents is findEvents for one range.
func (s *Service) appendEvents(ctx context.Context, events []Event, v view, f *eventFilter, after recordKey, limit int) ([]Event, error) {
	for copies := 2 * limit; len(events) < limit; copies = min(4*copies, maxCopies) {
		after.bind("after", f.params)
		f.params["copies"], f.params["limit"] = strconv.Itoa(copies), strconv.Itoa(limit-len(events))
		var places, users []string
		err := s.read(ctx, v, fmt.Sprintf(copiesSQL, f.hints+f.matches("")), f.params, func(row warehouse.Row) error {
			var slice uint32
			err := row.Scan(&after.millis, &after.project, &after.user, &after.id, &slice)
			places = append(places, fmt.Sprintf("(%d,%d,%d)", slice, after.project, after.user))
			users = append(users, fmt.Sprint(after.user))
			return err
		})
		found := len(places)
		if err != nil || found == 0 {
			return events, err
		}
		after.bind("until", f.params)
		f.params["found"] = "[" + strings.Join(users, ",") + "]"
		slices.Sort(places)
		f.params["slices"] = "[" + strings.Join(slices.Compact(places), ",") + "]"
		err = s.read(ctx, v, fmt.Sprintf(winnersSQL, f.matches(" AND user IN {found:Array(UInt32)}")), f.params, func(row warehouse.Row) error {
			e, err := scanSentEvent(row)
			events = append(events, e)
			return err
		})
		if err != nil || found < copies {
			return events, err
		}
	}
	return events, nil
}
