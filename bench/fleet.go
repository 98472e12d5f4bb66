package bench

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"sluice/internal/sample/simulate"
)

// fleet is the simulated organizations and their devices.
type fleet struct {
	orgs    []*organization
	devices []device
}

// device is used by one goroutine at a time.
type device struct {
	*simulate.Device
	number, user int
	org          *organization
	key          string
	sent         simulate.Totals // all are acknowledged once its request returns
	conn         *connection     // its own, if it keeps one
}

// eventLength makes ten events in an agent's 30 seconds.
const eventLength = 3 * time.Second

// newFleet makes the same devices, with the same events, each time it is called.
func (r *run) newFleet(orgs []*organization) (*fleet, error) {
	length := eventLength
	if r.Mode == "flood" {
		length = r.floodEventLength()
	}
	f := &fleet{orgs: orgs, devices: make([]device, r.Devices)}
	for i := range f.devices {
		user := i % r.Users
		d, err := simulate.NewDevice(simulate.Config{
			Seed: r.Seed, User: simulate.Person(user), Name: simulate.Computer(i),
			Persona: simulate.Persona(user / r.Organizations % int(simulate.Personas)),
			Start:   r.start, MeanEvent: length, Session: 1200 * length, AIShare: float64(user%7) * 0.05,
		})
		if err != nil {
			return nil, err
		}
		org := orgs[user%len(orgs)]
		f.devices[i] = device{Device: d, number: i, user: user, org: org, key: org.APIKey}
	}
	return f, nil
}

// A flood runs through the devices' time faster than the clock does, so it
// starts far enough in the past for the most events that it could send.
func (r *run) floodEventsPerDevice() float64 {
	const bestRate = 3e6
	return 1.5*(bestRate*r.Duration.Seconds()+float64(r.Stored))/float64(r.Devices) + float64(r.Batch) + 1000
}

func (r *run) floodEventLength() time.Duration {
	const longestPast = 1000 * 24 * time.Hour
	return max(min(eventLength, time.Duration(float64(longestPast)/r.floodEventsPerDevice())), 10*time.Millisecond)
}

func (f *fleet) acknowledged() (all simulate.Totals) {
	for i := range f.devices {
		all.Add(f.devices[i].sent)
	}
	return all
}

func (r *run) registerOrganizations(ctx context.Context) ([]*organization, error) {
	r.sayf("registering %d organizations", r.Organizations)
	orgs := make([]*organization, r.Organizations)
	return orgs, parallel(ctx, len(orgs), 2, func(ctx context.Context, i int) (err error) {
		orgs[i], err = r.server.register(ctx, fmt.Sprintf("Load test %d", i+1))
		return err
	})
}

// prepare registers the fleet and sends what is to be stored before the run.
func (r *run) prepare(ctx context.Context) error {
	orgs, err := r.registerOrganizations(ctx)
	if err != nil {
		return err
	}
	if r.start = time.Now().Add(-r.History - 2*r.Interval); r.Mode == "flood" {
		r.start = time.Now().Add(-time.Duration(r.floodEventsPerDevice() * float64(r.floodEventLength()))).Truncate(24 * time.Hour)
	}
	if r.fleet, err = r.newFleet(orgs); err != nil {
		return err
	}
	if err := r.enroll(ctx); err != nil {
		return err
	}
	return r.mustSettle(ctx)
}

// enroll has every device send its past, so that the run finds its users enrolled.
func (r *run) enroll(ctx context.Context) error {
	if r.DeviceKeys {
		r.sayf("registering %d devices", r.Devices)
		err := parallel(ctx, r.Devices, 16, func(ctx context.Context, i int) error { return r.server.registerDevice(ctx, &r.fleet.devices[i]) })
		if err != nil {
			return err
		}
	}
	rec := newRecorder()
	defer r.showProgress("storing", rec)()
	if r.Mode != "flood" {
		return r.sendHistory(ctx, rec)
	}
	if err := r.sendOnce(ctx, 1, rec); err != nil || r.Stored == 0 {
		return err
	}
	return r.flood(ctx, 500, min(32, r.Devices), r.server.newSink(rec), func() bool { return rec.events.Load() >= r.Stored })
}

// parallel calls do for 0 to n-1, on some goroutines, until one fails.
func parallel(ctx context.Context, n, workers int, do func(context.Context, int) error) error {
	g, ctx := errgroup.WithContext(ctx)
	for w := range workers {
		g.Go(func() (err error) {
			for i := w; i < n && err == nil; i += workers {
				if err = ctx.Err(); err == nil {
					err = do(ctx, i)
				}
			}
			return err
		})
	}
	return g.Wait()
}
