package event

import "fmt"

// Report is what one OpenTelemetry record says about a tool's use of a model. A log record
// or a span gives a Call. A point of a metric gives a Reading, and then has a Measure.
// A report is not an event yet, since several reports may describe one call.
type Report struct {
	Tool, Session, Provider, Model string
	// At is when the call ended or the reading was taken, in Unix milliseconds.
	At int64
	// Rank says which of the reports of one thing counts: the lowest.
	Rank Rank
	// Anonymous is set if neither the credential nor the record named a user.
	Anonymous bool

	Call
	Reading
}

// Rank orders the sources of a report by how much they tell. The numbers are stored.
type Rank uint8

// A tool's own log or metric tells the most, then a span, and then the log or
// metric of the GenAI conventions.
const (
	RankOwn Rank = iota + 1
	RankSpan
	RankConvention
)

// Call is one signal's account of one call to a model.
type Call struct {
	// ID is the same for every copy of the record, and is the id of its event.
	ID                          [2]uint64
	Duration                    uint32
	Input, Cached, Output, Cost uint64
	Priced                      bool
	// Answer is the part of Output that every signal of the tool reports, by which the
	// reports of one call are matched. It leaves out Gemini CLI's thoughts.
	Answer uint64
	// Response, Span and Parent are hashes of ids, or 0.
	Response, Span, Parent uint64
}

// Reading is one point of a metric of tokens or cost.
type Reading struct {
	// Series is a hash of all that tells the series from others.
	Series uint64
	// Start is the Unix second from which Value counts, or 0 if unknown.
	Start      uint32
	Cumulative bool
	Measure    Measure
	Value      uint64
}

// Measure is the set of figures to which a reading adds. The bits are stored.
type Measure uint8

// The figures of a Measure. Cost is in billionths of a dollar.
const (
	MeasureInput Measure = 1 << iota
	MeasureCached
	MeasureOutput
	MeasureCost
)

// IsReading tells a Reading from a Call.
func (r *Report) IsReading() bool { return r.Measure != 0 }

// Began is the timestamp of a call's event.
func (r *Report) Began() int64 { return r.At - int64(r.Duration) }

// Check holds r to the limits of an event that do not concern a single value.
// It returns nil if r is within them.
func (r *Report) Check(o Options) *Problem {
	fail := func(field, code, format string, args ...any) *Problem {
		return &Problem{Field: field, Code: code, Message: fmt.Sprintf(format, args...)}
	}
	switch {
	case r.At == 0:
		return fail("timeUnixNano", codeMissing, "timeUnixNano is missing, and without a time a retry would count twice")
	case r.At > o.Now+MaxAhead:
		return fail("timeUnixNano", codeFuture, "the time %s is more than 24 hours ahead of the server's time, %s; check the device's clock",
			formatTime(r.At), formatTime(o.Now))
	case r.Began() < max(o.Oldest, 0):
		return fail("timeUnixNano", codeTooOld, "the time %s is older than retention, which reaches back to %s",
			formatTime(r.Began()), formatTime(max(o.Oldest, 0)))
	case r.Cached > r.Input:
		return fail("cachedInputTokens", codeRange, "the %d cached tokens are more than the %d input tokens, which must include them", r.Cached, r.Input)
	case max(r.Input, r.Output) > MaxTokens:
		return fail("inputTokens", codeRange, "the counts add up to %d tokens, over the limit of %d", max(r.Input, r.Output), MaxTokens)
	}
	return nil
}
