package sender

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"
)

func serve(t *testing.T, answer func(w http.ResponseWriter, events []string)) Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := gzip.NewReader(r.Body)
		if err != nil || r.URL.Path != "/api/agent/batch" || r.Header.Get("Authorization") != "Bearer k" {
			t.Errorf("got %s %s with %v (%v)", r.Method, r.URL, r.Header, err)
			return
		}
		text, _ := io.ReadAll(body)
		answer(w, strings.Fields(string(text)))
	}))
	t.Cleanup(server.Close)
	return Client{URL: server.URL + "/", Key: "k"}
}

func batch(words string) (events [][]byte) {
	for word := range strings.FieldsSeq(words) {
		events = append(events, []byte(word))
	}
	return events
}

func TestHalvingSettlesEveryEventUnderItsOwnIndex(t *testing.T) {
	var taken []string
	c := serve(t, func(w http.ResponseWriter, events []string) {
		switch {
		case len(events) > 2 || slices.Contains(events, "huge"):
			http.Error(w, "<html>too large</html>", http.StatusRequestEntityTooLarge)
			return
		case slices.Contains(events, "broken"):
			http.Error(w, `{"code": "malformed", "detail": "line 1"}`, http.StatusBadRequest)
			return
		}
		var r Receipt
		for i, e := range events {
			if e == "bad" {
				r.Rejected = append(r.Rejected, Problem{Index: i})
				continue
			}
			r.Accepted++
			taken = append(taken, e)
			if e == "odd" {
				r.Warnings = append(r.Warnings, Problem{Index: i})
			}
		}
		status := http.StatusAccepted
		if r.Accepted == 0 {
			status = http.StatusUnprocessableEntity
		}
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(r)
	})
	r, err := c.Send(t.Context(), batch("a bad huge b bad bad broken c d odd"))
	var rejected []int
	for _, p := range r.Rejected {
		rejected = append(rejected, p.Index)
	}
	if err != nil || r.Accepted != 5 || !slices.Equal(rejected, []int{1, 2, 4, 5, 6}) || len(r.Warnings) != 1 || r.Warnings[0].Index != 9 {
		t.Errorf("got %+v and %v", r, err)
	}
	if got := strings.Join(taken, " "); got != "a b c d odd" {
		t.Errorf("the server took %q", got)
	}
}

func TestOtherRepliesSettleNothing(t *testing.T) {
	inAnHour := time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)
	for _, c := range []struct {
		status           int
		retryAfter, body string
		wait             time.Duration
		temporary        bool
		want             string
	}{
		{429, "120", `{"detail": "past the limit"}`, 2 * time.Minute, true, "429: past the limit"},
		{503, inAnHour, "", time.Hour, true, "503: Service Unavailable"},
		{502, "-5", "<html>", 0, true, "502: Bad Gateway"},
		{401, "", `{"detail": "revoked"}`, 0, false, "401: revoked"},
		{400, "", "<html>a proxy</html>", 0, false, "400: Bad Request"},
		{200, "", "<html>a hotel's portal</html>", 0, false, "check the URL"},
		{202, "", "{}", 0, false, "202"},
		{302, "", "", 0, false, "check the URL"},
	} {
		requests := 0
		_, err := serve(t, func(w http.ResponseWriter, _ []string) {
			requests++
			w.Header().Set("Retry-After", c.retryAfter)
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, c.body)
		}).Send(t.Context(), batch("a b"))
		r, ok := errors.AsType[*Refusal](err)
		if !ok || requests != 1 || r.RetryAfter.Round(time.Minute) != c.wait || r.Temporary() != c.temporary || !strings.Contains(r.Error(), c.want) {
			t.Errorf("%d: got %#v after %d requests, want %+v", c.status, err, requests, c)
		}
	}
}
