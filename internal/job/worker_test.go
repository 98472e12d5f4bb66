package job

import (
	"context"
	"testing"
	"time"
)

func TestAWorkerGoesOnAfterAPanicBetweenJobs(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	steps := 0
	repeat(ctx, "count", time.Millisecond, nil, func(context.Context) (bool, error) {
		steps++
		if steps == 1 {
			panic("as the test asked")
		}
		stop()
		return false, nil
	})
	if steps != 2 {
		t.Errorf("got %d steps, want 2", steps)
	}
}

func TestPausesDoubleFromASecondToAMinute(t *testing.T) {
	w := NewWorker(Config{})
	for failures, seconds := range map[int]time.Duration{0: 1, 1: 2, 5: 32, 6: 60, 1000: 60} {
		if got := w.pauseAfter(failures); got != seconds*time.Second {
			t.Errorf("after %d failures: got %s, want %d s", failures, got, seconds)
		}
	}
}
