package tests

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"sluice/internal/testbed"
	"sluice/schemas"
)

func TestOpenAPIFileIsServedToAnyone(t *testing.T) {
	t.Parallel()
	if got := testbed.Shared(t).Get(t, "/api/openapi.yaml").Want(t, 200).Body; string(got) != schemas.OpenAPI {
		t.Errorf("got %.100s, want schemas/openapi.yaml", got)
	}
}

// The client does not check events' bodies, but loading the file checks these.
func TestOpenAPIExamplesOfEventsAreAccepted(t *testing.T) {
	t.Parallel()
	o := testbed.Shared(t).Register(t, "UTC")
	sent := 0
	for path, item := range testbed.OpenAPI().Paths.Map() {
		if strings.HasPrefix(path, "/api/agent/") {
			body, err := json.Marshal(item.Post.RequestBody.Value.Content.Get("application/json").Example)
			testbed.Must(t, err)
			o.Agent.Post(t, path, "%s", strings.ReplaceAll(string(body), "2026-03-02", day)).Want(t, 202, `"accepted":1,`, `"warnings":[]`)
			sent++
		}
	}
	if sent == 0 {
		t.Error("openapi.yaml has no route that takes events")
	}
}

func TestDepartureFromOpenAPIWouldBeFound(t *testing.T) {
	t.Parallel()
	const entry = `{"items": [{"id": "5f0c6f0e-7a55-4d0b-9d53-0d1f6f6a2b11", "timestamp": "2026-03-02T09:00:00Z", "action": "user.invite",
		"userId": null, "keyId": null, "entityType": "user", "entityId": "1", "email": "ada@example.com"}], "nextCursor": null}`
	for _, c := range []struct {
		query          string
		status         int
		old, new, want string
	}{
		{"", 200, "", "", ""},
		{"", 200, `"action": "user.invite",`, "", `"action" is missing`},
		{"", 200, `"email"`, `"mail"`, `"mail" is not described`},
		{"", 200, `"1"`, "1", "must be a string"},
		{"", 201, "", "", "status 201"},
		{"", 403, "", "", "Content-Type"},
		{"?limit=0", 200, "", "", `parameter "limit"`},
	} {
		err := testbed.Client{}.Conforms(testbed.Request{Method: "GET", Path: "/api/audit" + c.query}, testbed.Reply{
			Status: c.status, Header: http.Header{"Content-Type": {"application/json"}}, Body: []byte(strings.Replace(entry, c.old, c.new, 1)),
		})
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	err := testbed.Client{}.Conforms(testbed.Request{Method: "POST", Path: "/api/devices/register", Body: `{"title": "pc"}`}, testbed.Reply{
		Status: 201, Header: http.Header{"Content-Type": {"application/json"}},
		Body: []byte(`{"deviceId": "5f0c6f0e-7a55-4d0b-9d53-0d1f6f6a2b11", "userId": "5f0c6f0e-7a55-4d0b-9d53-0d1f6f6a2b11", "apiKey": "k"}`),
	})
	if err == nil || !strings.Contains(err.Error(), `"name" is missing`) {
		t.Errorf("a body without its required field: got %v", err)
	}
}
