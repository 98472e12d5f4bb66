package job

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

// The tests share one database. Each has a kind of job of its own: its name.
func TestMain(m *testing.M) { pgtest.Main(m) }

func jobs() *Queue { return NewQueue(pgtest.Shared) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func one[T any](t *testing.T, sql string, args ...any) T {
	t.Helper()
	return pgtest.Column[T](t, pgtest.Shared, pg.AllOrgs, sql, args...)[0]
}

// newOrg returns a key of a new organization.
func newOrg(t *testing.T) audit.Actor { return newKey(t, pgtest.NewOrg(t, pgtest.Shared)) }

func newKey(t *testing.T, org uint32) audit.Actor {
	return audit.Actor{Org: org, KeyID: one[string](t, `SELECT gen_random_uuid()::text`)}
}

func queue(t *testing.T, by audit.Actor, input string) string {
	return must(jobs().Create(t.Context(), by, t.Name(), fmt.Appendf(nil, "%q", input), nil)).ID
}

func inputOf(a *Attempt) string { return strings.Trim(string(a.Input), `"`) }

// work starts a Worker, and returns what stops it.
func work(t *testing.T, atOnce int, do func(context.Context, *Attempt) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	const soon = 50 * time.Millisecond
	worker := NewWorker(Config{
		Queue: jobs(), Kind: t.Name(), AtOnce: atOnce, Keep: time.Hour, Work: do,
		Heartbeat: soon, SweepEvery: soon, FirstPause: soon,
	})
	running.Go(func() { worker.Run(ctx) })
	t.Cleanup(running.Wait)
	return func() {
		cancel()
		running.Wait()
	}
}

func await(t *testing.T, by audit.Actor, id, status string) (j Job) {
	t.Helper()
	testbed.Eventually(t, func() string {
		j = must(jobs().Get(t.Context(), by, t.Name(), id))
		return testbed.Unless(j.Status == status, "got %+v, want it %s", j, status)
	})
	return j
}

func writeFile(ctx context.Context, a *Attempt, content []byte) error {
	file, err := a.CreateFile(ctx, Limits{File: 4 << 20, Org: 5 << 20})
	if err == nil {
		_, err = file.Write(content)
	}
	if err != nil {
		return err
	}
	return file.Close()
}

func noise(size int) []byte {
	content := make([]byte, size)
	rand.Read(content)
	return content
}

func awaitChunks(t *testing.T, id string, want int) {
	t.Helper()
	testbed.Eventually(t, func() string {
		must(jobs().sweep(t.Context()))
		got := one[int](t, `SELECT count(*) FROM job_chunks WHERE job = $1`, id)
		return testbed.Unless(got == want, "got %d chunks, want %d", got, want)
	})
}

func TestOrganizationsTakeTurns(t *testing.T) {
	t.Parallel()
	a, b, c := newOrg(t), newOrg(t), newOrg(t)
	queue(t, a, "a1")
	queue(t, a, "a2")
	last := queue(t, a, "a3")
	queue(t, b, "b1")
	queue(t, b, "b2")
	queue(t, c, "c1")
	var got []string
	stop := work(t, 1, func(_ context.Context, a *Attempt) error {
		got = append(got, inputOf(a))
		return nil
	})
	await(t, a, last, Completed)
	stop()
	if !slices.Equal(got, []string{"a1", "b1", "c1", "a2", "b2", "a3"}) {
		t.Errorf("got the order %v", got)
	}
}

func TestManyWorkersRunEachJobOnceAndOneForAnOrganization(t *testing.T) {
	t.Parallel()
	owners, busy := map[string]audit.Actor{}, map[uint32]*atomic.Int32{}
	for range 4 {
		org := newOrg(t)
		busy[org.Org] = new(atomic.Int32)
		for range 10 {
			owners[queue(t, org, "")] = org
		}
	}
	var runs atomic.Int32
	for range 3 {
		work(t, 2, func(ctx context.Context, a *Attempt) error {
			runs.Add(1)
			defer busy[a.Org].Add(-1)
			if busy[a.Org].Add(1) > 1 {
				t.Error("an organization runs two jobs at once")
			}
			return writeFile(ctx, a, []byte("x"))
		})
	}
	for id, org := range owners {
		await(t, org, id, Completed)
	}
	if got := int(runs.Load()); got != len(owners) {
		t.Errorf("got %d runs of %d jobs", got, len(owners))
	}
}

func TestAttemptThatLostItsLeaseCannotWrite(t *testing.T) {
	t.Parallel()
	org, content := newOrg(t), noise(2<<20+5)
	id := queue(t, org, "")
	stale := must(jobs().claim(t.Context(), t.Name(), 0))
	testbed.Must(t, jobs().putChunk(t.Context(), stale, 0, []byte("torn")))
	work(t, 1, func(ctx context.Context, a *Attempt) error {
		for _, err := range []error{jobs().putChunk(ctx, stale, 1, []byte("late")), jobs().complete(ctx, stale, Tally{}, time.Hour)} {
			if !errors.Is(err, errLost) {
				t.Errorf("got %v, want the job lost", err)
			}
		}
		return writeFile(ctx, a, content)
	})
	j := await(t, org, id, Completed)
	awaitChunks(t, id, 3)
	if !bytes.Equal(must(io.ReadAll(jobs().OpenFile(&j))), content) {
		t.Error("the file is not what the second attempt wrote")
	}
}

func TestFailuresAreRetriedOrExplained(t *testing.T) {
	t.Parallel()
	work(t, 2, func(ctx context.Context, a *Attempt) error {
		switch inputOf(a) {
		case "refused":
			return refusal.New(refusal.Forbidden, "forbidden", "not for you")
		case "panics":
			panic("as the test asked")
		case "large":
			return writeFile(ctx, a, make([]byte, 4<<20+1))
		case "outage":
			if a.Attempt == 1 {
				return errors.New("an engine is down")
			}
		}
		return writeFile(ctx, a, noise(3<<20))
	})
	org := newOrg(t)
	if j := await(t, org, queue(t, org, "outage"), Completed); j.Failures != 1 {
		t.Errorf("got %d failures, want 1", j.Failures)
	}
	crashing := one[string](t, `
		INSERT INTO jobs (org, requester, kind, input, status, failures) VALUES ($1, $2, $3, '""', 'running', 11)
		RETURNING id::text`, org.Org, org.KeyID, t.Name())
	for id, want := range map[string]string{
		crashing: "interrupted 12 times", queue(t, org, "refused"): "not for you", queue(t, org, "panics"): "its log says why",
		queue(t, org, "large"): "limit of 4.0 MiB", queue(t, org, "second file"): "organization's files are over the limit of 5.0 MiB",
	} {
		if j := await(t, org, id, Failed); !strings.Contains(j.Error, want) {
			t.Errorf("got the error %q, want %q", j.Error, want)
		}
		awaitChunks(t, id, 0)
	}
}

func TestDeletingStopsAJobAndStoppingHandsItBack(t *testing.T) {
	t.Parallel()
	org := newOrg(t)
	first, second := queue(t, org, ""), queue(t, org, "")
	began := make(chan string, 2)
	stop := work(t, 1, func(ctx context.Context, a *Attempt) error {
		began <- a.ID
		<-ctx.Done()
		return ctx.Err()
	})
	<-began
	testbed.Must(t, jobs().Delete(t.Context(), org, t.Name(), first))
	await(t, org, second, Running)
	<-began
	stop()
	if j := must(jobs().Get(t.Context(), org, t.Name(), second)); j.Status != Pending || j.Failures != 0 {
		t.Errorf("got %+v, want it pending and without a failure", j)
	}
	// Left in the queue, it would hold up the Worker of this test's next run.
	testbed.Must(t, jobs().Delete(t.Context(), org, t.Name(), second))
}

func TestDiscardedAndExpiredJobsVanishWithTheirFiles(t *testing.T) {
	t.Parallel()
	org, other := newOrg(t), newOrg(t)
	work(t, 1, func(ctx context.Context, a *Attempt) error {
		if inputOf(a) == "slow" && a.Attempt == 1 {
			<-ctx.Done()
		}
		return writeFile(ctx, a, []byte("x"))
	})
	done, kept := await(t, org, queue(t, org, ""), Completed), await(t, other, queue(t, other, ""), Completed)
	running := await(t, org, queue(t, org, "slow"), Running)
	testbed.Must(t, jobs().Discard(t.Context(), org.Org, t.Name()))
	if _, err := io.ReadAll(jobs().OpenFile(&done)); !errors.Is(err, errLost) {
		t.Errorf("reading a discarded file: got %v, want the job lost", err)
	}
	awaitChunks(t, done.ID, 0)
	await(t, org, running.ID, Completed)
	awaitChunks(t, kept.ID, 1)

	pgtest.Exec(t, pgtest.Shared, `UPDATE jobs SET expires_at = now() - interval '1 hour' WHERE id = $1`, kept.ID)
	if _, err := jobs().Get(t.Context(), other, t.Name(), kept.ID); err == nil {
		t.Error("an expired job is still found")
	}
	testbed.Eventually(t, func() string {
		return testbed.Unless(one[bool](t, `SELECT NOT EXISTS (SELECT FROM jobs WHERE id = $1)`, kept.ID), "the Worker has not swept the job away")
	})
}

func TestQueuesAreBounded(t *testing.T) {
	t.Parallel()
	org := newOrg(t).Org
	for _, want := range []int{25, 25, 25, 25, 0} {
		by, got := newKey(t, org), 0
		for range 26 {
			_, err := jobs().Create(t.Context(), by, t.Name(), []byte("{}"), nil)
			if e, _ := refusal.As(err); err == nil {
				got++
			} else if e == nil || e.Kind != refusal.TooMany {
				t.Fatal(err)
			}
		}
		if got != want {
			t.Errorf("got %d jobs queued, want %d", got, want)
		}
	}
}
