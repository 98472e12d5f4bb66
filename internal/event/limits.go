package event

// The limits on one request.
const (
	MaxWireBytes     = 4 << 20
	MaxUnpackedBytes = 16 << 20
	MaxEvents        = 10000
	MaxNameBytes     = 256
	MaxTitleBytes    = 2048
	// MaxDuration is 31 days in milliseconds.
	MaxDuration = 31 * dayMillis
	// MaxTokens and MaxCost (billionths of a dollar) bound one event's figures.
	MaxTokens = 1_000_000_000_000
	MaxCost   = 1_000_000 * 1_000_000_000
	// MaxAhead is how many milliseconds a sender's clock may be fast.
	MaxAhead = dayMillis

	dayMillis        = 24 * 60 * 60 * 1000
	maxDepth         = 32
	maxWarnings      = 100
	maxOrganizations = 8
)
