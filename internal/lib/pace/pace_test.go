package pace

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAnOutageIsLoggedAtItsStartEachMinuteAndAtItsEnd(t *testing.T) {
	var log strings.Builder
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		began := time.Now()
		Every(ctx, time.Second, "count", func(ctx context.Context) error {
			if time.Since(began) < 150*time.Second {
				return errors.New("no answer")
			}
			return ctx.Err()
		})
	})
	if got := log.String(); strings.Count(got, "no answer") != 3 || strings.Count(got, "works again") != 1 || strings.Count(got, "\n") != 4 {
		t.Errorf("want three warnings and one recovery, got:\n%s", got)
	}
}

func TestUntilStopsAtSuccessOrWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		began := time.Now()
		err := Until(ctx, time.Second, func() (bool, error) { return time.Since(began) >= 3*time.Second, nil })
		if err != nil || time.Since(began) != 3*time.Second {
			t.Errorf("got %v after %s, want success after 3s", err, time.Since(began))
		}
		err = Until(ctx, time.Hour, func() (bool, error) { return false, nil })
		if !errors.Is(err, context.DeadlineExceeded) || time.Since(began) != time.Minute {
			t.Errorf("got %v after %s, want the deadline after a minute", err, time.Since(began))
		}
	})
}
