package wire

import (
	"slices"
	"testing"

	"sluice/internal/event"
)

func TestReportsComeBackAsTheyWereAddedAmongEvents(t *testing.T) {
	const at = 1772442000_007
	reports := []event.Report{
		{Tool: "t", Session: "s", Provider: "p", Model: "m", At: at, Rank: event.RankSpan, Anonymous: true, Call: event.Call{
			ID: [2]uint64{1 << 63, 2}, Duration: 3, Input: 9, Cached: 4, Output: 5, Cost: 6, Priced: true, Answer: 7, Response: 8, Span: 10, Parent: 11}},
		{Tool: "t", Session: "s", At: at, Rank: event.RankOwn, Reading: event.Reading{Series: 1, Start: 2, Cumulative: true, Measure: event.MeasureCost, Value: 3}},
	}
	e := &event.Event{Type: event.Idle, Timestamp: at, ID: []byte("e"), Device: []byte("pc"), Session: []byte("s")}
	var b Batch
	for i := range reports {
		b.AddReport(1, 2, 3, e.Device, &reports[i])
		b.Add(1, 2, 3, e)
	}
	message := slices.Concat(header, b.buf)
	runs, err := Parse(nil, message)
	if err != nil || len(runs) != 4 || len(readBack(runs)) != 2 {
		t.Fatalf("got %+v, %v; want two reports and two events", runs, err)
	}
	for i, want := range reports {
		if run := runs[2*i]; *run.Report != want || string(run.Device) != "pc" || run.Key != (Key{1, 1772442000, 2, 3}) {
			t.Errorf("got %+v in %+v, want %+v", *run.Report, run.Key, want)
		}
	}
	if runs, err := Parse(nil, message[:len(header)+runSize(b.buf)-1]); err == nil {
		t.Errorf("got %+v from a report that was cut short", runs)
	}
}
