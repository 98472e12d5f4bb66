// Package admin administers an organization and the installation, over HTTP and
// as typed methods for the pages.
//
// Every method checks the caller's permission first, and audits a change in the
// transaction that makes it. Another organization's id gets the same 404 as one
// that never existed. A failure that is the caller's is a *refusal.Error.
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
func New(c Config) *Service { return &Service{c.Store, c.Directory, c.Auth, c.Warehouse} }

// applied passes on the outcome of a change, once this process honors it. Other
// processes do within about a second.
func (s *Service) applied(ctx context.Context, err error) error {
	if err == nil {
		if err := s.directory.Sync(ctx); err != nil {
			slog.Warn("a change is stored, and applies once Postgres answers again", "error", err)
		}
	}
	return err
}
