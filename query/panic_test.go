package query

import (
	"context"
	"errors"
	"net"
	"testing"

	"sluice/internal/lib/guard"
)

func TestAPanicInOneOfAReadsGoroutinesFailsOnlyThatRead(t *testing.T) {
	// A Service without a warehouse panics on its first statement.
	s := New(Config{})
	v := view{compare: true}
	if _, err := s.dashboard(t.Context(), v); !errors.Is(err, guard.ErrPanicked) {
		t.Errorf("comparing: got %v, want a 500", err)
	}
	_, err := s.dashboards.get(t.Context(), v, func(context.Context, view) (*Dashboard, error) { panic("as the test asked") })
	if !errors.Is(err, guard.ErrPanicked) {
		t.Errorf("loading the cache: got %v, want a 500", err)
	}
}

func TestAPanicInADownloadEndsItWithAnError(t *testing.T) {
	conn, other := net.Pipe()
	defer conn.Close()
	defer other.Close()
	withoutContent := download{conn: conn}
	if _, err := withoutContent.Read(make([]byte, 1)); !errors.Is(err, guard.ErrPanicked) {
		t.Errorf("got %v, want the panic as an error", err)
	}
}
