package tests

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"sluice/internal/store/engine"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func TestFaultInsertCommitsButItsReplyIsLost(t *testing.T) {
	t.Parallel()
	p := serveProxied(t)
	org, stored := p.Register(t, "UTC"), &testbed.Server{Data: p.engines.Data}
	copies := func(want string) func() string {
		return func() string {
			got := stored.SQL(t, "SELECT count() FROM events")
			return testbed.Unless(got >= want, "got %s copies, want %s", got, want)
		}
	}
	execClickHouse(t, p.engines.ClickHouse, "SYSTEM STOP MERGES events")
	p.clickHouse.Delay(t, "downstream", 2500)
	org.Agent.Send(t, activity(0))
	testbed.Eventually(t, copies("1"))
	p.clickHouse.Cut()
	p.clickHouse.Heal(t)
	testbed.Eventually(t, copies("2"))
	org.Agent.Send(t, activity(1))
	org.SettleDay(t, day, ledger.Figures{Events: 2, Active: 60 * second, ActiveUsers: 1})
}

func TestFaultClickHouseDownFillsTheStreamThenDrains(t *testing.T) {
	t.Parallel()
	p := serveProxied(t, "--stream-max-bytes", "2MiB")
	l := startLoad(t, p.Register(t, "UTC"), p.URL)
	p.clickHouse.Cut()
	l.awaitProgress(t)
	for n := 0; ; n++ {
		e := ledger.Event{ID: fmt.Sprint("filler-", n), UserID: user(0), Timestamp: justNow, WindowTitle: strings.Repeat("t", 2000)}
		r := l.org.Agent.Do(t, testbed.Batch(e))
		if r.Status == http.StatusAccepted && n < 2000 {
			l.record(e)
			continue
		}
		r.Want(t, http.StatusServiceUnavailable, "stream_full")
		break
	}
	l.awaitRefusals(t)
	p.Get(t, "/readyz").Want(t, http.StatusServiceUnavailable, "clickhouse")
	p.clickHouse.Heal(t)
	l.verify(t, p.engines.Data)
	if got := p.Metric(t, "sluice_dead_letters"); got != 0 {
		t.Errorf("an outage made %v dead letters", got)
	}
}

func TestFaultPostgresDownLetsKnownSendersCarryOn(t *testing.T) {
	t.Parallel()
	p := serveProxied(t)
	l, unseen := startLoad(t, p.Register(t, "UTC"), p.URL), p.Register(t, "UTC")
	for name, fail := range map[string]func(){"cut": p.postgres.Cut, "stalled": func() { p.postgres.Stall(t, "downstream") }} {
		fail()
		newcomer := testbed.Batch(activity(0))
		for _, sender := range []testbed.Client{unseen.Agent, l.org.Agent} {
			if r := sender.Do(t, newcomer).Want(t, http.StatusServiceUnavailable); r.Header.Get("Retry-After") == "" {
				t.Errorf("%s: no Retry-After", name)
			}
		}
		l.awaitRequests(t, 40*loadSenders) // longer than any cache entry may be stale
		p.postgres.Heal(t)
	}
	if n := l.refused.Load(); n > 0 {
		t.Errorf("known senders were refused %d times", n)
	}
	l.verify(t, p.engines.Data)
}

func TestFaultFullDisk(t *testing.T) {
	t.Parallel()
	testbed.Needs(t, "user and mount namespaces", exec.Command("unshare", "-Urm", "mount", "-t", "tmpfs", "none", t.TempDir()).Run())
	server := testbed.NewServer(t)
	// The small disk exists only for this shell and its children.
	const script = `mount -t tmpfs -o size=300m none "$0" && echo mounted && exec sleep 3600`
	disk := testbed.Spawn(t, "unshare", "-Urm", "sh", "-c", script, server.Data)
	disk.Await(t, "(mounted)")
	server.Args = append([]string{"nsenter", "-U", "-m", "--preserve-credentials", "-t", fmt.Sprint(disk.Pid())}, server.Args...)
	t.Cleanup(server.KillTree)
	server.Start(t)
	data := fmt.Sprintf("/proc/%d/root%s", disk.Pid(), server.Data)
	l := startLoad(t, server.Register(t, "UTC"), server.URL)

	for round := range *rounds {
		filler, err := os.Create(filepath.Join(data, "filler"))
		testbed.Must(t, err)
		refused, block := l.refused.Load(), make([]byte, 1<<20)
		testbed.Eventually(t, func() string { // take whatever room the engines free, too
			for {
				if _, err := filler.Write(block); err != nil {
					break
				}
			}
			return testbed.Unless(l.refused.Load() > refused+20*loadSenders, "senders are not refused on a full disk")
		})
		if round%2 == 1 { // the operator's first idea
			server.KillTree()
		}
		testbed.Must(t, filler.Truncate(0))
		testbed.Must(t, filler.Close())
		if server.Exited() {
			server.Start(t)
		}
		l.awaitProgress(t)
	}
	l.verify(t, data)
}

func TestFaultSIGTERMFinishesRequestsInFlight(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	l := startLoad(t, server.Register(t, "UTC"), server.URL)
	addr := strings.TrimPrefix(server.URL, "http://")
	for round := range *rounds {
		e := ledger.Event{ID: fmt.Sprint("in flight ", round), UserID: user(0), Timestamp: justNow, Duration: second}
		body := testbed.Batch(e).Body
		conn, err := net.Dial("tcp", addr)
		testbed.Must(t, err)
		replies := bufio.NewReader(conn)
		wantStatus := func(want int) {
			r, err := http.ReadResponse(replies, nil)
			testbed.Must(t, err)
			r.Body.Close()
			if r.StatusCode != want {
				t.Fatalf("got %s, want %d", r.Status, want)
			}
		}
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n",
			batch, l.org.Agent.Bearer, len(body))
		wantStatus(http.StatusContinue)

		server.Signal(syscall.SIGTERM)
		testbed.Eventually(t, func() string {
			_, err := server.Try(testbed.Request{Method: "GET", Path: "/healthz"})
			return testbed.Unless(err != nil, "the server still takes connections")
		})
		fmt.Fprint(conn, body)
		wantStatus(http.StatusAccepted)
		conn.Close()
		l.record(e)
		if code := server.Wait(t); code != 0 {
			t.Fatalf("got exit code %d", code)
		}
		server.Start(t)
		l.awaitProgress(t)
	}
	if n := l.refused.Load(); n > 0 {
		t.Errorf("%d requests were answered 503 during a drain", n)
	}
	l.verify(t, server.Data)
}

func TestFaultDeadLettersBlockNothingAndReplay(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t)
	org := server.Register(t, "UTC")
	urls, err := engine.Running(server.Data)
	testbed.Must(t, err)
	deadletter := func(args ...string) testbed.Result {
		return testbed.Sluice(t, append(append([]string{"deadletter"}, args...), "--data", server.Data)...)
	}
	awaitList := func(lines int, texts ...string) {
		t.Helper()
		testbed.Eventually(t, func() string {
			out := deadletter("list").Stdout
			ok := strings.Count(out, "\n") == lines && !strings.Contains(out, "secret title")
			for _, text := range texts {
				ok = ok && strings.Contains(out, text)
			}
			return testbed.Unless(ok, "the list is\n%s", out)
		})
	}

	execClickHouse(t, urls.ClickHouse, "ALTER TABLE events ADD CONSTRAINT picky CHECK window_title != 'secret title'")
	conn, err := nats.Connect(urls.NATS)
	testbed.Must(t, err)
	defer conn.Close()
	poison := activity(2)
	poison.WindowTitle = "secret title"
	org.Agent.Send(t, activity(0))
	_, err = conn.RequestWithContext(t.Context(), "sluice.events", []byte("not a batch"))
	testbed.Must(t, err)
	for _, e := range []ledger.Event{activity(1), poison, activity(3)} {
		org.Agent.Send(t, e)
	}
	org.SettleDay(t, day, ledger.Figures{Events: 3, Active: 90 * second, ActiveUsers: 1})
	awaitList(3, "not a batch of events", "VIOLATED_CONSTRAINT")

	execClickHouse(t, urls.ClickHouse, "ALTER TABLE events DROP CONSTRAINT picky")
	if r := deadletter("replay"); r.Code != 0 || !strings.Contains(r.Stdout, "Replayed 2") {
		t.Fatalf("got %+v", r)
	}
	org.SettleDay(t, day, ledger.Figures{Events: 4, Active: 120 * second, ActiveUsers: 1})
	awaitList(2, "\n3 ", "not a batch of events")
	wantOneLine(t, deadletter("discard", "99"), "no dead letter 99")
	deadletter("discard", "3")
	awaitList(1, "no dead letters")
	if strings.Contains(server.Output(), "secret title") {
		t.Error("the log holds a window title")
	}
}
