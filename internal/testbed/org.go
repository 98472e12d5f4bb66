package testbed

import (
	"crypto/rand"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"sluice/internal/testbed/ledger"
)

// Org is a registered organization.
type Org struct {
	ID, UserID, Email string
	Zone              *time.Location
	// Admin has the admin's token, and Agent the organization's key.
	Admin, Agent Client
}

// Register makes an organization.
func (c Client) Register(t testing.TB, timezone string) *Org {
	t.Helper()
	zone, err := time.LoadLocation(timezone)
	Must(t, err)
	email := "admin-" + strings.ToLower(rand.Text()[:10]) + "@example.com"
	r := c.Post(t, "/api/auth/register", `{"organizationName": %q, "email": %q, "name": "Admin", "password": %q, "timezone": %q}`,
		"Org of "+email, email, Password, timezone)
	return c.registered(t, r, email, zone)
}

// registered reads the reply to a registration.
func (c Client) registered(t testing.TB, r Reply, email string, zone *time.Location) *Org {
	t.Helper()
	r.Want(t, http.StatusCreated)
	return &Org{
		ID:     r.Field(t, "organizationId"),
		UserID: r.Field(t, "userId"),
		Email:  email,
		Zone:   zone,
		Admin:  c.As(r.Field(t, "token")),
		Agent:  c.As(r.Field(t, "apiKey")),
	}
}

// Settle waits until the dashboard shows the ledger's figures between two instants.
func (o *Org) Settle(t testing.TB, l *ledger.Ledger, from, to time.Time) {
	t.Helper()
	want, err := l.Report(o.Query(from, to))
	Must(t, err)
	Eventually(t, func() string { return o.Admin.Differs(t, "/api/admindashboard", want) })
}

// Query covers the organization's days between two instants.
func (o *Org) Query(from, to time.Time) ledger.Query {
	return ledger.Query{From: from.In(o.Zone).Format(time.DateOnly), To: to.In(o.Zone).Format(time.DateOnly), Zone: o.Zone}
}

// SettleDay waits until the dashboard's totals for one date are as wanted.
func (o *Org) SettleDay(t testing.TB, date string, want ledger.Figures) {
	t.Helper()
	report := ledger.Report{Days: []ledger.Day{{Date: date, Figures: want}}, Totals: want}
	Eventually(t, func() string { return o.Admin.Differs(t, "/api/admindashboard", report) })
}

var (
	operatorsMu sync.Mutex
	operators   = map[*Server]*Org{}
)

// Operator returns the organization of the server's SuperAdmin, whose token is in
// Admin. The first call registers it with the set-up token that the server printed.
// All tests of the Shared server get the same one, so they must leave it as it is.
func (s *Server) Operator(t testing.TB) *Org {
	t.Helper()
	operatorsMu.Lock()
	defer operatorsMu.Unlock()
	if operators[s] == nil {
		const email = "operator@example.com"
		setupToken := s.Await(t, `setupToken:? (sls_\w+)\s`)
		r := s.Post(t, "/api/auth/register", `{"setupToken": %q, "organizationName": "Operator", "email": %q, "name": "Operator", "password": %q}`,
			setupToken, email, Password)
		operators[s] = s.registered(t, r, email, time.UTC)
	}
	return operators[s]
}
