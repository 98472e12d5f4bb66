package event

// The limits on one request. They are part of the API, and messages quote them.
const (
	MaxWireBytes     = 4 << 20  // of a body as it is sent
	MaxUnpackedBytes = 16 << 20 // of a body once it is decompressed
	MaxEvents        = 10000
)

// The limits on one event.
const (
	MaxNameBytes  = 256  // of an id or a name; a longer one rejects the event
	MaxTitleBytes = 2048 // of a window title; a longer one is cut
	// MaxDuration is 31 days in milliseconds, which fits the 32 bits that store it.
	MaxDuration = 31 * dayMillis
	// MaxTokens and MaxCost (billionths of a dollar) bound one event's figures.
	MaxTokens = 1_000_000_000_000
	MaxCost   = 1_000_000 * 1_000_000_000
	// MaxAhead is how many milliseconds a sender's clock may be fast.
	MaxAhead = dayMillis
	// maxDepth is how deeply an event may nest. Only unknown fields nest at all.
	maxDepth = 32
)

// maxWarnings and maxOrganizations bound what a Decoder remembers of one body, and
// so the size of the reply.
const (
	maxWarnings      = 100
	maxOrganizations = 8
)

const dayMillis = 24 * 60 * 60 * 1000
