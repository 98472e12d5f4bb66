package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"sluice/internal/sample/simulate"
	"sluice/internal/testbed/ledger"
)

// The p95 that each kind of read is meant to stay under, in milliseconds.
const cachedTarget, summaryTarget, searchTarget = 10, 100, 500

// question is a read, and one figure that its answer must have.
type question struct {
	name, path string
	as         *organization
	target     float32
	// repeat is how often in a row a read is made that may come from the cache.
	repeat int
	// word is what a search looks for.
	word string

	figure func(*answer) int64
	want   int64
}

// answer has room for the reply of any read.
type answer struct {
	Totals ledger.Figures
	Total  int64
	Items  []item
}

type item struct {
	ledger.Figures
	ID, UserID, Application, Domain, WindowTitle string
	Timestamp                                    time.Time
}

func totalEvents(a *answer) int64 { return a.Totals.Events }

func itemCount(a *answer) int64 { return int64(len(a.Items)) }

func longestDuration(a *answer) int64 {
	if len(a.Items) == 0 {
		return 0
	}
	return int64(a.Items[0].TotalDuration)
}

func sumOf(figure func(item) int64) func(*answer) int64 {
	return func(a *answer) (sum int64) {
		for _, i := range a.Items {
			sum += figure(i)
		}
		return sum
	}
}

// facts are what the first organization's devices sent in a year.
type facts struct {
	simulate.Totals
	recentEvents, siteMillis, needles int64
	// top is the user whose sessions took longest.
	top *device
}

func (r *run) facts(y *year) (f facts) {
	for i := range r.Users {
		d, p := &r.fleet.devices[i], &y.people[i]
		f.Add(d.sent)
		f.recentEvents += p.recentEvents
		f.siteMillis += p.siteMillis
		if p.needleDay != 0 {
			f.needles++
		}
		if f.top == nil || d.sent.SessionMillis > f.top.sent.SessionMillis {
			f.top = d
		}
	}
	return f
}

// questions lists the reads to time, of which the first is the cached dashboard. Their
// dates are fixed, so that a run may pass midnight.
func (r *run) questions(ctx context.Context, y *year) ([]question, error) {
	f := r.facts(y)
	org := r.fleet.orgs[0]
	since := func(day uint16) string {
		return "from=" + y.date(day).Format(time.DateOnly) + "&to=" + y.today.Format(time.DateOnly)
	}
	recent, whole := since(yearDays-recentDays), since(0)
	top, err := read[answer](ctx, r.server, org, "/api/admindashboard/top-users?limit=1&"+whole)
	if err != nil || len(top.Items) == 0 {
		return nil, errors.Join(errors.New("found no top user"), err)
	}
	// The cache's misses, one each time that it expires, are part of the sample.
	all := []question{{
		name: "Dashboard, 30 days, cached", path: "/api/admindashboard?" + recent, as: org,
		target: cachedTarget, repeat: 100, figure: totalEvents, want: f.recentEvents,
	}}
	summary := func(name, path string, figure func(*answer) int64, want int64) {
		all = append(all, question{name: name + ", a year", path: path + whole, as: org, target: summaryTarget, figure: figure, want: want})
	}
	events := sumOf(func(i item) int64 { return i.Events })
	active := sumOf(func(i item) int64 { return int64(i.Active) })
	ai := sumOf(func(i item) int64 { return int64(i.TotalAIUsage) })
	summary("Dashboard", "/api/admindashboard?", totalEvents, f.Events)
	summary("Top users", "/api/admindashboard/top-users?", longestDuration, f.top.sent.SessionMillis)
	summary("Top devices", "/api/admindashboard/top-devices?", longestDuration, f.top.sent.SessionMillis)
	summary("One user", "/api/analytics/user/"+top.Items[0].UserID+"?", totalEvents, f.top.sent.Events)
	summary("Weekly trend", "/api/analytics/trends?interval=week&", events, f.Events)
	summary("Monthly trend", "/api/analytics/trends?interval=month&", events, f.Events)
	summary("AI tools", "/api/analytics/ai?", ai, f.AIMillis)
	summary("Seats", "/api/analytics/seats?", ai, f.AIMillis)
	summary("Applications", "/api/analytics/applications?", active, f.ActiveMillis)
	summary("Domains", "/api/analytics/domains?", active, f.siteMillis)
	summary("Models", "/api/analytics/models?", sumOf(func(i item) int64 { return int64(i.Cost) }), f.CostNanoUSD)
	summary("Sessions", "/api/sessions?", func(a *answer) int64 { return a.Total }, f.Sessions)
	if r.server.own != nil { // on any other, the benchmark cannot be the SuperAdmin
		summary("All organizations", "/api/admin/report?", totalEvents, r.Stored)
		operator, err := r.server.registerOperator(ctx)
		if err != nil {
			return nil, err
		}
		all[len(all)-1].as = operator
	}
	search := func(kind, word string, figure func(*answer) int64, want int64) {
		all = append(all, question{
			name: "Search, 30 days, " + kind + " word", path: "/api/events?q=" + word + "&" + recent, as: org,
			target: searchTarget, word: word, figure: figure, want: want,
		})
	}
	search("common", commonWord, func(a *answer) int64 { return min(itemCount(a), 1) }, 1)
	search("rare", rareWord, itemCount, f.needles)
	search("absent", absentWord, itemCount, 0)
	return all, nil
}

// ask returns the milliseconds until the whole reply had come. A wrong answer is an error.
// With mayGrow a larger figure is right too, since events are still arriving.
func (q *question) ask(ctx context.Context, s *server, mayGrow bool) (millis float32, err error) {
	header := http.Header{}
	if q.repeat == 0 {
		header.Set("Cache-Control", "no-cache")
	}
	var body []byte
	for range 2 { // the second time with a new token
		began := time.Now()
		body, err = callWith(ctx, header, http.MethodGet, s.url+q.path, q.as.Token, "")
		millis = millisSince(began)
		if !hasStatus(err, http.StatusUnauthorized) {
			break
		}
		if err := s.refresh(ctx, q.as); err != nil {
			return 0, err
		}
	}
	if err != nil {
		return 0, err
	}
	var a answer
	if err := json.Unmarshal(body, &a); err != nil {
		return 0, fmt.Errorf("read the reply to %s: %w", q.path, err)
	}
	if got := q.figure(&a); got < q.want || (got > q.want && !mayGrow) {
		return 0, fmt.Errorf("%w: %s gave %d where %d was sent", ErrWrongAnswer, q.path, got, q.want)
	}
	return millis, q.checkFound(a.Items)
}

// checkFound wants a search's events to hold its word, and to come once each, newest first.
func (q *question) checkFound(items []item) error {
	if q.word == "" {
		return nil
	}
	seen := map[[2]string]bool{}
	for i, e := range items {
		key := [2]string{e.UserID, e.ID}
		hasWord := strings.Contains(strings.ToLower(e.Application+" "+e.Domain+" "+e.WindowTitle), q.word)
		outOfOrder := i > 0 && e.Timestamp.After(items[i-1].Timestamp)
		if !hasWord || seen[key] || outOfOrder {
			return fmt.Errorf("%w: in %s, event %d lacks the word, repeats or is out of order", ErrWrongAnswer, q.path, i)
		}
		seen[key] = true
	}
	return nil
}
