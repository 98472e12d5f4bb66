package tests

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"sluice/internal/client/activitywatch/standin"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

// released has a commit for each set of stored formats that has been released.
var released = []string{"07f5068"}

var upgradeFrom = flag.String("from", "", "commits to test an upgrade from, with commas between them, besides the released ones")

// buildCommit returns the folder of a commit's commands. Its source is unpacked in the same
// place each time, because Go's build cache knows a package by its folder.
func buildCommit(t *testing.T, commit string) string {
	root, err := filepath.Abs("..")
	testbed.Must(t, err)
	cache, err := os.UserCacheDir()
	testbed.Must(t, err)
	found := testbed.Run(t, nil, "git", "-C", root, "rev-parse", "--verify", "--end-of-options", commit+"^{commit}")
	succeed(t, found, "")
	hash := strings.TrimSpace(found.Stdout)
	source := filepath.Join(cache, "sluice", "test-sources", hash)
	testbed.Must(t, os.MkdirAll(source, 0o755))
	lock := flock.New(source + ".lock") // against a test run in another checkout
	testbed.Must(t, lock.Lock())
	defer lock.Close()

	bin := t.TempDir()
	archive := filepath.Join(bin, "source.tar")
	for _, command := range [][]string{
		{"git", "-C", root, "archive", "--output", archive, hash},
		{"tar", "-xf", archive, "-C", source},
		{"go", "-C", source, "build", "-buildvcs=false", "-ldflags=-s", "-o", bin, "./cmd/..."},
	} {
		succeed(t, testbed.Run(t, nil, command...), "")
	}
	return bin
}

// The older version is driven only as the released interface promises.
func TestWhatAnEarlierVersionStoredOpensWhole(t *testing.T) {
	t.Parallel()
	for _, commit := range slices.Concat([]string{"this version"}, released, strings.FieldsFunc(*upgradeFrom, func(r rune) bool { return r == ',' })) {
		t.Run(commit, func(t *testing.T) {
			bin := filepath.Dir(testbed.Binary("sluice"))
			if commit != "this version" {
				bin = buildCommit(t, commit)
			}
			upgrade(t, filepath.Join(bin, "sluice"), filepath.Join(bin, "sluice-agent"))
		})
	}
}

func upgrade(t *testing.T, oldServer, oldAgent string) {
	server, home := testbed.NewServer(t), t.TempDir()
	current := slices.Clone(server.Args)
	server.Args[0] = oldServer
	server.Start(t)
	org, model := server.Operator(t), ledger.New(knownAI)
	g := newGenerator(43, time.UTC, 5)
	from, to := g.span()
	var sent []ledger.Event
	send := func(events ...ledger.Event) {
		org.Agent.Send(t, events...)
		sent = append(sent, events...)
		model.Add(events...)
	}
	send(g.events(300)...)
	org.Settle(t, model, from, to)
	reported := server.Register(t, "UTC")
	sendOTLP(t, reported.Agent, personalRequests("stored", ada)[1:3]...)
	reported.SettleDay(t, day, ledger.Figures{AIRequests: 1, Events: 1, InputTokens: 16, ActiveUsers: 1, AIUsers: 1})
	sendSeconds(t, org.Agent, "gone", 1).Want(t, 202)
	awaitJob(t, org.Admin, org.Admin.Post(t, "/api/users/"+whoIs(t, org, "gone")+"/erase", ""))
	finance := storeFinances(t, server)
	titles, titled := server.Register(t, "UTC"), titledEvents(60)
	titles.Agent.Send(t, titled...)
	restartAs := func(roles string) {
		server.Stop(t)
		server.Args = slices.Concat([]string{oldServer}, current[1:], []string{"--role", roles})
		server.Start(t)
	}

	// Without an aggregator, these stay marked, and the new price stays unapplied.
	restartAs("ingest,processor,query")
	sendOTLP(t, reported.Agent, personalRequests("marked", "cy")[1:3]...)
	finance.changePrice(t)
	send(append(g.events(200), ledger.Event{ID: "marked", UserID: ada, Timestamp: nine, WindowTitle: "Unsummed"})...)
	awaitFound(t, org.Admin, "/api/events?q=unsummed&from="+day, "marked")

	// Without a processor, these stay in the stream.
	restartAs("ingest,query")
	send(g.events(3000)...) // enough to be packed
	sendOTLP(t, reported.Agent, personalRequests("waiting", "bob")[1:3]...)
	file := filepath.Join(home, "backup")
	succeed(t, testbed.Run(t, nil, oldServer, "backup", "--data", server.Data, file), "")

	watch, start := standin.New(t), time.Now().UTC().AddDate(0, 0, -2).Truncate(24*time.Hour).Add(9*time.Hour)
	watch.Add(standin.Presence, start, 0, 20, standin.Here)
	watch.Add(standin.Windows, start, 0, 20, standin.Data{App: "code"})
	agent := func(program, watchURL string, args ...string) testbed.Result {
		return testbed.Run(t, []string{
			"HOME=" + home, "XDG_CONFIG_HOME=", "XDG_STATE_HOME=", "DISPLAY=", "DBUS_SESSION_BUS_ADDRESS=unix:path=" + home + "/no-bus",
			"SLUICE_AGENT_URL=" + server.URL, "SLUICE_AGENT_ACTIVITYWATCH_URL=" + watchURL, "SLUICE_AGENT_HISTORY=72h",
		}, append([]string{program}, args...)...)
	}
	succeed(t, agent(oldAgent, watch.URL, "login", "--user", org.Email, "--password", testbed.Password), "")
	server.Stop(t)
	agent(oldAgent, watch.URL, "run", "--once") // which can only buffer

	whole := func(s *testbed.Server) {
		t.Helper()
		there := moved(org, s)
		there.Settle(t, model, from, to)
		moved(reported, s).SettleDay(t, day, ledger.Figures{AIRequests: 3, Events: 3, InputTokens: 48, ActiveUsers: 3, AIUsers: 3})
		finance.check(t, s)
		wantTitlesToSurviveResending(t, moved(titles, s), titled)
		logInTo(t, there, org.Email, testbed.Password).Want(t, 200)
		sendSeconds(t, there.Agent, "gone", 1).Want(t, 422, "user_erased")
		there.Admin.Get(t, "/api/events?q=resume&from="+day).Want(t, 200, "Résumé")
		wantFound(t, there.Admin, "/api/events?q=unsummed&from="+day, "marked")
		late := g.events(50) // onto the stored sums
		there.Agent.Send(t, late...)
		more := ledger.New(knownAI)
		more.Add(slices.Concat(sent, late)...)
		there.Settle(t, more, from, to)
	}
	server.Args = current
	server.Start(t)
	whole(server)
	// Another ActivityWatch, with nothing to read again.
	succeed(t, agent(testbed.Binary("sluice-agent"), standin.New(t).URL, "run", "--once"), "")
	testbed.Eventually(t, func() string {
		got := testbed.Decode[ledger.Report](t, org.Admin.Get(t, "/api/admindashboard?from="+start.Format(time.DateOnly))).Totals.Active
		return testbed.Unless(got == 1200*second, "the agent's buffer gave %v of activity", got)
	})
	server.Stop(t)

	testbed.Must(t, os.RemoveAll(server.Data))
	succeed(t, testbed.Sluice(t, "restore", "--data", server.Data, file), "")
	server.Start(t)
	whole(server)
}
