package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"sluice/internal/lib/pace"
	"sluice/internal/sample/simulate"
)

// ErrWrongAnswer says that a read did not answer with what was stored.
var ErrWrongAnswer = errors.New("a read gave a wrong answer")

// measureReads stores a year, and then times questions about it.
func (r *run) measureReads(ctx context.Context, report *Report) error {
	y, err := r.planYear()
	if err != nil {
		return err
	}
	orgs, err := r.registerOrganizations(ctx)
	if err != nil {
		return err
	}
	began := time.Now()
	if err := r.storeYear(ctx, y, orgs); err != nil {
		return err
	}
	if err := r.mustSettle(ctx); err != nil {
		return err
	}
	reads := &Reads{StoredEvents: r.fleet.acknowledged().Events, StoringSeconds: time.Since(began).Seconds()}
	if err := r.awaitRollups(ctx); err != nil {
		return err
	}
	reads.RollupSeconds = time.Since(began).Seconds() - reads.StoringSeconds
	questions, err := r.questions(ctx, y)
	if err != nil {
		return err
	}
	r.sayf("reading")
	samples, err := r.ask(ctx, questions, false)
	if err != nil {
		return err
	}
	for i, q := range questions {
		reads.Items = append(reads.Items, Read{Name: q.name, Path: q.path, TargetMillis: q.target, Quiet: samples[i]})
	}
	reads.RecentEvents = questions[0].want
	report.Reads = reads
	if r.Devices == 0 {
		return nil
	}
	return r.readBesideFleet(ctx, questions, report)
}

func (r *run) awaitRollups(ctx context.Context) error {
	var last float64
	changed := time.Now()
	return pace.Until(ctx, time.Second, func() (bool, error) {
		waiting := r.server.metric(ctx, "sluice_aggregator_rollups_waiting")
		switch {
		case waiting == 0:
			return true, ctx.Err() // an interrupted read of the metric gives 0 too
		case waiting != last:
			last, changed = waiting, time.Now()
			r.sayf("waiting for the rollups of %s days", count(waiting))
		case time.Since(changed) > r.Patience:
			return false, fmt.Errorf("the rollups of %s days have stood still for %s", count(waiting), r.Patience)
		}
		return false, nil
	})
}

// readBesideFleet asks again while a fleet sends. The fleet has two devices for
// each user, and so may add users to the small organizations.
func (r *run) readBesideFleet(ctx context.Context, questions []question, report *Report) (err error) {
	stored, orgs := r.fleet.devices, r.fleet.orgs
	sender := &run{Config: r.Config, server: r.server, start: time.Now().Add(-2 * r.Interval)}
	sender.fleet = &fleet{orgs: orgs, devices: make([]device, r.Devices)}
	for i := range sender.fleet.devices {
		c := simulate.Config{Name: simulate.Computer(len(stored) + i), MeanEvent: eventLength, Session: eventsPerSession * eventLength}
		user := i % max(len(stored), r.Devices/2)
		sender.fleet.devices[i], err = sender.newReadsDevice(orgs, i, user, c)
		if err != nil {
			return err
		}
	}
	// The dashboards must show the year's events and the fleet's together.
	gather := func() { r.fleet.devices = slices.Concat(stored, sender.fleet.devices) }
	if err := sender.enroll(ctx); err != nil {
		return err
	}
	gather()
	if err := r.mustSettle(ctx); err != nil {
		return err
	}
	return r.measureSending(ctx, report, func(rec *recorder) error {
		defer gather()
		g, ctx := errgroup.WithContext(ctx)
		g.Go(func() error { return sender.schedule(ctx, rec) })
		g.Go(func() error {
			samples, err := r.ask(ctx, questions, true)
			for i, s := range samples {
				report.Reads.Items[i].Busy = s
			}
			return err
		})
		return g.Wait()
	})
}

// ask puts the questions in turn, one at a time, for r.Duration. While a fleet is
// busy it leaves out the searches, and figures may have grown.
func (r *run) ask(ctx context.Context, questions []question, busy bool) ([]Sample, error) {
	times := make([][]float32, len(questions))
	done := until(r.Duration)
	for !done() {
		for i, q := range questions {
			if busy && q.word != "" {
				continue
			}
			for range max(q.repeat, 1) {
				millis, err := q.ask(ctx, r.server, busy)
				if err != nil {
					return nil, err
				}
				times[i] = append(times[i], millis)
			}
		}
	}
	samples := make([]Sample, len(questions))
	for i := range times {
		samples[i] = Sample{Reads: len(times[i]), Millis: spread(times[i])}
	}
	return samples, nil
}
