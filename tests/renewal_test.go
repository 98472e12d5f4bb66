package tests

import (
	"net/http"
	"slices"
	"sync"
	"testing"

	"sluice/internal/testbed"
)

// besideShared returns a second query process on the shared server's engines, not yet started.
func besideShared(t *testing.T, flags ...string) *testbed.Server {
	shared := testbed.Shared(t)
	flags = append(flags, "--role", "query")
	if at := slices.Index(shared.Args, "--clickhouse-cluster"); at >= 0 {
		flags = append(flags, shared.Args[at:at+2]...)
	}
	return testbed.NewServer(t, append(flags, shared.Embedded(t).Flags()...)...)
}

func TestTabsThatRenewThroughTwoProcessesStaySignedIn(t *testing.T) {
	t.Parallel()
	first, other := testbed.Shared(t), besideShared(t)
	other.Start(t)
	servers := []*testbed.Server{first, other}
	org := first.Register(t, "UTC")
	cookie := "sluice_refresh=" + logInTo(t, org, org.Email, testbed.Password).Want(t, 200).Field(t, "refreshToken")

	for round := range 6 {
		replies, errs := make([]testbed.Reply, len(servers)), make([]error, len(servers))
		var tabs sync.WaitGroup
		for i, s := range servers {
			tabs.Go(func() {
				replies[i], errs[i] = s.Try(testbed.Request{Method: "GET", Path: "/settings/account", Header: http.Header{"Cookie": {cookie}}})
			})
		}
		tabs.Wait()
		for i, r := range replies {
			testbed.Must(t, errs[i])
			r.Want(t, 200, org.Email)
		}
		previous := cookie
		// Either reply may be the last to reach the browser.
		for _, c := range (&http.Response{Header: replies[round%2].Header}).Cookies() {
			if c.Name == "sluice_refresh" {
				cookie = c.Name + "=" + c.Value
			}
		}
		if cookie == previous {
			t.Fatalf("round %d did not renew the cookie", round)
		}
	}
	wantListed(t, org.Admin, "/api/audit?action=auth.refresh_reuse")
}
