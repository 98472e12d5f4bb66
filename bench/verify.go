package bench

import (
	"context"
	"fmt"
	"time"

	"sluice/internal/lib/pace"
	"sluice/internal/sample/simulate"
	"sluice/internal/testbed/ledger"
)

func dashboardSince(from time.Time) string {
	return "/api/admindashboard?from=" + from.UTC().Format(time.DateOnly) + "&to=" + time.Now().UTC().AddDate(0, 0, 1).Format(time.DateOnly)
}

// settle waits until every organization's dashboard equals what its devices
// sent. If one stops changing short of that, it says how they differ.
func (r *run) settle(ctx context.Context) (miscount string, err error) {
	sent := map[*organization]*simulate.Totals{}
	for _, org := range r.fleet.orgs {
		sent[org] = &simulate.Totals{}
	}
	for i := range r.fleet.devices {
		sent[r.fleet.devices[i].org].Add(r.fleet.devices[i].sent)
	}
	for i, org := range r.fleet.orgs {
		diff, err := r.awaitDashboard(ctx, i+1, org, sent[org])
		if err != nil {
			return "", err
		}
		if diff != "" {
			return fmt.Sprintf("organization %d: %s", i+1, diff), nil
		}
	}
	return "", nil
}

// awaitDashboard waits until one organization's dashboard shows what was sent. If it stands
// still short of that for r.Patience, it returns the difference.
func (r *run) awaitDashboard(ctx context.Context, number int, org *organization, sent *simulate.Totals) (diff string, err error) {
	var last ledger.Figures
	changed, said := time.Now(), time.Now()
	err = pace.Until(ctx, 200*time.Millisecond, func() (bool, error) {
		report, err := read[ledger.Report](ctx, r.server, org, dashboardSince(r.start))
		if err != nil {
			return false, err
		}
		got := report.Totals
		diff = difference(got, sent)
		if diff == "" {
			return true, nil
		}
		if got != last {
			last, changed = got, time.Now()
		} else if time.Since(changed) > r.Patience {
			return true, nil
		}
		if time.Since(said) > 2*time.Second {
			said = time.Now()
			r.sayf("waiting for the summaries: organization %d shows %s of %s events", number, count(got.Events), count(sent.Events))
		}
		return false, nil
	})
	return diff, err
}

// difference says how a dashboard's totals differ from what was sent, or is empty.
func difference(got ledger.Figures, sent *simulate.Totals) string {
	return got.Diff(ledger.Figures{
		Events:            sent.Events,
		TotalSessions:     sent.Sessions,
		TotalDuration:     ledger.Millis(sent.SessionMillis),
		Active:            ledger.Millis(sent.ActiveMillis),
		Idle:              ledger.Millis(sent.IdleMillis),
		TotalAIUsage:      ledger.Millis(sent.AIMillis),
		AIRequests:        sent.Requests,
		InputTokens:       sent.InputTokens,
		CachedInputTokens: sent.CachedInputTokens,
		OutputTokens:      sent.OutputTokens,
		Cost:              ledger.NanoUSD(sent.CostNanoUSD),
		// The devices do not count people, so any number passes.
		ActiveUsers: got.ActiveUsers,
		AIUsers:     got.AIUsers,
	})
}

// mustSettle is settle for the time before a measurement, when a miscount is an error.
func (r *run) mustSettle(ctx context.Context) error {
	miscount, err := r.settle(ctx)
	if miscount != "" {
		return fmt.Errorf("before the run, the dashboard differs from what was acknowledged: %s", miscount)
	}
	return err
}

// referencePass has every device send ten more events, and returns the
// milliseconds that the aggregator then works. It is the same work however much
// is stored, so it shows whether a pass costs what changed.
func (r *run) referencePass(ctx context.Context) (float64, error) {
	const tries = 3 // of which the fastest counts
	const seconds = "sluice_aggregator_pass_seconds_sum"
	var best float64
	for try := range tries {
		_ = pace.Sleep(ctx, 1500*time.Millisecond) // so that the pass before has been recorded
		before := r.server.metric(ctx, seconds)
		if err := r.sendOnce(ctx, 10, newRecorder()); err != nil {
			return 0, err
		}
		if err := r.mustSettle(ctx); err != nil {
			return 0, err
		}
		_ = pace.Sleep(ctx, 200*time.Millisecond)
		took := (r.server.metric(ctx, seconds) - before) * 1000
		if try == 0 || took < best {
			best = took
		}
	}
	return best, nil
}
