// Package tests drives the built sluice binary from outside, on the real engines, as
// its users do. A test that needs only one package belongs beside that package.
//
// # How the folder is arranged
//
// A file is named for a subject, such as ingest, search, erasure or plans, and a test
// for the behaviour that it holds the server to. Some names say more:
//
//   - TestFault… kills a process, cuts a connection or fills a disk, and then wants
//     every acknowledged event counted once. "make chaos" runs these for longer.
//   - The files pages_*, forms_* and *_browser_test.go use the pages, mostly in Chromium.
//   - The files walk_* call every route as every kind of caller. A new route needs a
//     rule in walk_rules_test.go.
//   - The files *_model_test.go hold a plain second account of what a figure should be.
//   - upgrade_test.go opens what the released version stored.
//
// A helper stands in the file of its subject, and any test may use it. main_test.go
// has the usual date, person and event, random_test.go makes random events,
// load_test.go keeps sending during a fault, and people_test.go adds members and devices.
// The tools that know nothing of any one test are in internal/testbed.
//
// # Which server to use
//
// Use testbed.Shared unless you cannot, because a server takes seconds to start and runs
// three engines. Register an organization on it and keep to that:
//
//	t.Parallel()
//	org := testbed.Shared(t).Register(t, "UTC")
//	org.Agent.Send(t, activity(0))
//	org.SettleDay(t, day, ledger.Figures{Events: 1, Active: 30 * second, ActiveUsers: 1})
//
// Start a server of your own, with testbed.Serve, if the test does any of these:
//
//   - stops, kills or restarts the server or an engine;
//   - needs flags, or only some of the roles;
//   - changes what all organizations share, such as a table, the default plan or the
//     SuperAdmin;
//   - measures the whole server, such as its metrics, its memory or its files.
//
// For several processes of one installation, give each the Flags of one
// testbed.StartEngines. To break a connection, put a testbed.Proxy in it.
//
// # How to wait
//
// An event is acknowledged before it is counted, so wait for its figures with
// testbed.Eventually, or with a helper named await… or Settle…. A helper named want…
// asserts what must hold at once. Sleep only to pace a sender or to time a fault.
//
// To show that something does not happen, wait for a later event that proves its chance
// has passed, as awaitPassAt does. To show that something is gone, first see it there.
//
// Random tests take their seed from the flag -seed, so that a failure can be repeated:
//
//	go test ./tests -run TestRandomEventsMatchTheModel -seed 7
package tests
