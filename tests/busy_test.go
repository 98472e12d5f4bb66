package tests

import (
	"fmt"
	"sync"
	"testing"

	"sluice/internal/testbed"
)

// This is the server under load that make race watches. Every task runs in two
// goroutines, so that it also meets itself.
func TestEveryPartWorksAtOnceUnderLoad(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	org := server.Register(t, "Europe/Berlin")
	other := server.Register(t, "UTC")
	l := startLoad(t, org, server.URL)
	l.rows = "org = (SELECT min(org) FROM events)"

	tasks := map[string]func(t *testing.T, name string){
		"read": func(t *testing.T, _ string) {
			for _, path := range []string{
				"/api/admindashboard?compare=previous", "/api/admindashboard/top-users", "/api/admindashboard/top-devices",
				"/api/analytics/ai", "/api/analytics/trends", "/api/sessions", "/api/events?q=claude", "/metrics", "/readyz",
			} {
				org.Admin.Get(t, path).Want(t, 200)
			}
		},
		"open pages": func(t *testing.T, _ string) {
			for _, path := range []string{"/", "/people", "/tools", "/devices", "/settings/members"} {
				askForPage(t, org.Admin, "GET", path, "").Want(t, 200)
			}
		},
		"export": func(t *testing.T, _ string) {
			awaitExport(t, org.Admin, startExport(t, org.Admin, "events", "parquet", exportDays(daysAgo(5), daysAgo(0))), "completed")
		},
		"relabel history": func(t *testing.T, name string) {
			org.Admin.Post(t, "/api/catalog", fmt.Sprintf(`{"name": %q, "domains": ["%[1]s.example.com"]}`, name)).Want(t, 201)
		},
		"report calls": func(t *testing.T, name string) {
			sendOTLP(t, other.Agent, personalRequests(name, name)[1:3]...)
		},
		"hire, and send from a device": func(t *testing.T, name string) {
			hire(t, other, "Manager")
			_, _, key := enrollDevice(t, other, name, name)
			sendSeconds(t, key, name, 1).Want(t, 202)
		},
	}
	var running sync.WaitGroup
	for task, do := range tasks {
		for worker := range 2 {
			running.Go(func() {
				t.Run(task, func(t *testing.T) {
					for round := range 3 {
						do(t, fmt.Sprintf("name%d%d", worker, round))
					}
				})
			})
		}
	}
	defer running.Wait()
	sendSeconds(t, other.Agent, "leaver", 1).Want(t, 202)
	awaitJob(t, other.Admin, other.Admin.Post(t, "/api/users/"+whoIs(t, other, "leaver")+"/erase", ""))
	running.Wait()

	l.finish(t)
	l.compare(t, server)
	server.Stop(t)
}
