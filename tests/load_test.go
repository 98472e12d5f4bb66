package tests

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// load is senders that behave as agents must: they send again, regrouped,
// whatever was not acknowledged. Their ledger holds what was.
type load struct {
	org      *testbed.Org
	from, to time.Time
	// rows is a condition for its rows in ClickHouse.
	rows string

	acknowledged, refused atomic.Int64 // requests
	stopping              atomic.Bool
	senders               sync.WaitGroup

	mu      sync.Mutex
	model   *ledger.Ledger
	longest map[identity]ledger.Millis
}

type identity struct {
	user, id string
	at       int64
}

const (
	loadSenders = 12
	loadUsers   = 6
)

// startLoad sends to the URLs, taking one at random for each request.
func startLoad(t *testing.T, org *testbed.Org, urls ...string) *load {
	l := &load{org: org, rows: "1", model: ledger.New(knownAI), longest: map[identity]ledger.Millis{}}
	for i := range loadSenders {
		g := &generator{
			Rand: rand.New(rand.NewPCG(*seed, uint64(i))), zone: org.Zone, users: loadUsers,
			start: justNow.AddDate(0, 0, -3), days: 3, recent: true, prefix: fmt.Sprint(i, "-"),
		}
		l.from, l.to = g.span()
		l.senders.Go(func() { l.send(t, g, urls) })
	}
	t.Cleanup(l.senders.Wait) // t.Context has ended by then
	l.awaitProgress(t)
	return l
}

func (l *load) send(t *testing.T, g *generator, urls []string) {
	var backlog []ledger.Event
	pace := time.NewTicker(150 * time.Millisecond)
	defer pace.Stop()
	for t.Context().Err() == nil {
		if len(backlog) < 20 && !l.stopping.Load() {
			backlog = append(backlog, g.events(1+g.IntN(8))...)
		}
		if len(backlog) == 0 {
			return
		}
		g.Shuffle(len(backlog), func(i, j int) { backlog[i], backlog[j] = backlog[j], backlog[i] })
		some := backlog[:min(len(backlog), 1+g.IntN(30))]
		r, err := testbed.Client{URL: pick(g, urls...), Bearer: l.org.Agent.Bearer}.Try(testbed.Batch(some...))
		switch {
		case err != nil, r.Status == http.StatusRequestTimeout:
		case r.Status == http.StatusServiceUnavailable && r.Header.Get("Retry-After") != "":
			l.refused.Add(1)
		case r.Status == http.StatusAccepted && strings.Contains(string(r.Body), `"rejected":[]`):
			l.record(some...)
			backlog = backlog[len(some):]
		default:
			t.Errorf("a sender got %d %s", r.Status, r.Body)
			return
		}
		<-pace.C
	}
}

func (l *load) record(events ...ledger.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.model.Add(events...)
	for _, e := range events {
		k := identity{e.UserID, e.ID, e.Timestamp.UnixMilli()}
		l.longest[k] = max(l.longest[k], e.Duration)
	}
	l.acknowledged.Add(1)
}

// awaitProgress waits until some more requests have been acknowledged.
func (l *load) awaitProgress(t *testing.T) {
	t.Helper()
	l.awaitRequests(t, 2*loadSenders)
}

func (l *load) awaitRequests(t *testing.T, n int) {
	t.Helper()
	want := l.acknowledged.Load() + int64(n)
	testbed.Eventually(t, func() string { return testbed.Unless(l.acknowledged.Load() >= want, "nothing is being acknowledged") })
}

// awaitRefusals waits until senders get 503s.
func (l *load) awaitRefusals(t *testing.T) {
	t.Helper()
	want := l.refused.Load() + loadSenders
	testbed.Eventually(t, func() string { return testbed.Unless(l.refused.Load() >= want, "nothing is being refused") })
}

// verify lets the senders finish, then wants the raw events and every summary
// to equal the ledger. data is the folder of the ClickHouse, which must hold
// no other organization's events.
func (l *load) verify(t *testing.T, data string) {
	t.Helper()
	l.finish(t)
	l.compare(t, &testbed.Server{Data: data})
}

func (l *load) finish(t *testing.T) {
	t.Helper()
	l.stopping.Store(true)
	done := make(chan struct{})
	go func() {
		l.senders.Wait()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(testbed.Patience):
		t.Fatal("the senders' backlog is not being acknowledged")
	}
}

func (l *load) compare(t *testing.T, server *testbed.Server) {
	t.Helper()
	l.org.Settle(t, l.model, l.from, l.to)
	testbed.Eventually(t, func() string { return l.usersDiffer(t) })

	sql := server.SQL
	var want []string
	for k, duration := range l.longest {
		want = append(want, fmt.Sprintf("%s\t%d\t%d", k.id, k.at, duration))
	}
	got := strings.Split(sql(t, "SELECT id, toUnixTimestamp64Milli(timestamp), duration_ms FROM events FINAL WHERE "+l.rows), "\n")
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("got %d raw events, want %d, or they differ", len(got), len(want))
	}
	const wrongParts = `SELECT count() FROM daily FINAL WHERE [events, active_ms, idle_ms, ai_ms, cost_nanos, session_ms] !=
		arrayMap(figure -> arraySum(arrayFilter((n, device) -> device = '', figure, parts.device)),
			[parts.events, parts.active_ms, parts.idle_ms, parts.ai_ms, parts.cost_nanos, parts.session_ms])`
	if got := sql(t, wrongParts); got != "0" {
		t.Errorf("%s daily rows differ from the sum of their parts", got)
	}
	t.Logf("%d events in %d acknowledged requests; %d more were answered 503", len(want), l.acknowledged.Load(), l.refused.Load())
}

func (l *load) usersDiffer(t *testing.T) string {
	q := l.org.Query(l.from, l.to)
	r := l.org.Admin.Get(t, "/api/admindashboard/top-users?from="+q.From+"&to="+q.To)
	people := testbed.Decode[struct {
		Items []struct{ UserID, Email string }
	}](t, r).Items
	for _, p := range people {
		q.User = p.Email
		want, err := l.model.Report(q)
		testbed.Must(t, err)
		if diff := l.org.Admin.Differs(t, "/api/analytics/user/"+p.UserID, want); diff != "" {
			return p.Email + ": " + diff
		}
	}
	return testbed.Unless(len(people) == loadUsers, "got %d users, want %d: %.200s", len(people), loadUsers, r.Body)
}
