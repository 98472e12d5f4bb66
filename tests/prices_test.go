package tests

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

const bigModel = "acme/Big:v1"

func priceBody(model, input, cached, output string) string {
	return fmt.Sprintf(`{"model": %q, "inputUsdPerMillion": %s, "cachedInputUsdPerMillion": %s, "outputUsdPerMillion": %s}`, model, input, cached, output)
}

// modelCall is a request without a cost: 1,000 tokens in, 400 of them cached, and 100 out.
func modelCall(id, model string, when time.Time) ledger.Event {
	return ledger.Event{ID: id, Type: ledger.AIRequest, UserID: ada, Timestamp: when, Model: model, InputTokens: 1000, CachedInputTokens: 400, OutputTokens: 100}
}

// awaitSpend waits for the dashboard's cost and unpriced tokens, from forty days before nine on.
func awaitSpend(t *testing.T, org *testbed.Org, cost, unpriced json.Number) {
	t.Helper()
	type spend struct{ CostUsd, UnpricedTokens json.Number }
	path := "/api/admindashboard?from=" + nine.AddDate(0, 0, -40).Format(time.DateOnly)
	testbed.Eventually(t, func() string {
		got := testbed.Decode[struct{ Totals spend }](t, org.Admin.Get(t, path).Want(t, 200)).Totals
		return testbed.Unless(got == spend{cost, unpriced}, "got %+v, want $%s and %s unpriced", got, cost, unpriced)
	})
}

func TestSettingChangingAndDeletingAPriceRepricesHistory(t *testing.T) {
	t.Parallel()
	org, other := testbed.Shared(t).Register(t, "UTC"), testbed.Shared(t).Register(t, "UTC")
	paid := modelCall("paid", bigModel, nine)
	paid.Cost = 1e9
	events := []ledger.Event{
		modelCall("new", bigModel, nine), modelCall("old", "ACME/BIG:V1", nine.AddDate(0, 0, -40)), paid,
		modelCall("longer", bigModel+"-mini", nine), modelCall("nameless", "", nine),
	}
	org.Agent.Send(t, events...)
	org.Agent.Post(t, batch, `{"id": "free", "type": "ai_request", "userId": %q, "timestamp": %q, "model": %q, "inputTokens": 7000, "costUsd": 0}`,
		ada, at(0), bigModel).Want(t, 202, `"accepted":1,`)
	awaitSpend(t, org, "1", "4400")
	sent := string(org.Admin.Get(t, "/api/events?"+thatDay).Want(t, 200, bigModel).Body)

	// A call is now 600 × 3 + 400 × 0.3 + 100 × 15 = 3,420 millionths of a dollar.
	path := "/api/prices/" + org.Admin.Post(t, "/api/prices", priceBody(bigModel, "3", "0.3", "15")).Want(t, 201).Field(t, "id")
	other.Agent.Send(t, events...)
	awaitSpend(t, org, "1.00684", "2200")
	awaitSpend(t, other, "1", "4400")
	awaitText(t, org.Admin, "/api/analytics/models?"+thatDay, `"costUsd":1.00342,"unpricedTokens":0`)
	if got := string(org.Admin.Get(t, "/api/events?"+thatDay).Body); got != sent {
		t.Errorf("the price changed the events:\ngot  %s\nwant %s", got, sent)
	}
	exported := map[string]string{}
	for _, row := range fetchExport(t, org.Admin, startExport(t, org.Admin, "events", "csv", exportDays(day, day))) {
		exported[row["id"]] = row["costUsd"]
	}
	if got, want := fmt.Sprint(exported), "map[free:0 longer: nameless: new: paid:1]"; got != want {
		t.Errorf("got the exported costs %s, want %s", got, want)
	}

	org.Agent.Send(t, append(events, modelCall("later", bigModel, nine))...)
	awaitSpend(t, org, "1.01026", "2200")
	org.Admin.Call(t, "PATCH", path, `{"cachedInputUsdPerMillion": 0.01875}`).Want(t, 200, `"inputUsdPerMillion":3,`)
	awaitSpend(t, org, "1.0099225", "2200")
	org.Admin.Call(t, "PATCH", path, priceBody(bigModel+"-mini", "0", "0", "0")).Want(t, 200)
	awaitSpend(t, org, "1", "4400")
	org.Admin.Call(t, "DELETE", path, "").Want(t, 204)
	awaitSpend(t, org, "1", "5500")
	org.Admin.Get(t, "/api/audit?entityType=price").Want(t, 200, "price.create", "price.update", "price.delete", `"cachedInputUsdPerMillion":"0.01875"`)
}

func TestPricesAreReadExactlyOrRefusedByName(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	path := "/api/prices/" + org.Admin.Post(t, "/api/prices", priceBody(" "+bigModel, "1", "1", "1")).Want(t, 201, `"model":"acme/Big:v1"`).Field(t, "id")
	for given, want := range map[string]string{
		`0.0375`: "0.0375", `" $2.50 "`: "2.5", `"010"`: "10", `".5"`: "0.5", `"7."`: "7", `75e-3`: "0.075", `-0`: "0",
		`0.29999999999999993`: "0.3", `1e-9`: "0.000000001", `1E4`: "10000",
	} {
		org.Admin.Oddly().Call(t, "PATCH", path, `{"outputUsdPerMillion": %s}`, given).Want(t, 200, `"outputUsdPerMillion":`+want+"}")
	}
	for body, want := range map[string]string{
		`{}`: "model is required",
		`{"model": "m", "inputUsdPerMillion": 1, "outputUsdPerMillion": 1}`: "cachedInputUsdPerMillion is required",

		priceBody("m", "null", "1", "1"):                   "inputUsdPerMillion is required",
		priceBody("m", "1", `"0,075"`, "1"):                `cachedInputUsdPerMillion \"0,075\" is not an amount`,
		priceBody("m", "1", "1", `"1/3"`):                  "is not an amount",
		priceBody("m", "1", "1", "true"):                   "is not an amount",
		priceBody("m", "-1", "1", "1"):                     "inputUsdPerMillion is -1; it must be from 0 to 10000",
		priceBody("m", "1", "1", "1e999"):                  "from 0 to 10000",
		priceBody("m", "1", "1", "1e-12"):                  "the least above 0 is 0.000000001",
		priceBody("Unknown", "1", "1", "1"):                "is kept",
		priceBody(strings.Repeat("m", 257), "1", "1", "1"): "the limit is 256",
	} {
		org.Admin.Post(t, "/api/prices", body).Want(t, 400, want)
	}
	org.Admin.Call(t, "PATCH", path, `{"inputUsdPerMillion": 9, "outputUsdPerMillion": -1}`).Want(t, 400)
	org.Admin.Get(t, path).Want(t, 200, `"inputUsdPerMillion":1,`)
	org.Admin.Post(t, "/api/prices", priceBody("ACME/big:v1", "1", "1", "1")).Want(t, 409, "model_taken")
	org.Admin.Post(t, "/api/prices", priceBody("Élan", "1", "1", "1")).Want(t, 201)
	org.Admin.Call(t, "PATCH", path, `{"model": "élan"}`).Want(t, 409, "model_taken")
	org.Admin.Call(t, "DELETE", "/api/prices/none", "").Want(t, 404)
}

func TestPricesAreListedByModel(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Admin.Get(t, "/api/prices").Want(t, 200, `"items":[]`)
	for _, model := range []string{"Zed", "élan", bigModel + "-mini", bigModel, "b"} {
		org.Admin.Post(t, "/api/prices", priceBody(model, "1", "1", "1")).Want(t, 201)
	}
	for query, want := range map[string]string{
		"":        "[[{acme/Big:v1} {acme/Big:v1-mini} {b} {Zed} {élan}]]",
		"limit=2": "[[{acme/Big:v1} {acme/Big:v1-mini}] [{b} {Zed}] [{élan}]]",
		"model=" + url.QueryEscape("ACME/big:v1"): "[[{acme/Big:v1}]]",
	} {
		var pages [][]struct{ Model string }
		cursor := new("")
		for cursor != nil {
			page := testbed.Decode[struct {
				Items      []struct{ Model string }
				NextCursor *string
			}](t, org.Admin.Get(t, "/api/prices?cursor="+*cursor+"&"+query).Want(t, 200))
			pages, cursor = append(pages, page.Items), page.NextCursor
		}
		if got := fmt.Sprint(pages); got != want {
			t.Errorf("%q: got %s, want %s", query, got, want)
		}
	}
	org.Admin.Get(t, "/api/prices?cursor=nonsense").Want(t, 400, "cursor")
}

func TestAnUnpricedModelIsPricedInTheBrowser(t *testing.T) {
	t.Parallel()
	c, org := adminClerk(t)
	busy := modelCall("busy", bigModel, time.Now())
	busy.InputTokens = 2_000_400
	org.Agent.Send(t, busy, modelCall("odd", "a&b"+markup, time.Now()), modelCall("nameless", "", time.Now()))
	awaitPage(t, org.Admin, "/models", "Set a price")
	if said := awaitPage(t, hire(t, org, "Viewer").Client, "/models", bigModel); strings.Contains(said, "Set a price") {
		t.Errorf("a Viewer is asked for a price: %s", said)
	}

	c.Open("/models")
	c.Screenshot("models-unpriced")
	c.press(`//*[@id="models"]//tr[th="acme/Big:v1"]//a`, 200)
	form := c.Path()
	c.send("#create", 400, "inputUsdPerMillion", "$3", "cachedInputUsdPerMillion", "0,075", "outputUsdPerMillion", "15")
	c.inspect("price-refused", `Cached input "0,075" is not an amount`)
	c.save("#create", "added", "cachedInputUsdPerMillion", "0.075")
	c.inspect("prices", "$3.00", "$0.075", "$15.00", "Seen without a price", "a&b"+markup)
	if said := c.Text("main section:last-of-type"); strings.Contains(said, bigModel) || strings.Contains(said, "unknown") {
		t.Errorf("a model that has a price, or can have none, is offered: %s", said)
	}
	awaitPage(t, org.Admin, "/models", bigModel+" $6.00")
	c.visit("a&b" + markup)
	c.wantValue("#create-model", "a&b"+markup)

	c.Open(form)
	c.save("#save", "saved", "inputUsdPerMillion", "4")
	awaitPage(t, org.Admin, "/models", bigModel+" $8.00")
	c.visit(bigModel)
	c.send("#delete", 200)
	c.agree("Delete the price of "+bigModel, "deleted")
	awaitPage(t, org.Admin, "/models", bigModel+" Unpriced")
}
