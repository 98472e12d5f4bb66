package query

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"
)

func TestReadsTakeTurnsAndOneOrganizationLeavesASlot(t *testing.T) {
	s := newSlots()
	var reads sync.WaitGroup
	started, release := make(chan struct{}), make(chan struct{})
	hold := func(org uint32) {
		reads.Go(func() {
			_ = s.run(t.Context(), org, func() error {
				started <- struct{}{}
				<-release
				return nil
			})
		})
		<-started
	}
	waits := func(org uint32) bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		return errors.Is(s.run(ctx, org, func() error { return nil }), context.DeadlineExceeded)
	}
	for range maxReadsPerOrg {
		hold(1)
	}
	if !waits(1) || waits(2) {
		t.Error("want the busy organization to wait, and no other")
	}
	hold(2)
	if !waits(3) {
		t.Errorf("more than %d reads ran at once", maxReads)
	}
	close(release)
	reads.Wait()
	if waits(1) {
		t.Error("a slot was not given back")
	}
}
