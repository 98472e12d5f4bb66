package web

import (
	"context"
	"strings"

	"sluice/internal/httpd/api"
	"sluice/query"
)

type eventType struct{ Name, Label string }

var eventTypes = []eventType{
	{"activity", "Activity"}, {"ai_usage", "AI use"}, {"ai_request", "Model call"},
	{"idle", "Idle"}, {"session_start", "Session start"}, {"session_end", "Session end"},
}

type searchReport struct {
	*report
	Types  []eventType
	Events []query.FoundEvent
	List   listing
}

func (s *Site) searchReport(ctx context.Context, r *report) (p searchReport, err error) {
	page, err := api.PageOf(r.req)
	if err != nil {
		return p, err
	}
	found, err := s.query.Events(ctx, r.Scope, r.filter, query.Search{
		Q:           r.Param("q"),
		Type:        r.Param("type"),
		DeviceID:    r.Param("deviceId"),
		SessionID:   r.Param("sessionId"),
		Application: r.Param("application"),
		Domain:      r.Param("domain"),
		Page:        page,
	})
	if err != nil {
		return p, err
	}
	r.Refresh = 0 // results must hold still while they are read
	s.addDeviceChip(ctx, r)
	chip := func(parameter, label string) {
		if value := r.Param(parameter); value != "" {
			r.addChip(parameter, label+": "+value)
		}
	}
	chip("sessionId", "Session")
	chip("application", "Application")
	chip("domain", "Domain")
	return searchReport{report: r, Types: eventTypes, Events: found.Items, List: r.listing("", found.NextCursor)}, nil
}

// TypeLabel is what people call a type of event.
func (searchReport) TypeLabel(name string) string {
	for _, t := range eventTypes {
		if t.Name == name {
			return t.Label
		}
	}
	return name
}

// Details are what an event says beside its title.
func (searchReport) Details(e query.FoundEvent) string {
	var said []string
	for _, text := range []string{e.AIApplication, e.Application, e.Domain} {
		if text != "" {
			said = append(said, text)
		}
	}
	if n := e.InputTokens + e.OutputTokens; n > 0 {
		said = append(said, compact(n)+" tokens")
	}
	if e.Cost != nil {
		said = append(said, dollars(*e.Cost))
	} else if e.Type == "ai_request" {
		said = append(said, "no cost reported")
	}
	return strings.Join(said, " · ")
}
