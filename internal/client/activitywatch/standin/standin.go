// Package standin is an ActivityWatch server for tests. Like the real ones it
// merges heartbeats, and returns events newest first and cut to the range asked for.
package standin

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"
)

// The buckets of the machine "pc". Its browser does not know that name.
const (
	Windows  = "aw-watcher-window_pc"
	Presence = "aw-watcher-afk_pc"
	Tabs     = "aw-watcher-web-chrome"
)

// Data is what a watcher saw.
type Data struct {
	App       string `json:"app,omitempty"`
	Title     string `json:"title,omitempty"`
	URL       string `json:"url,omitempty"`
	Status    string `json:"status,omitempty"`
	Incognito bool   `json:"incognito,omitempty"`
}

// The data of the bucket Presence.
var Here, Away = Data{Status: "not-afk"}, Data{Status: "afk"}

// Event is an entry of a bucket.
type Event struct {
	Start, End time.Time
	Data       Data
}

// Absorb grows the event by a heartbeat, if that continues it within pulse.
func (e *Event) Absorb(beat Event, pulse time.Duration) bool {
	if beat.Data != e.Data || beat.Start.Before(e.Start) || beat.Start.After(e.End.Add(pulse)) {
		return false
	}
	if beat.End.After(e.End) {
		e.End = beat.End
	}
	return true
}

// MarshalJSON leaves out the id, as an export does.
func (e Event) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Timestamp time.Time `json:"timestamp"`
		Duration  float64   `json:"duration"`
		Data      Data      `json:"data"`
	}{e.Start.UTC(), e.End.Sub(e.Start).Seconds(), e.Data})
}

type bucket struct {
	Type     string  `json:"type"`
	Hostname string  `json:"hostname"`
	Events   []Event `json:"events"`
}

// Server listens on loopback until its test ends.
type Server struct {
	*httptest.Server

	mu      sync.Mutex
	buckets map[string]*bucket
}

// New returns a Server whose three buckets are empty.
func New(t testing.TB) *Server {
	s := &Server{buckets: map[string]*bucket{
		Windows: {Type: "currentwindow", Hostname: "pc"}, Presence: {Type: "afkstatus", Hostname: "pc"},
		Tabs: {Type: "web.tab.current", Hostname: "unknown"},
	}}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /api/0/info", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(`{"hostname": "pc"}`)) })
	routes.HandleFunc("GET /api/0/buckets/{$}", s.list)
	routes.HandleFunc("GET /api/0/buckets/{id}/events", s.events)
	s.Server = httptest.NewServer(routes)
	t.Cleanup(s.Close)
	return s
}

// Create adds a bucket.
func (s *Server) Create(id, kind, host string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.buckets[id] = &bucket{Type: kind, Hostname: host}
}

// Heartbeat grows a bucket's last event, or else adds one.
func (s *Server) Heartbeat(id string, beat Event, pulse time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := s.buckets[id]
	if len(b.Events) > 0 && b.Events[len(b.Events)-1].Absorb(beat, pulse) {
		return
	}
	b.Events = append(b.Events, beat)
}

// Add records something that lasted from one number of minutes after base to another.
func (s *Server) Add(id string, base time.Time, from, to int, data Data) {
	start := base.Add(time.Duration(from) * time.Minute)
	end := base.Add(time.Duration(to) * time.Minute)
	s.Heartbeat(id, Event{Start: start, End: end, Data: data}, 0)
}

// Export is an export of all buckets.
func (s *Server) Export() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	text, _ := json.Marshal(map[string]map[string]*bucket{"buckets": s.buckets}) // plain values
	return text
}

func (s *Server) list(w http.ResponseWriter, _ *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := map[string]bucket{}
	for id, b := range s.buckets {
		list[id] = bucket{Type: b.Type, Hostname: b.Hostname}
	}
	_ = json.NewEncoder(w).Encode(list)
}

func (s *Server) events(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	from, _ := time.Parse(time.RFC3339, r.FormValue("start"))
	to, err := time.Parse(time.RFC3339, r.FormValue("end"))
	hasEnd := err == nil
	events := []Event{}
	for _, e := range s.buckets[r.PathValue("id")].Events {
		// The Python server assumes that no event is longer than a day.
		if !e.End.Before(from) && from.Sub(e.Start) <= 24*time.Hour && (!hasEnd || !e.Start.After(to)) {
			events = append(events, e)
		}
	}
	slices.SortFunc(events, func(a, b Event) int { return b.Start.Compare(a.Start) })
	if limit, err := strconv.Atoi(r.FormValue("limit")); err == nil {
		events = events[:min(limit, len(events))]
	}
	for i, e := range events {
		if e.Start.Before(from) {
			events[i].Start = from
		}
		if hasEnd && e.End.After(to) {
			events[i].End = to
		}
	}
	_ = json.NewEncoder(w).Encode(events)
}
