package tests

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"sluice/internal/event"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func gzipped(body string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(body))
	_ = w.Close()
	return b.String()
}

func encoded(body, encoding string) testbed.Request {
	return testbed.Request{Method: "POST", Path: batch, Body: body, Header: http.Header{"Content-Encoding": {encoding}}}
}

func TestEveryBodyShapeAndEncoding(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	n := 0
	one := func() string {
		n++
		return fmt.Sprintf(`{"userId": %q, "timestamp": %q, "duration": 1}`, ada, at(n))
	}
	for encoding, pack := range map[string]func(string) string{
		"identity": func(s string) string { return s }, "gzip": gzipped,
		"zstd": func(s string) string { return string(zstd.EncodeTo(nil, []byte(s))) },
	} {
		for _, body := range []string{one() + "\n" + one(), "[" + one() + "," + one() + "]", one(), `{"events": [` + one() + `]}`} {
			org.Agent.Do(t, encoded(pack(body), encoding)).Want(t, http.StatusAccepted, `"rejected":[]`)
		}
	}
	org.SettleDay(t, day, ledger.Figures{Events: 18, Active: 18 * second, ActiveUsers: 1})
}

func wantRejected(t *testing.T, r testbed.Reply, want string) {
	t.Helper()
	var got []string
	for _, p := range testbed.Decode[struct{ Rejected []event.Problem }](t, r).Rejected {
		got = append(got, fmt.Sprintf("%d:%s", p.Index, p.Field))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("rejected: got %q, want %q in %s", got, want, r.Body)
	}
}

func TestBadEventCostsNoOther(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	r := org.Agent.Post(t, batch, `{"userId": "a", "timestamp": %[1]q, "duration": 1}
{"timestamp": %[1]q}
{"userId": "a", "timestamp": "2026-03-02 09:00:00"}
{"userId": "a", "timest
{"type": "heartbeat", "timestamp": %[1]q}
{"userId": "b", "timestamp": %[1]q, "duration": 2, "windowTitle": "half \ud83d"}
{"userId": "a", "timestamp": %[1]q, "duration": -1}`, at(0)).Want(t, http.StatusAccepted, `"accepted":2`, "offset", `"warnings":[{"index":5`)
	wantRejected(t, r, "1:userId 2:timestamp 3: 4:deviceId 6:duration")
	org.SettleDay(t, day, ledger.Figures{Events: 2, Active: 3 * second, ActiveUsers: 2})
}

func TestRefusedRequestsStoreNothing(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org, other := server.Register(t, "UTC"), server.Register(t, "UTC")
	good := testbed.Batch(activity(1)).Body
	server.Post(t, batch, good).Want(t, http.StatusUnauthorized)
	server.As("not-a-key").Post(t, batch, good).Want(t, http.StatusUnauthorized)
	org.Agent.Get(t, batch).Want(t, http.StatusMethodNotAllowed, "POST")
	org.Agent.Post(t, batch, `{"organizationId": %q, "events": [%s]}`, other.ID, good).Want(t, http.StatusForbidden, "organizationId")
	org.Agent.Post(t, batch, "hello").Want(t, http.StatusBadRequest)
	org.Agent.Do(t, encoded(good, "br")).Want(t, http.StatusUnsupportedMediaType, "br")
	org.Agent.Do(t, encoded(good, "gzip")).Want(t, http.StatusBadRequest, "gzip")
	org.Agent.Post(t, batch, strings.Repeat(good, event.MaxEvents+1)).Want(t, http.StatusRequestEntityTooLarge, "10")
	r := org.Agent.Post(t, batch, `{"userId": "a"}`).Want(t, http.StatusUnprocessableEntity, `"code":"all_rejected"`)
	wantRejected(t, r, "0:timestamp")
	if got := r.Header.Get("Content-Type"); got != "application/problem+json" {
		t.Errorf("got Content-Type %s", got)
	}
	org.Agent.Send(t, activity(0))
	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1})
}

func TestLargestBatchSpansMessages(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	events := make([]ledger.Event, event.MaxEvents)
	for i := range events {
		events[i] = ledger.Event{ID: fmt.Sprint(i), UserID: user(i % 500), Timestamp: nine, Duration: 1, WindowTitle: strings.Repeat("t", 1400)}
	}
	org.Agent.Do(t, encoded(gzipped(testbed.Batch(events...).Body), "gzip")).Want(t, http.StatusAccepted, `"accepted":10000`)
	org.SettleDay(t, day, ledger.Figures{Events: 10000, Active: 10 * second, ActiveUsers: 500})
}

func TestDeviceKeyAndTokenSendOnlyForTheirUser(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	org.Agent.Send(t, activity(0))
	device := org.Admin.Post(t, "/api/devices/register", `{"name": "laptop"}`).Want(t, http.StatusCreated)
	for i, sender := range []testbed.Client{org.Admin, org.Admin.As(device.Field(t, "apiKey"))} {
		r := sender.Post(t, batch, `{"timestamp": %[1]q, "id": "own"}
			{"timestamp": %[1]q, "userId": %[2]q}
			{"timestamp": %[1]q, "userId": "stranger@example.com"}
			{"timestamp": %[1]q, "userId": %[3]q, "id": "named"}`, at(i), ada, strings.ToUpper(org.Email)).Want(t, http.StatusAccepted)
		wantRejected(t, r, "1:userId 2:userId")
	}
	org.SettleDay(t, day, ledger.Figures{Events: 5, Active: 30 * second, ActiveUsers: 2})
}

func TestOneEventRoutesMakeASession(t *testing.T) {
	t.Parallel()
	for name, own := range map[string]string{"generated id": "", "sender's id": "mine"} {
		t.Run(name, func(t *testing.T) {
			org := testbed.Shared(t).Register(t, "UTC")
			post := func(route, body string, args ...any) testbed.Reply {
				return org.Agent.Post(t, "/api/agent/"+route, body, args...).Want(t, http.StatusAccepted)
			}
			start := fmt.Sprintf(`{"deviceId": "pc.é/1", "userId": %q, "startTime": %q, "organizationId": %q, "sessionId": %q}`, ada, at(0), org.ID, own)
			id := post("session/start", start).Field(t, "sessionId")
			if again := post("session/start", start).Field(t, "sessionId"); again != id {
				t.Errorf("a retry got sessionId %s, want %s", again, id)
			}
			post("activity", `{"sessionId": %q, "application": "Code.exe", "windowTitle": "x", "timestamp": %q, "duration": 60}`, id, at(1))
			post("ai-usage", `{"sessionId": %q, "aiApplication": "Claude", "timestamp": %q, "duration": 120}`, id, at(2))
			post("heartbeat", `{"deviceId": "pc", "timestamp": %q, "status": "online"}`, at(3))
			post("session/end", `{"sessionId": %q, "endTime": %q, "totalDuration": 3000, "aiUsageTime": 200}`, id, at(60))
			org.SettleDay(t, day, ledger.Figures{
				Events: 4, TotalSessions: 1, TotalDuration: 3000 * second, Active: 180 * second, TotalAIUsage: 200 * second, ActiveUsers: 1, AIUsers: 1,
			})
		})
	}
}

func TestEventWithoutTimestampEndedJustNow(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	before := time.Now().UnixMilli()
	server.Register(t, "UTC").Agent.Post(t, "/api/agent/ai-usage", `{"userId": "a", "aiApplication": "just now", "duration": 600}`).Want(t, http.StatusAccepted)
	query := fmt.Sprintf("SELECT toUnixTimestamp64Milli(timestamp) + duration_ms BETWEEN %d AND %d FROM events WHERE ai_application = 'just now'",
		before, time.Now().UnixMilli())
	testbed.Eventually(t, func() string { return testbed.Unless(server.SQL(t, query) == "1", "no such event") })
}

func TestDayIsBrokenDown(t *testing.T) {
	t.Parallel()
	server := testbed.Shared(t)
	org := server.Register(t, "UTC")
	org.Agent.Post(t, batch, `{"userId": "a", "deviceId": "broken-down", "events": [
		{"timestamp": %[1]q, "duration": 1, "application": "chrome.exe", "url": "https://www.perplexity.ai/s?q=1"},
		{"timestamp": %[1]q, "duration": 2, "application": "Code.exe"},
		{"timestamp": %[1]q, "duration": 4, "type": "ai_usage", "aiApplication": "chatgpt"},
		{"timestamp": %[1]q, "type": "ai_request", "aiApplication": "own bot", "model": "m", "inputTokens": 8}]}`, at(0)).Want(t, http.StatusAccepted)
	const want = "\tCode.exe\t\t\t2000\t0\t0\nChatGPT\t\t\t\t4000\t4000\t0\nPerplexity\tchrome.exe\twww.perplexity.ai\t\t1000\t1000\t0\nown bot\t\t\tm\t0\t0\t8" +
		"\n\t\t\t\t7000\t5000\t8" // the device's own part
	testbed.Eventually(t, func() string {
		got := server.SQL(t, `SELECT p.tool, p.application, p.domain, p.model, p.active_ms, p.ai_ms, p.input_tokens
			FROM daily FINAL ARRAY JOIN parts AS p WHERE has(daily.parts.device, 'broken-down') ORDER BY p.device, p.tool`)
		return testbed.Unless(got == want, "got\n%s\nwant\n%s", got, want)
	})
}
