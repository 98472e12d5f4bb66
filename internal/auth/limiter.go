package auth

import (
	"time"

	"sluice/internal/lib/limit"
	"sluice/internal/lib/refusal"
)

// Past these bounds a caller is told to come back, well before the request would time
// out.
const (
	maxWaiting = 256
	maxWait    = 10 * time.Second
)

var errBusy = &refusal.Error{
	Kind: refusal.TooMany, Code: "too_many_logins", RetryAfter: 5,
	Detail: "too many people are signing in at once; try again in a few seconds",
}

// newLimiter lets a few callers work at a time, and a bounded number wait. All that a
// stranger can ask for passes through one, so a flood leaves CPU, memory and
// Postgres connections for ingest.
func newLimiter(running int) *limit.Limiter {
	return limit.New(limit.Config{Running: running, Waiting: maxWaiting, Patience: maxWait, Busy: errBusy})
}
