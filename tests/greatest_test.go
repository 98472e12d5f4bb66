package tests

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

const greatestCost = "18446744073.709551615"

// spendMillions sends calls of a million dollars each, the most that one may report.
func spendMillions(t *testing.T, org *testbed.Org, user string, calls int) {
	t.Helper()
	events := make([]ledger.Event, calls)
	for i := range events {
		events[i] = ledger.Event{ID: fmt.Sprint(i), Type: ledger.AIRequest, UserID: user, Timestamp: nine, Model: "big", Cost: 1e15}
	}
	for first := 0; first < calls; first += 5000 {
		org.Agent.Send(t, events[first:min(first+5000, calls)]...)
	}
}

func TestCostStopsAtTheGreatestInSummariesExportsAndPages(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	spendMillions(t, org, ada, 18_500)
	spendMillions(t, org, "bob@example.com", 2)
	testbed.Eventually(t, func() string {
		body := string(org.Admin.Get(t, "/api/analytics/models?"+thatDay).Want(t, 200).Body)
		return testbed.Unless(strings.Contains(body, `"aiRequests":18502,`), "got %s", body)
	})
	for _, route := range []string{"/api/admindashboard", "/api/admindashboard/top-users", "/api/analytics/models"} {
		org.Admin.Get(t, route+"?"+thatDay).Want(t, 200, `"costUsd":`+greatestCost)
	}
	for _, report := range []string{"organization", "ai-usage", "comprehensive", "features"} {
		rows := fetchExport(t, org.Admin, startExport(t, org.Admin, report, "csv", exportDays(day, day)))
		if len(rowsWhere(rows, "costUsd", greatestCost)) != 1 {
			t.Errorf("%s: got %v, want one row with the greatest cost", report, rows)
		}
	}
	awaitPage(t, org.Admin, "/models?"+thatDay, "$18,446,744,073.71")
}

func TestReadingsAndTheirPriceStopAtTheGreatest(t *testing.T) {
	t.Parallel()
	claude := otelSender{"service.name": "claude-code", "user.email": ada, "session.id": "s"}
	series := func(count int, value float64) map[string]float64 {
		points := map[string]float64{}
		for i := range count {
			points[fmt.Sprint(i)] = value
		}
		return points
	}

	reported := testbed.Shared(t).Register(t, "UTC")
	for i := range 4 {
		from := nine.Add(time.Duration(i) * time.Second)
		sendOTLP(t, reported.Agent, claude.sum("claude_code.cost.usage", false, from, from.Add(time.Second), "worker", series(5000, 1e6)))
	}
	awaitSpend(t, reported, greatestCost, "0")

	priced := testbed.Shared(t).Register(t, "UTC")
	priced.Admin.Post(t, "/api/prices", priceBody("m", "10000", "10000", "10000")).Want(t, 201)
	sendOTLP(t, priced.Agent, claude.sum("claude_code.token.usage", false, nine, nine.Add(time.Second), "type", map[string]float64{"input": 1e12, "output": 1e12}))
	awaitSpend(t, priced, greatestCost, "0")
}

func TestTheCostOfSeatsStopsAtTheGreatest(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	for _, tool := range []string{"claude", "cursor"} {
		org.Admin.Call(t, "PATCH", "/api/catalog/"+tool, `{"seats": 1000000, "seatPriceUsd": 10000}`).Want(t, 200)
	}
	org.Admin.Get(t, "/api/analytics/seats").Want(t, 200, `"seatCostUsd":`+greatestCost+`,"unusedSeatCostUsd":`+greatestCost)
}

func TestTheOperatorsTotalStopsAtTheGreatest(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	// The report covers every test's organizations, so this one has a day to itself.
	when := nine.AddDate(0, 0, -777)
	for range 2 {
		org := server.Register(t, "UTC")
		org.Admin.Post(t, "/api/prices", priceBody("m", "10000", "10000", "10000")).Want(t, 201)
		claude := otelSender{"service.name": "claude-code", "user.email": ada, "session.id": "s"}
		sendOTLP(t, org.Agent, claude.sum("claude_code.token.usage", false, when, when.Add(time.Second), "type", map[string]float64{"input": 1e12}))
	}
	operator, date := server.Operator(t), when.Format(time.DateOnly)
	testbed.Eventually(t, func() string {
		body := string(operator.Admin.Get(t, "/api/admin/report?limit=2&orderBy=costUsd&from="+date+"&to="+date).Want(t, 200).Body)
		return testbed.Unless(strings.Contains(body, `"costUsd":`+greatestCost), "got %s", body)
	})
}
