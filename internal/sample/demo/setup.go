package demo

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"sluice/internal/sample/simulate"
)

// The computers are one for each of the staff, the live agents', and then a few spare ones.
const (
	liveComputers, spareComputers = 3, 2
	computers                     = staff + liveComputers + spareComputers
)

var teamNames = map[simulate.Persona]string{
	simulate.Developer: "Engineering", simulate.Designer: "Product", simulate.Analyst: "Product",
	simulate.Sales: "Sales and marketing", simulate.Marketer: "Sales and marketing", simulate.Support: "Support",
}

// terms are what the company has decided about its tools, by their ids in the catalog.
var terms = []struct{ tool, settings string }{
	{"chatgpt", `{"approved": "yes", "seats": 25, "seatPriceUsd": 30}`},
	{"claude", `{"approved": "yes", "seats": 15, "seatPriceUsd": 25}`},
	{"cursor", `{"approved": "yes", "seats": 12, "seatPriceUsd": 40}`},
	{"microsoft-copilot", `{"approved": "yes", "seats": 10, "seatPriceUsd": 30}`},
	{"github-copilot", `{"approved": "yes", "seats": 8, "seatPriceUsd": 19}`},
	{"claude-code", `{"approved": "yes"}`},
	{"codex", `{"approved": "yes"}`},
	{"gemini", `{"approved": "yes"}`},
	{"ollama", `{"approved": "yes"}`},
	{"deepseek", `{"approved": "no"}`},
}

type enrolled struct{ UserID, DeviceID string }

// setUp does what an admin would: it registers the computers, names their
// people, puts them in teams and records the tools' terms. It returns the
// computers' ids. After a crash halfway, it can be run again.
func setUp(ctx context.Context, agent *client, login Login, now time.Time) (ids []string, err error) {
	var grant struct{ Token string }
	credentials := fmt.Sprintf(`{"email": %q, "password": %q}`, login.Email, login.Password)
	if err := agent.call(ctx, http.MethodPost, "/api/auth/login", credentials, &grant); err != nil {
		return nil, err
	}
	admin := &client{http: agent.http, url: agent.url, key: grant.Token}

	devices := make([]enrolled, computers)
	for n := range devices {
		version := "1.4.2"
		if n%9 == 4 || n == computers-1 { // a few run an older agent
			version = "1.2.0"
		}
		device := fmt.Sprintf(`{"name": %q, "fingerprint": %[1]q, "userId": %q, "type": %q, "agentVersion": %q}`,
			simulate.Computer(n), simulate.Person(n%staff), []string{"macos", "windows"}[n%2], version)
		if err := agent.call(ctx, http.MethodPost, "/api/devices/register", device, &devices[n]); err != nil {
			return nil, err
		}
		ids = append(ids, devices[n].DeviceID)
	}
	if err := organize(ctx, admin, devices[:staff]); err != nil {
		return nil, err
	}
	for _, t := range terms {
		if err := admin.call(ctx, http.MethodPatch, "/api/catalog/"+t.tool, t.settings, nil); err != nil {
			return nil, err
		}
	}
	// The spare computers were last seen 12 and 24 days ago.
	var heartbeats []byte
	for i, id := range ids[computers-spareComputers:] {
		lastSeen := now.AddDate(0, 0, -12*(i+1))
		heartbeats = fmt.Appendf(heartbeats, `{"type": "heartbeat", "deviceId": %q, "timestamp": %d}`+"\n", id, lastSeen.Unix())
	}
	return ids, agent.send(ctx, heartbeats)
}

// organize gives each person a name and a team.
func organize(ctx context.Context, admin *client, people []enrolled) error {
	type team struct{ ID, Name string }
	var teams struct{ Items []team }
	if err := admin.call(ctx, http.MethodGet, "/api/teams", "", &teams); err != nil {
		return err
	}
	for n, person := range people {
		name := teamNames[roles[n%len(roles)]]
		i := slices.IndexFunc(teams.Items, func(t team) bool { return t.Name == name })
		if i < 0 {
			i = len(teams.Items)
			teams.Items = append(teams.Items, team{Name: name})
			if err := admin.call(ctx, http.MethodPost, "/api/teams", fmt.Sprintf(`{"name": %q}`, name), &teams.Items[i]); err != nil {
				return err
			}
		}
		if err := admin.call(ctx, http.MethodPut, "/api/teams/"+teams.Items[i].ID+"/members/"+person.UserID, "", nil); err != nil {
			return err
		}
		if err := admin.call(ctx, http.MethodPatch, "/api/users/"+person.UserID, fmt.Sprintf(`{"name": %q}`, fullName(n)), nil); err != nil {
			return err
		}
	}
	return nil
}

// fullName makes Ada Okoye of ada.okoye@example.com.
func fullName(person int) string {
	local, _, _ := strings.Cut(simulate.Person(person), "@")
	names := strings.Split(local, ".")
	for i, name := range names {
		names[i] = strings.ToUpper(name[:1]) + name[1:]
	}
	return strings.Join(names, " ")
}
