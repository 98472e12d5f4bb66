package query

import (
	"context"
	"time"

	"sluice/internal/lib/limit"
	"sluice/internal/lib/refusal"
)

// Reads take turns, so that they leave ClickHouse's cores and memory to the
// pipeline. One organization cannot take every slot.
const (
	maxReads       = 4
	maxReadsPerOrg = 3
	// maxSlotWait is how long a read waits before its caller is told to come back.
	maxSlotWait = 8 * time.Second
	// Organizations share this many queues, which keeps their number fixed.
	orgQueues = 256
)

var errBusy = &refusal.Error{
	Kind: refusal.Unavailable, Code: "busy", RetryAfter: 2,
	Detail: "too many reports are running; send the same request again",
}

// slots limits how many statements run at once. A slot is the right to run one.
type slots struct {
	all   *limit.Limiter
	byOrg [orgQueues]*limit.Limiter
}

func newSlots() *slots {
	s := &slots{all: limit.New(limit.Config{Running: maxReads})}
	for i := range s.byOrg {
		s.byOrg[i] = limit.New(limit.Config{Running: maxReadsPerOrg})
	}
	return s
}

// run waits for a slot, and holds it during read.
func (s *slots) run(ctx context.Context, org uint32, read func() error) error {
	wait, cancel := context.WithTimeoutCause(ctx, maxSlotWait, errBusy)
	defer cancel()
	return s.byOrg[org%orgQueues].Do(wait, func() error { return s.all.Do(wait, read) })
}
