package tests

import (
	"net/http"
	"sync"
	"testing"

	"sluice/internal/testbed"
)

func TestTabsThatRenewThroughTwoProcessesStaySignedIn(t *testing.T) {
	t.Parallel()
	first := testbed.Shared(t)
	if first.ClickHouse != "" {
		t.Skip("a second process would need the flags of the cluster")
	}
	servers := []*testbed.Server{first, testbed.Serve(t, append(first.Embedded(t).Flags(), "--role", "query")...)}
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
		// Either reply may be the last to reach the browser.
		for _, c := range (&http.Response{Header: replies[round%2].Header}).Cookies() {
			if c.Name == "sluice_refresh" {
				cookie = c.Name + "=" + c.Value
			}
		}
	}
	wantListed(t, org.Admin, "/api/audit?action=auth.refresh_reuse")
}
