package query

import (
	"context"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
)

// Reads take turns, so that they leave ClickHouse's cores and memory to the
// pipeline. One organization cannot take every slot.
const (
	maxReads       = 4
	maxReadsPerOrg = 3
	maxSlotWait    = 8 * time.Second
	// Organizations share this many queues, which keeps their number fixed.
	orgQueues = 256
)

var errBusy = &problem.Error{
	Status: fasthttp.StatusServiceUnavailable, Code: "busy", RetryAfter: 2,
	Detail: "too many reports are running; send the same request again",
}

type slots struct {
	all   chan struct{}
	byOrg [orgQueues]chan struct{}
}

func newSlots() *slots {
	s := &slots{all: make(chan struct{}, maxReads)}
	for i := range s.byOrg {
		s.byOrg[i] = make(chan struct{}, maxReadsPerOrg)
	}
	return s
}

// run waits for a slot, and holds it during read.
func (s *slots) run(ctx context.Context, org uint32, read func() error) error {
	patience := time.NewTimer(maxSlotWait)
	defer patience.Stop()
	for _, queue := range [...]chan struct{}{s.byOrg[org%orgQueues], s.all} {
		select {
		case queue <- struct{}{}:
			defer func() { <-queue }()
		case <-patience.C:
			return errBusy
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return read()
}
