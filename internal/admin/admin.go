// Package admin administers an organization and the installation.
//
// Each thing that can be done is a method of Service, in the file named for what it
// concerns. The pages call these methods directly, and routes.go offers the same ones as
// the JSON API. Only routes.go, handlers.go and adapt.go know of HTTP.
//
// A method checks the caller's permission and its input, and leaves the change to package
// tenant, which audits it in the same transaction. Where a rule depends on what is stored,
// as it does for people and teams, tenant checks the permission too. Another
// organization's id is refused like one that never existed. A failure that is the
// caller's is, or wraps, a *refusal.Error.
package admin

import (
	"context"
	"log/slog"

	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// Config holds what a Service works on. Every field is required.
type Config struct {
	Store     *tenant.Store
	Directory *directory.Directory
	Auth      *auth.Service
	// Warehouse is only measured. Jobs change it.
	Warehouse *warehouse.DB
}

// Service is safe for concurrent use.
type Service struct {
	store     *tenant.Store
	directory *directory.Directory
	auth      *auth.Service
	warehouse *warehouse.DB
}

// New returns a Service.
func New(c Config) *Service {
	return &Service{store: c.Store, directory: c.Directory, auth: c.Auth, warehouse: c.Warehouse}
}

// applied takes the error of a change, and returns it. After a success it first brings this
// process's directory up to date, so that the caller's next request meets the change. Other
// processes follow within about a second.
func (s *Service) applied(ctx context.Context, changeErr error) error {
	if changeErr != nil {
		return changeErr
	}
	if err := s.directory.Sync(ctx); err != nil {
		slog.Warn("a change is stored, and applies once Postgres answers again", "error", err)
	}
	return nil
}
