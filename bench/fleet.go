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

// eventsPerSession makes a session of an hour, at eventLength.
const eventsPerSession = 1200

// newFleet makes the same devices, with the same events, each time it is called.
func (r *run) newFleet(orgs []*organization) (*fleet, error) {
	length := eventLength
	if r.Mode == modeFlood {
		length = r.floodEventLength()
	}
	f := &fleet{orgs: orgs, devices: make([]device, r.Devices)}
	for i := range f.devices {
		user := i % r.Users
		d, err := simulate.NewDevice(simulate.Config{
			Seed:      r.Seed,
			User:      simulate.Person(user),
			Name:      simulate.Computer(i),
			Persona:   simulate.Persona(user / r.Organizations % int(simulate.Personas)),
			Start:     r.start,
			MeanEvent: length,
			Session:   eventsPerSession * length,
			AIShare:   float64(user%7) * 0.05,
		})
		if err != nil {
			return nil, err
		}
		org := orgs[user%len(orgs)]
		f.devices[i] = device{Device: d, number: i, user: user, org: org, key: org.APIKey}
	}
	return f, nil
}

// floodEventsPerDevice is more than one device could send in a flood. A flood runs through
// the devices' time faster than the clock does, and the server refuses events from the
// future. So the flood starts far enough in the past for this many events.
func (r *run) floodEventsPerDevice() float64 {
	const bestRate = 3e6 // events a second
	return 1.5*(bestRate*r.Duration.Seconds()+float64(r.Stored))/float64(r.Devices) + float64(r.Batch) + 1000
}

// floodEventLength shortens the events, if they would otherwise reach too far into the past.
func (r *run) floodEventLength() time.Duration {
	const longestPast = 1000 * 24 * time.Hour
	fitting := time.Duration(float64(longestPast) / r.floodEventsPerDevice())
	return max(min(eventLength, fitting), 10*time.Millisecond)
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
	err := parallel(ctx, len(orgs), 2, func(ctx context.Context, i int) (err error) {
		orgs[i], err = r.server.register(ctx, fmt.Sprintf("Load test %d", i+1))
		return err
	})
	return orgs, err
}

// prepare registers the fleet and sends what is to be stored before the run.
func (r *run) prepare(ctx context.Context) error {
	orgs, err := r.registerOrganizations(ctx)
	if err != nil {
		return err
	}
	if r.Mode == modeFlood {
		past := time.Duration(r.floodEventsPerDevice() * float64(r.floodEventLength()))
		r.start = time.Now().Add(-past).Truncate(24 * time.Hour)
	} else {
		r.start = time.Now().Add(-r.History - 2*r.Interval)
	}
	r.fleet, err = r.newFleet(orgs)
	if err != nil {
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
		err := parallel(ctx, r.Devices, 16, func(ctx context.Context, i int) error {
			return r.server.registerDevice(ctx, &r.fleet.devices[i])
		})
		if err != nil {
			return err
		}
	}
	rec := newRecorder()
	stopProgress := r.showProgress("storing", rec)
	defer stopProgress()
	if r.Mode != modeFlood {
		return r.sendHistory(ctx, rec)
	}
	if err := r.sendOnce(ctx, 1, rec); err != nil || r.Stored == 0 {
		return err
	}
	enough := func() bool { return rec.events.Load() >= r.Stored }
	return r.flood(ctx, 500, min(32, r.Devices), r.server.newSink(rec), enough)
}

// parallel calls do for 0 to n-1, on some goroutines, until one fails.
func parallel(ctx context.Context, n, workers int, do func(context.Context, int) error) error {
	g, ctx := errgroup.WithContext(ctx)
	for w := range workers {
		g.Go(func() error {
			for i := w; i < n; i += workers {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := do(ctx, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return g.Wait()
}
