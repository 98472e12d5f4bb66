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
