package query

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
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
