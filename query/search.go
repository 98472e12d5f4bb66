package query

import (
	"context"
	"fmt"
	"strings"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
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
	events, err := s.search(ctx, v, filter, q.Q, after, q.Size()+1)
	if err != nil {
		return nil, fmt.Errorf("search events: %w", err)
	}
	page := paging.NewList(q.Page, events, func(e Event) string { return e.key().cursor("events") })
	return s.nameEvents(ctx, scope, page)
}

// search looks up any words in the index, and then reads the events that may have them.
func (s *Service) search(ctx context.Context, v view, f *eventFilter, words string, after recordKey, limit int) ([]Event, error) {
	if strings.TrimSpace(words) != "" {
		possible, err := s.narrowToWords(ctx, v, words, f)
		if err != nil || !possible {
			return nil, err
		}
	}
	return s.findEvents(ctx, v, f, after, limit)
}

func (s *Service) nameEvents(ctx context.Context, scope *tenant.Scope, page *paging.List[Event]) (*paging.List[FoundEvent], error) {
	var users []uint32
	var devices []string
	for _, e := range page.Items {
		users = append(users, e.user)
		devices = append(devices, e.DeviceID)
	}
	o, err := s.lookUpOwners(ctx, scope, users, devices)
	if err != nil {
		return nil, err
	}
	list := &paging.List[FoundEvent]{Items: []FoundEvent{}, NextCursor: page.NextCursor}
	for _, e := range page.Items {
		m, ok := o.members[e.user]
		if !ok { // they were merged into another member, to whom the event is about to move
			continue
		}
		e.UserID = m.ID
		list.Items = append(list.Items, FoundEvent{Event: e, UserEmail: m.Email, UserName: m.Name, DeviceName: o.deviceName(e.DeviceID)})
	}
	return list, nil
}

// eventFilter is a Search as SQL. Each condition begins with AND.
type eventFilter struct {
	// content is what an event must match besides the words.
	content string
	// texts is the FROM and WHERE of the texts that hold the words, if there are any.
	texts string
	// hints are true of every event that matches, and let ClickHouse skip others cheaply.
	hints  string
	params warehouse.Params
	// Every event that matches lies from first to last, in Unix seconds.
	first, last int64
	// span is how many seconds to look through before looking further back.
	span int64
}

// maxSearchBytes bounds the words of a search, which ClickHouse must split and look up.
const maxSearchBytes = 1024

// filter checks the search, and turns all but its words into SQL.
func (q Search) filter(p Period, zone *time.Location) (*eventFilter, error) {
	kind, err := storedType(q.Type)
	if err != nil {
		return nil, err
	}
	domain := event.Host(q.Domain)
	if domain == "" && q.Domain != "" {
		return nil, refusal.InvalidParameter("domain %.64q is not a domain like example.com, or a URL", q.Domain)
	}
	f := &eventFilter{first: firstSecond(p.From, zone), last: firstSecond(p.To.plus(1), zone) - 1, span: calendar.DaySeconds}
	f.params = warehouse.Params{"first": fmt.Sprint(f.first), "last": fmt.Sprint(f.last)}
	conditions := []struct{ name, value, sql string }{
		{"type", kind, `toString(type) = unhex({type:String})`},
		{"deviceId", q.DeviceID, `device = unhex({deviceId:String})`},
		{"sessionId", q.SessionID, `session = unhex({sessionId:String})`},
		{"application", catalog.BareName(q.Application), bareNameSQL + ` = lowerUTF8(unhex({application:String}))`},
		{"domain", domain, `endsWith(concat('.', domain), concat('.', unhex({domain:String})))`},
	}
	for _, c := range conditions {
		if err := checkLength(c.name, c.value, maxNameBytes); err != nil {
			return nil, err
		}
		if c.value != "" {
			f.content += " AND " + c.sql
			f.params[c.name] = hexText(strings.ToValidUTF8(c.value, "\uFFFD"))
		}
	}
	if err := checkLength("q", q.Q, maxSearchBytes); err != nil {
		return nil, err
	}
	return f, nil
}

// bareNameSQL does to the column application what catalog.BareName does to a name.
const bareNameSQL = `replaceRegexpAll(lowerUTF8(application), '^.*[/\\\\]|\\.(exe|app)$', '')`

// storedType takes a type in any of the spellings that an event may have.
func storedType(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	bare := strings.NewReplacer("_", "", "-", "").Replace
	var names []string
	for t := event.Activity; t < event.Heartbeat; t++ { // heartbeats are not stored
		if strings.EqualFold(bare(t.String()), bare(text)) {
			return t.String(), nil
		}
		names = append(names, t.String())
	}
	return "", refusal.InvalidParameter("type %.64q is not stored; use one of %s", text, strings.Join(names, ", "))
}
