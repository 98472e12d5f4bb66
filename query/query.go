// Package query answers questions about an organization, over HTTP and as typed methods
// for the pages. Start with dashboard.go, which follows one read from end to end.
//
// Every method takes the caller's scope, and narrows its answer to the people whom that
// caller may see. Reads take turns, so they cannot starve the pipeline. A failure that
// is the caller's is a *refusal.Error.
package query

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"maps"
	"time"

	"sluice/internal/auth"
	"sluice/internal/lib/guard"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Config holds what a Service reads from. All but DashboardAge are required.
type Config struct {
	Warehouse *warehouse.DB
	Store     *tenant.Store
	Auth      *auth.Service
	// DashboardAge is how old a cached dashboard may be. The default is a second.
	DashboardAge time.Duration
}

// Service answers reads. It is safe for concurrent use.
type Service struct {
	warehouse *warehouse.DB
	store     *tenant.Store
	auth      *auth.Service

	slots      *slots
	dashboards dashboardCache
}

// New returns a Service.
func New(c Config) *Service {
	return &Service{
		warehouse:  c.Warehouse,
		store:      c.Store,
		auth:       c.Auth,
		slots:      newSlots(),
		dashboards: newDashboardCache(cmp.Or(c.DashboardAge, defaultMaxAge)),
	}
}

const (
	inPeriod = "day BETWEEN {from:Date} AND {to:Date}"
	// inView is a condition for the view's people, on the view's days.
	inView = warehouse.InScope + " AND " + inPeriod
)

// read runs one statement, which sees only the view's rows. It holds one of a few slots
// meanwhile, so each must not start another read.
func (s *Service) read(ctx context.Context, v view, sql string, params warehouse.Params, each func(warehouse.Row) error) error {
	err := s.slots.run(ctx, v.rows.Org, func() error {
		return s.warehouse.Read(ctx, v.rows, sql, v.bind(params), each)
	})
	return refuseIfTooHeavy(err)
}

// readAcross is read for the totals of all organizations.
func (s *Service) readAcross(ctx context.Context, p Period, sql string, params warehouse.Params, each func(warehouse.Row) error) error {
	const noOrg = 0
	err := s.slots.run(ctx, noOrg, func() error {
		return s.warehouse.ReadAcross(ctx, sql, p.bind(params), each)
	})
	return refuseIfTooHeavy(err)
}

// bind adds the parameters of inPeriod to a copy of params.
func (p Period) bind(params warehouse.Params) warehouse.Params {
	bound := warehouse.Params{"from": p.From.String(), "to": p.To.String()}
	maps.Copy(bound, params)
	return bound
}

func refuseIfTooHeavy(err error) error {
	if errors.Is(err, warehouse.ErrReadTooHeavy) {
		return refusal.New(refusal.TooHeavy, "too_heavy", "%s; ask for fewer days with from and to", err)
	}
	return err
}

// compared answers for the view, and at the same time for the period before it
// if the caller asked for that. Otherwise previous is nil.
func compared[T any](ctx context.Context, v view, answer func(context.Context, view) (*T, error)) (current, previous *T, err error) {
	both, ctx := guard.WithContext(ctx)
	if v.compare {
		before := v
		before.Period = v.previous()
		both.Go(func() (err error) {
			previous, err = answer(ctx, before)
			return err
		})
	}
	both.Go(func() (err error) {
		current, err = answer(ctx, v)
		return err
	})
	err = both.Wait()
	return current, previous, err
}

// hexText carries a caller's text in a parameter, for unhex to read. ClickHouse
// would take a backslash or a tab in a plain one for syntax.
func hexText(text string) string { return hex.EncodeToString([]byte(text)) }
