package guard_test

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"sluice/internal/lib/guard"
)

func TestAPanicIsLoggedAndStopsItsGroup(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))

	group, ctx := guard.WithContext(t.Context())
	group.Go(func() error {
		<-ctx.Done()
		return ctx.Err()
	})
	group.Go(func() error { panic("the cause") })
	if err := group.Wait(); !errors.Is(err, guard.ErrPanicked) {
		t.Errorf("got %v, want ErrPanicked", err)
	}
	for _, want := range []string{"level=ERROR", "the cause", "guard_test.go"} {
		if !strings.Contains(log.String(), want) {
			t.Errorf("the log lacks %q: %s", want, &log)
		}
	}
}
