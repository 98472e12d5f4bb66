package tests

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// modelUse is what the dashboard should show of a call, or of a reading.
type modelUse struct {
	user                          string
	at                            time.Time
	requests                      int64
	input, cached, output, dollar int64 // dollar is 0 if no cost was reported
}

// otelWorld is tool sessions that each report through a random mix of signals.
type otelWorld struct {
	*rand.Rand
	requests []testbed.Request
	uses     []modelUse
}

func (w *otelWorld) session(tool string, n int, start time.Time) {
	var (
		who, id          = user(w.IntN(2)), fmt.Sprint("s", n)
		mix              = 1 + w.IntN(7)
		logs, spans      = mix&1 != 0, mix&2 != 0
		metrics          = mix&4 != 0
		lossy            = logs && spans && w.IntN(3) == 0 // some calls have only one report
		cumulative       = tool == "gemini-cli" || w.IntN(2) == 0
		named            = otelSender{"service.name": tool, "user.email": who, "session.id": id}
		others           = named
		total            modelUse
		at, lastReadings = start, start
	)
	if tool == "codex_exec" {
		delete(named, "session.id")
		if logs && !lossy && w.IntN(2) == 0 {
			others = otelSender{"service.name": tool}
		}
	}
	for i := range 1 + w.IntN(6) {
		gaps := []time.Duration{300 * time.Millisecond, 2 * time.Second, 40 * time.Second, 4 * time.Minute}
		if tool != "codex_exec" {
			gaps = append(gaps, 26*time.Hour)
		}
		at = at.Add(gaps[w.IntN(len(gaps))])
		full := modelUse{user: who, at: at, requests: 1, input: 1000 + w.Int64N(2), cached: 800, output: 70}
		if lossy {
			full.input = int64(1000 + i)
		}
		in, began, ended := full.input, at.Add(-3*time.Second), at.Add(time.Duration(w.IntN(90))*time.Millisecond)
		usage := otelValues{"gen_ai.usage.input_tokens": in, "gen_ai.usage.output_tokens": 70, "gen_ai.request.model": "m"}
		call := func(operation string, more otelValues) otelValues {
			return otelSender(usage).with(more).with(otelValues{"gen_ai.operation.name": operation})
		}
		cache := otelValues{"gen_ai.usage.cache_read.input_tokens": 800}
		var log, span []testbed.Request
		byLog, bySpan, reading := full, full, full
		bySpan.at, reading.at, reading.requests = began, at.Add(time.Second/10), 0
		switch tool {
		case "claude-code":
			counts := otelSender{"model": "m", "input_tokens": in - 850, "cache_read_tokens": 800, "cache_creation_tokens": 50, "output_tokens": 70}
			log = append(log, named.log(at, counts.with(otelValues{"event.name": "api_request", "cost_usd": 1.0})))
			span = append(span, named.span("claude_code.llm_request", began, ended, counts))
			byLog.dollar, reading.dollar = 1, 1
		case "codex_exec":
			log = append(log, named.log(at, otelValues{"event.name": "codex.sse_event", "event.kind": "response.completed", "conversation.id": id,
				"model": "m", "input_token_count": strconv.FormatInt(in, 10), "cached_token_count": 800, "output_token_count": "70"}))
			span = append(span, others.span("handle_responses", began, ended, otelSender(usage).with(cache)))
		case "gemini-cli":
			thoughtless := otelValues{"gen_ai.usage.output_tokens": 50, "event.name": "gen_ai.client.inference.operation.details"}
			log = append(log, named.log(at, call("generate_content", thoughtless)), named.log(at, otelValues{"event.name": "gemini_cli.api_response",
				"model": "m", "input_token_count": in, "cached_content_token_count": 800, "output_token_count": 50, "thoughts_token_count": 20}))
			span = append(span, named.span("llm_call", began, ended, call("llm_call", otelValues{"gen_ai.usage.output_tokens": 50})))
			bySpan.cached, bySpan.output = 0, 50
		default:
			log = append(log, named.log(at, call("chat", otelValues{"event.name": "gen_ai.client.inference.operation.details"})))
			span = append(span, named.span("chat", began, ended, call("chat", cache)), named.span("agent", start, ended.Add(time.Second), call("invoke_agent", nil)))
			byLog.cached, reading.cached = 0, 0
		}
		loss := w.IntN(3)
		hasLog, hasSpan := logs && (!lossy || loss != 0), spans && (!lossy || loss != 1)
		switch {
		case hasSpan && (!hasLog || tool == "copilot-chat"):
			w.uses = append(w.uses, bySpan)
		case hasLog:
			w.uses = append(w.uses, byLog)
		default:
			w.uses = append(w.uses, reading)
		}
		if hasLog {
			w.requests = append(w.requests, log...)
		}
		if hasSpan {
			w.requests = append(w.requests, span...)
		}
		if !cumulative {
			total, start = modelUse{}, lastReadings
		}
		total.requests++
		total.input += in
		lastReadings = reading.at
		if metrics {
			w.readings(others, cumulative, start, reading.at, float64(total.requests), float64(total.input))
		}
	}
}

func (w *otelWorld) readings(s otelSender, cumulative bool, from, to time.Time, calls, input float64) {
	add := func(name, by string, points map[string]float64) {
		w.requests = append(w.requests, s.sum(name, cumulative, from, to, by, points))
	}
	switch s["service.name"] {
	case "claude-code":
		add("claude_code.token.usage", "type", map[string]float64{"input": input - 850*calls, "cacheRead": 800 * calls, "cacheCreation": 50 * calls, "output": 70 * calls})
		add("claude_code.cost.usage", "query_source", map[string]float64{"main": calls})
	case "codex_exec":
		add("codex.turn.token_usage", "token_type", map[string]float64{"input": input, "cached_input": 800 * calls, "output": 70 * calls, "total": input + 70*calls})
	case "gemini-cli":
		add("gemini_cli.token.usage", "type", map[string]float64{"input": input, "cache": 800 * calls, "output": 50 * calls, "thought": 20 * calls})
		add("gen_ai.client.token.usage", "gen_ai.token.type", map[string]float64{"input": input, "output": 50 * calls})
	default:
		add("gen_ai.client.token.usage", "gen_ai.token.type", map[string]float64{"input": input, "output": 70 * calls})
	}
}

// report is the dashboard of 14 days. A token without a cost has a price in nanodollars.
func (w *otelWorld) report(zone *time.Location, price int64) (r ledger.Report) {
	users := map[string]bool{}
	add := func(f *ledger.Figures, period string, u modelUse) {
		f.AIRequests += u.requests
		f.Events += u.requests
		f.InputTokens += u.input
		f.CachedInputTokens += u.cached
		f.OutputTokens += u.output
		f.Cost += ledger.NanoUSD(u.dollar * 1e9)
		if u.dollar == 0 {
			f.Cost += ledger.NanoUSD(price * (u.input + u.output))
		}
		if !users[period+u.user] {
			users[period+u.user] = true
			f.ActiveUsers++
			f.AIUsers++
		}
	}
	for i := range 14 {
		d := ledger.Day{Date: nine.AddDate(0, 0, i-1).Format(time.DateOnly)}
		for _, u := range w.uses {
			if u.at.In(zone).Format(time.DateOnly) == d.Date {
				add(&d.Figures, d.Date, u)
				add(&r.Totals, "", u)
			}
		}
		r.Days = append(r.Days, d)
	}
	return r
}

// awaitPass returns once all that the organization has sent is summed. It counts
// on the order of the stream, and on a day that no other test of it reads.
func awaitPass(t *testing.T, org *testbed.Org, nth int) {
	t.Helper()
	at := nine.AddDate(0, 0, -10)
	org.Agent.Send(t, ledger.Event{ID: fmt.Sprint(nth), Type: "idle", UserID: org.Email, Timestamp: at})
	org.SettleDay(t, at.In(org.Zone).Format(time.DateOnly), ledger.Figures{Events: int64(nth)})
}

func TestAnyMixOrderAndRepeatOfSignalsCountsEachCallOnce(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	w := &otelWorld{Rand: rand.New(rand.NewPCG(*seed, 31))}
	for _, tool := range []string{"claude-code", "codex_exec", "gemini-cli", "copilot-chat"} {
		for n := range 24 { // each begins just before a slice does, and some just before midnight
			w.session(tool, n, nine.Add(time.Duration(n)*3*time.Hour-time.Duration(w.IntN(3000))*time.Millisecond))
		}
	}
	repeated := slices.Concat(w.requests, w.requests[:len(w.requests)/2])
	w.Shuffle(len(repeated), func(i, j int) { repeated[i], repeated[j] = repeated[j], repeated[i] })
	passes := 0
	send := func(requests []testbed.Request) {
		var calls []func() (testbed.Reply, error)
		for some := range slices.Chunk(requests, 32) {
			calls = calls[:0]
			for _, r := range some {
				calls = append(calls, func() (testbed.Reply, error) { return org.Agent.Try(r) })
			}
			if n := atOnce(t, calls...); n != len(some) {
				t.Fatalf("%d of %d exports succeeded", n, len(some))
			}
		}
		passes++
		awaitPass(t, org, passes)
	}
	settle := func(when string, price int64) {
		want := w.report(org.Zone, price)
		testbed.Eventually(t, func() string {
			diff := org.Admin.Differs(t, "/api/admindashboard", want)
			return testbed.Unless(diff == "", "%s: %s", when, diff)
		})
	}
	for some := range slices.Chunk(repeated, len(repeated)/3+1) {
		send(some)
	}
	settle("after every report", 0)

	org.Admin.Post(t, "/api/users/"+memberID(t, org, user(0))+"/merge", `{"userId": %q}`, memberID(t, org, user(1))).Want(t, 200)
	for i := range w.uses {
		w.uses[i].user = user(0)
	}
	send(repeated[:len(repeated)/3])
	settle("after a merge, and copies", 0)

	org.Admin.Post(t, "/api/prices", `{"model": "m", "inputUsdPerMillion": 2, "cachedInputUsdPerMillion": 2, "outputUsdPerMillion": 2}`).Want(t, 201)
	org.Admin.Call(t, "PATCH", "/api/organization", `{"timezone": "Asia/Kathmandu"}`).Want(t, 200)
	var err error
	org.Zone, err = time.LoadLocation("Asia/Kathmandu")
	testbed.Must(t, err)
	settle("with a price and a new time zone", 2000)

	want := w.report(org.Zone, 0)
	from, to := want.Days[0].Date, want.Days[len(want.Days)-1].Date
	found := testbed.Decode[struct{ Items []struct{ ID string } }](t, org.Admin.Get(t, "/api/events?limit=1000&from="+from+"&to="+to).Want(t, 200)).Items
	exported := fetchExport(t, org.Admin, startExport(t, org.Admin, "events", "csv", exportDays(from, to)))
	if n := int(want.Totals.AIRequests); len(found) != n || len(exported) != n {
		t.Errorf("got %d events in a search and %d in an export, want %d", len(found), len(exported), n)
	}
}

func TestReportsOfMergedMembersPairAndVoidEachOther(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	work := otelSender{"service.name": "claude-code", "session.id": "s", "user.email": user(0)}
	home := work.with(otelValues{"user.email": user(1)})
	counts := otelSender{"model": "m", "input_tokens": 100, "output_tokens": 7}
	sendOTLP(t, org.Agent,
		home.span("claude_code.llm_request", nine.Add(-7*time.Minute), nine, counts),
		work.log(nine, counts.with(otelValues{"event.name": "api_request", "cost_usd": 0.5})),
		work.with(otelValues{"session.id": "t"}).sum("claude_code.token.usage", false, nine, nine.Add(time.Minute), "type", map[string]float64{"input": 30}),
		home.with(otelValues{"session.id": "t"}).log(nine.AddDate(0, 0, 3), counts.with(otelValues{"event.name": "api_request"})))
	org.SettleDay(t, day, ledger.Figures{AIRequests: 2, Events: 2, InputTokens: 230, OutputTokens: 14, Cost: 5e8, ActiveUsers: 2, AIUsers: 2})

	org.Admin.Post(t, "/api/users/"+memberID(t, org, user(0))+"/merge", `{"userId": %q}`, memberID(t, org, user(1))).Want(t, 200)
	org.SettleDay(t, day, ledger.Figures{AIRequests: 1, Events: 1, InputTokens: 100, OutputTokens: 7, Cost: 5e8, ActiveUsers: 1, AIUsers: 1})
}

func TestReadingsFollowTheCatalogAndARestartedCounter(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	bot := otelSender{"service.name": "helpdesk"}
	input := func(start, minute int, value float64) testbed.Request {
		return bot.sum("gen_ai.client.token.usage", true, nine.Add(time.Duration(start)*time.Minute), nine.Add(time.Duration(minute)*time.Minute),
			"gen_ai.token.type", map[string]float64{"input": value})
	}
	sendOTLP(t, org.Agent, input(0, 1, 100), input(0, 20, 250), input(21, 22, 40))
	org.SettleDay(t, day, ledger.Figures{InputTokens: 290, ActiveUsers: 1, AIUsers: 1})
	awaitText(t, org.Admin, "/api/users", "unattributed")
	awaitText(t, org.Admin, "/api/analytics/models?from="+day, `"unpricedTokens":290`)

	org.Admin.Post(t, "/api/catalog", `{"name": "Support bot", "applications": ["helpdesk"]}`).Want(t, 201)
	awaitText(t, org.Admin, "/api/analytics/ai?from="+day, `"name":"Support bot"`)
}
