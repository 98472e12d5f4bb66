package limit

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestCallersRunThenWaitThenAreTurnedAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		busy := errors.New("busy")
		l := New(Config{Running: 2, Waiting: 1, Patience: time.Minute, Busy: busy})
		release := make(chan struct{})
		for range 2 {
			go func() { _ = l.Do(t.Context(), func() error { <-release; return nil }) }()
		}
		synctest.Wait()
		began := time.Now()
		nothing := func() error { return nil }
		waiter := make(chan error)
		go func() { waiter <- l.Do(t.Context(), nothing) }()
		synctest.Wait()

		if err := l.Do(t.Context(), nothing); !errors.Is(err, busy) || time.Since(began) != 0 {
			t.Errorf("with a full queue: got %v after %s, want busy at once", err, time.Since(began))
		}
		if err := <-waiter; !errors.Is(err, busy) || time.Since(began) != time.Minute {
			t.Errorf("in the queue: got %v after %s, want busy after a minute", err, time.Since(began))
		}
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := l.Do(impatient, nothing); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with a deadline: got %v, want the context's error", err)
		}
		close(release)
		if err := l.Do(t.Context(), nothing); err != nil {
			t.Errorf("once the others have finished: got %v", err)
		}
	})
}
