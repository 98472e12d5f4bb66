package bench

import (
	"context"
	"fmt"
	"time"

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
		var last ledger.Figures
		for changed, said := time.Now(), time.Now(); ; {
			report, err := read[ledger.Report](ctx, r.server, org, dashboardSince(r.start))
			if err != nil {
				return "", err
			}
			got, t := report.Totals, sent[org]
			diff := got.Diff(ledger.Figures{
				Events: t.Events, TotalSessions: t.Sessions, TotalDuration: ledger.Millis(t.SessionMillis),
				Active: ledger.Millis(t.ActiveMillis), Idle: ledger.Millis(t.IdleMillis), TotalAIUsage: ledger.Millis(t.AIMillis),
				AIRequests: t.Requests, InputTokens: t.InputTokens, CachedInputTokens: t.CachedInputTokens, OutputTokens: t.OutputTokens,
				Cost: ledger.NanoUSD(t.CostNanoUSD), ActiveUsers: got.ActiveUsers, AIUsers: got.AIUsers,
			})
			if diff == "" {
				break
			}
			if got != last {
				last, changed = got, time.Now()
			} else if time.Since(changed) > r.Patience {
				return fmt.Sprintf("organization %d: %s", i+1, diff), nil
			}
			if time.Since(said) > 2*time.Second {
				said = time.Now()
				r.sayf("waiting for the summaries: organization %d shows %s of %s events", i+1, count(got.Events), count(t.Events))
			}
			if !pause(ctx, 200*time.Millisecond) {
				return "", ctx.Err()
			}
		}
	}
	return "", nil
}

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
	const tries, seconds = 3, "sluice_aggregator_pass_seconds_sum"
	var best float64
	for try := range tries {
		pause(ctx, 1500*time.Millisecond) // so that the pass before has been recorded
		before := r.server.metric(ctx, seconds)
		err := r.sendOnce(ctx, 10, newRecorder())
		if err == nil {
			err = r.mustSettle(ctx)
		}
		if err != nil {
			return 0, err
		}
		pause(ctx, 200*time.Millisecond)
		if took := (r.server.metric(ctx, seconds) - before) * 1000; try == 0 || took < best {
			best = took
		}
	}
	return best, nil
}
