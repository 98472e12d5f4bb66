package otlp

import (
	"math"

	"github.com/zeebo/xxh3"
	"go.opentelemetry.io/collector/pdata/pcommon"
	"go.opentelemetry.io/collector/pdata/pmetric"

	"sluice/internal/event"
)

// point is what a sum's point and a histogram's have in common.
type point interface {
	Attributes() pcommon.Map
	StartTimestamp() pcommon.Timestamp
	Timestamp() pcommon.Timestamp
	Flags() pmetric.DataPointFlags
}

func (r *reader) metrics(e *Export) error {
	var format pmetric.Unmarshaler = &pmetric.ProtoUnmarshaler{}
	if e.JSON {
		format = &pmetric.JSONUnmarshaler{}
	}
	all, err := format.UnmarshalMetrics(e.Body)
	if err != nil {
		return err
	}
	for _, sender := range all.ResourceMetrics().All() {
		resource := record{}.with(sender.Resource().Attributes())
		resourceHash := hashAttributes(sender.Resource().Attributes(), 0)
		for _, scope := range sender.ScopeMetrics().All() {
			origin := xxh3.HashStringSeed(scope.Scope().Name(), resourceHash)
			for _, m := range scope.Metrics().All() {
				r.metric(&resource, origin, m)
			}
		}
	}
	return nil
}

// metric reads the points of one metric. origin is a hash of its resource and scope.
// The metric's name, and then each point's start and attributes, are hashed into it
// to give the id of the point's series.
func (r *reader) metric(resource *record, origin uint64, m pmetric.Metric) {
	t := toolOf(resource, m.Name())
	rule, known := t.metrics[m.Name()]
	if !known {
		return
	}
	origin = xxh3.HashStringSeed(m.Name(), origin)
	read := func(p point, value float64, temporality pmetric.AggregationTemporality) {
		r.begin(resource, p.Attributes(), m.Name())
		r.reading(t, rule, origin, p, value, temporality)
	}
	switch m.Type() {
	case pmetric.MetricTypeSum:
		for _, p := range m.Sum().DataPoints().All() {
			read(p, p.DoubleValue()+float64(p.IntValue()), m.Sum().AggregationTemporality()) // one of the two is 0
		}
	case pmetric.MetricTypeHistogram:
		for _, p := range m.Histogram().DataPoints().All() {
			read(p, p.Sum(), m.Histogram().AggregationTemporality())
		}
	case pmetric.MetricTypeExponentialHistogram:
		for _, p := range m.ExponentialHistogram().DataPoints().All() {
			read(p, p.Sum(), m.ExponentialHistogram().AggregationTemporality())
		}
	}
}

func (r *reader) reading(t *tool, rule metric, origin uint64, p point, value float64, temporality pmetric.AggregationTemporality) {
	from, to := &r.record, &r.report
	if rule.cost {
		to.Measure = event.MeasureCost
		to.Value = from.bounded("the cost", value, nanosPerDollar, event.MaxCost)
	} else {
		to.Measure = rule.measures[from.word(rule.by)]
		to.Value = from.bounded("the count of tokens", value, 1, event.MaxTokens)
	}
	if to.Measure == 0 || p.Flags().NoRecordedValue() || namesOtherOperation(from) {
		return
	}
	to.Cumulative = temporality == pmetric.AggregationTemporalityCumulative
	if !to.Cumulative && temporality != pmetric.AggregationTemporalityDelta {
		from.fail("aggregationTemporality", "invalid", "%d is neither delta (1) nor cumulative (2)", temporality)
	}
	r.label(t)
	to.Rank = rule.rank
	to.At = millis(p.Timestamp())
	to.Start = uint32(min(p.StartTimestamp()/1e9, math.MaxUint32))
	// A restarted counter has a new start, and so is a new series. Each delta is a series of
	// its own, so its time goes in too, times an odd number so that it cannot cancel the start.
	seed := origin ^ uint64(p.StartTimestamp())
	if !to.Cumulative {
		seed += uint64(p.Timestamp()) * 0x9e3779b97f4a7c15
	}
	to.Series = hashAttributes(p.Attributes(), seed)
	r.finish()
}

// hashAttributes takes in every attribute, listed or not, since any of them may
// be all that tells two series apart. Their order does not matter.
func hashAttributes(attributes pcommon.Map, seed uint64) uint64 {
	sum := xxh3.HashSeed(nil, seed)
	for name, value := range attributes.All() {
		sum += hashValue(value, xxh3.HashStringSeed(name, seed))
	}
	return sum
}

func hashValue(v pcommon.Value, seed uint64) uint64 {
	switch v.Type() {
	case pcommon.ValueTypeMap:
		return hashAttributes(v.Map(), seed)
	case pcommon.ValueTypeSlice:
		for _, element := range v.Slice().All() {
			seed = hashValue(element, seed)
		}
		return seed
	}
	return xxh3.HashStringSeed(v.AsString(), seed)
}
