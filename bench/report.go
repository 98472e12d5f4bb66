package bench

import "time"

// Report is what a run measured. Its JSON is the report for programs.
type Report struct {
	Config  Config    `json:"config"`
	Date    time.Time `json:"date"`
	Machine string    `json:"machine"`
	// Miscount is empty if the dashboard equals what was acknowledged.
	Miscount string `json:"miscount"`
	// Sluice is left out of a run of reads that has no fleet.
	Sluice    Result     `json:"sluice,omitzero"`
	Reads     *Reads     `json:"reads,omitempty"`
	Baselines []Baseline `json:"baselines,omitempty"`
	// ServerWarnings are from the log of a server that the run started.
	ServerWarnings []string `json:"serverWarnings,omitempty"`
}

// Result is Sluice's part of a Report.
type Result struct {
	Events   int64 `json:"events"`
	Requests int64 `json:"requests"`
	// StoredEvents includes those sent before the run.
	StoredEvents int64 `json:"storedEvents"`
	// SendingSeconds ends at the last 202, and SettledSeconds when the last
	// event is in the summaries.
	SendingSeconds float64 `json:"sendingSeconds"`
	SettledSeconds float64 `json:"settledSeconds"`
	// EventsPerSecond, the headline, is over SettledSeconds.
	EventsPerSecond       float64 `json:"eventsPerSecond"`
	AcknowledgedPerSecond float64 `json:"acknowledgedPerSecond"`
	RequestsPerSecond     float64 `json:"requestsPerSecond"`
	Timing
	// Quarters shows drift: the timing in each quarter of the run.
	Quarters [4]Timing `json:"quarters"`
	// Refusals counts attempts that were sent again, by status or "no reply".
	Refusals  map[string]int64 `json:"refusals"`
	Processes []Process        `json:"processes"`
	// PassMillis is the aggregator's work for ten more events from each device.
	PassMillis float64 `json:"passMillis,omitempty"`
	// BytesPerEvent is by ClickHouse table.
	BytesPerEvent map[string]float64 `json:"bytesPerEvent,omitempty"`
	Timeline      []Second           `json:"timeline"`
}

// Timing is the time until a 202, and from then until the dashboard shows the event.
type Timing struct {
	LatencyMillis Spread `json:"latencyMillis"`
	VisibleMillis Spread `json:"visibleMillis"`
}

// Spread is percentiles, by nearest rank.
type Spread struct {
	P50   float32 `json:"p50"`
	P95   float32 `json:"p95"`
	P99   float32 `json:"p99"`
	Worst float32 `json:"worst"`
}

// Second is one second of a run. A time is 0 if nothing was measured in it.
type Second struct {
	Events        int64   `json:"events"`
	P50Millis     float32 `json:"p50Millis"`
	P99Millis     float32 `json:"p99Millis"`
	VisibleMillis float32 `json:"visibleMillis"`
}

// Process is what one process used during a run.
type Process struct {
	Name           string  `json:"name"`
	CPUSeconds     float64 `json:"cpuSeconds"`
	MicrosPerEvent float64 `json:"microsPerEvent"`
	PeakBytes      int64   `json:"peakBytes"`
}

// Baseline is another system's result on the same events.
type Baseline struct {
	Name            string  `json:"name"`
	Note            string  `json:"note"`
	Events          int64   `json:"events"`
	EventsPerSecond float64 `json:"eventsPerSecond"`
	LatencyMillis   Spread  `json:"latencyMillis,omitzero"`
	BytesPerEvent   float64 `json:"bytesPerEvent,omitempty"`
}

// Reads is the part of a Report that the mode "reads" adds.
type Reads struct {
	StoredEvents int64 `json:"storedEvents"`
	// RecentEvents are the first organization's in the last 30 days, which a search looks through.
	RecentEvents int64 `json:"recentEvents"`
	// StoringSeconds ends when the last event is in the summaries. RollupSeconds follow it.
	StoringSeconds float64 `json:"storingSeconds"`
	RollupSeconds  float64 `json:"rollupSeconds"`
	Items          []Read  `json:"items"`
}

// Read is the timing of one question to the first organization.
type Read struct {
	Name string `json:"name"`
	Path string `json:"path"`
	// TargetMillis is for the p95, and doubles while a fleet sends.
	TargetMillis float32 `json:"targetMillis"`
	Quiet        Sample  `json:"quiet"`
	Busy         Sample  `json:"busy,omitzero"`
}

// Sample is how long a number of reads took.
type Sample struct {
	Reads  int    `json:"reads"`
	Millis Spread `json:"millis"`
}
