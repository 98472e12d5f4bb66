package testbed

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/testbed/ledger"
)

// Password is that of every account that Register makes.
const Password = "a passphrase long enough"

var httpClient = &http.Client{
	Timeout:       30 * time.Second,
	Transport:     &http.Transport{MaxIdleConnsPerHost: 64},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Client calls a server with one credential, or none.
type Client struct {
	URL, Bearer string
	// odd excuses requests from openapi.yaml: see Oddly.
	odd bool
}

// As returns a Client with another credential.
func (c Client) As(bearer string) Client {
	c.Bearer = bearer
	return c
}

// Oddly returns a Client for spellings that the server takes, though openapi.yaml
// does not promise so. Only its replies are held to the file.
func (c Client) Oddly() Client {
	c.odd = true
	return c
}

// Request is one call.
type Request struct {
	Method, Path, Body string
	Header             http.Header
}

// Reply is the answer to a Request.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Try makes a call that may fail. Only the first reply with each path and status
// is held to openapi.yaml, and Main reports a departure.
func (c Client) Try(r Request) (Reply, error) {
	reply, err := c.send(r)
	if err == nil {
		c.sample(r, reply)
	}
	return reply, err
}

func (c Client) send(r Request) (Reply, error) {
	req, err := http.NewRequest(r.Method, c.URL+r.Path, strings.NewReader(r.Body))
	if err != nil {
		return Reply{}, err
	}
	if r.Header != nil {
		req.Header = r.Header.Clone()
	}
	if c.Bearer != "" {
		req.Header.Set("Authorization", "Bearer "+c.Bearer)
	}
	resp, err := httpClient.Do(req)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return Reply{Status: resp.StatusCode, Header: resp.Header, Body: body}, err
}

// Do makes a call that must get an answer, and conform to openapi.yaml.
func (c Client) Do(t testing.TB, r Request) Reply {
	t.Helper()
	reply, err := c.send(r)
	Must(t, err)
	if err := c.Conforms(r, reply); err != nil {
		t.Error(err)
	}
	return reply
}

// Get is Do with GET.
func (c Client) Get(t testing.TB, path string) Reply {
	t.Helper()
	return c.Do(t, Request{Method: "GET", Path: path})
}

// Call is Do with a body made as by fmt.Sprintf.
func (c Client) Call(t testing.TB, method, path, body string, args ...any) Reply {
	t.Helper()
	if len(args) > 0 {
		body = fmt.Sprintf(body, args...)
	}
	return c.Do(t, Request{Method: method, Path: path, Body: body})
}

// Post is Call with POST.
func (c Client) Post(t testing.TB, path, body string, args ...any) Reply {
	t.Helper()
	return c.Call(t, "POST", path, body, args...)
}

// Want ends the test unless the reply has the status, and each of the texts.
func (r Reply) Want(t testing.TB, status int, texts ...string) Reply {
	t.Helper()
	missing := func(text string) bool { return !bytes.Contains(r.Body, []byte(text)) }
	if r.Status != status || slices.ContainsFunc(texts, missing) {
		t.Fatalf("got %d %.600s\nwant %d with %q", r.Status, r.Body, status, texts)
	}
	return r
}

// Decode reads a reply's JSON.
func Decode[T any](t testing.TB, r Reply) (v T) {
	t.Helper()
	if err := json.Unmarshal(r.Body, &v); err != nil {
		t.Fatalf("%v in %.300s", err, r.Body)
	}
	return v
}

// Field returns a string at the top of a reply's JSON, and ends the test without one.
func (r Reply) Field(t testing.TB, name string) string {
	t.Helper()
	value, ok := Decode[map[string]any](t, r)[name].(string)
	if !ok {
		t.Fatalf("no string %s in %.300s", name, r.Body)
	}
	return value
}

// Batch returns the request that sends events.
func Batch(events ...ledger.Event) Request {
	var body strings.Builder
	for _, e := range events {
		_ = json.NewEncoder(&body).Encode(e) // an Event always encodes
	}
	return Request{Method: "POST", Path: "/api/agent/batch", Body: body.String()}
}

// Send wants every event accepted.
func (c Client) Send(t testing.TB, events ...ledger.Event) {
	t.Helper()
	c.Do(t, Batch(events...)).Want(t, http.StatusAccepted, fmt.Sprintf(`"accepted":%d,`, len(events)))
}

// Differs names the first figure at path that is not as wanted, or returns "".
// path may have parameters other than from and to.
func (c Client) Differs(t testing.TB, path string, want ledger.Report) string {
	t.Helper()
	if !strings.Contains(path, "?") {
		path += "?"
	}
	period := "&from=" + want.Days[0].Date + "&to=" + want.Days[len(want.Days)-1].Date
	r, err := c.Try(Request{Method: "GET", Path: path + period})
	if err != nil || r.Status != http.StatusOK {
		return fmt.Sprintf("%s: %v %d %s", path, err, r.Status, r.Body)
	}
	return Decode[ledger.Report](t, r).Diff(want)
}
