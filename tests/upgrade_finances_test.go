package tests

import (
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// finances is an organization with a price, seats and a tool of its own, stored
// by an older version. The day of nine is closed, and the day after it is open.
type finances struct {
	*testbed.Org
	price string
}

var (
	openNine  = nine.AddDate(0, 0, 1)
	financeCC = otelSender{"service.name": "claude-code", "user.email": ada}
)

// financeCall is a call's log. At 3 dollars a million its tokens cost 0.003.
func financeCall(when time.Time) testbed.Request {
	return financeCC.with(otelValues{"session.id": "calls"}).log(when, otelValues{"event.name": "api_request", "model": "m", "input_tokens": 1000})
}

// financeReading is a point of one cumulative series.
func financeReading(when time.Time, total float64) testbed.Request {
	return financeCC.with(otelValues{"session.id": "readings"}).
		sum("claude_code.token.usage", true, nine.Add(-time.Hour), when, "type", map[string]float64{"input": total})
}

// financeDay is what each of the two days shows: a call, a reading's increase, and
// a minute on the organization's own tool.
func financeDay(tokens, dollarsPerMillion int64) ledger.Figures {
	return ledger.Figures{
		Events: 2, Active: 60 * second, TotalAIUsage: 60 * second, AIRequests: 1, InputTokens: tokens,
		Cost: ledger.NanoUSD(tokens * dollarsPerMillion * 1000), ActiveUsers: 1, AIUsers: 1,
	}
}

func storeFinances(t *testing.T, server *testbed.Server) finances {
	f := finances{Org: server.Register(t, "UTC")}
	f.price = "/api/prices/" + f.Admin.Post(t, "/api/prices", priceBody("m", "3", "1", "15")).Want(t, 201).Field(t, "id")
	f.Admin.Post(t, "/api/catalog", `{"name": "Helpdesk", "domains": ["bot.example"], "seats": 4, "seatPriceUsd": 25}`).Want(t, 201)
	f.Admin.Call(t, "PATCH", "/api/catalog/claude-code", `{"approved": "yes", "seats": 10, "seatPriceUsd": 20}`).Want(t, 200)
	for i, when := range []time.Time{nine, openNine} {
		f.Agent.Send(t, ledger.Event{ID: "bot", UserID: ada, Timestamp: when, Duration: 60 * second, Domain: "bot.example"})
		sendOTLP(t, f.Agent, financeCall(when), financeReading(when, float64(i+1)*5000))
	}
	f.SettleDay(t, dateAfter(1), financeDay(6000, 3))
	closeBefore(t, f.Org, openNine, "UTC")
	return f
}

func (f finances) changePrice(t *testing.T) {
	f.Admin.Call(t, "PATCH", f.price, `{"inputUsdPerMillion": 5}`).Want(t, 200)
}

// check reads it all from the present version, and adds to it.
func (f finances) check(t *testing.T, server *testbed.Server) {
	t.Helper()
	org := moved(f.Org, server)
	org.SettleDay(t, dateAfter(1), financeDay(6000, 5))
	org.Admin.Get(t, f.price).Want(t, 200, `"inputUsdPerMillion":5`, `"outputUsdPerMillion":15`)
	seats := org.Admin.Get(t, "/api/analytics/seats?from="+day+"&to="+dateAfter(1)).Want(t, 200, "Helpdesk", `"approved":"yes"`)
	type seatTotals struct{ Seats, UnusedSeats, SeatCostUsd, UnusedSeatCostUsd float64 }
	if got := testbed.Decode[struct{ Totals seatTotals }](t, seats).Totals; got != (seatTotals{14, 12, 300, 255}) {
		t.Errorf("the seats are %+v", got)
	}

	// The stored call is not counted again, and the series goes on from its stored reading.
	sendOTLP(t, org.Agent, financeCall(openNine), financeReading(openNine.Add(time.Hour), 12_000))
	org.SettleDay(t, dateAfter(1), financeDay(8000, 5))

	org.Agent.Do(t, testbed.Batch(activity(0))).Want(t, 422, "older than retention")
	org.SettleDay(t, day, financeDay(6000, 3))
}
