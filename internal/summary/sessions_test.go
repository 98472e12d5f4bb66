package summary

import (
	"slices"
	"testing"

	"sluice/internal/event"
)

func TestMarkersPlaceASession(t *testing.T) {
	const midnight = (lastSliceDay + 1) * 24 * 3600 * 1000
	f := newFixture()
	pc, phone := f.name("pc"), f.name("phone")
	// at returns the session's entries for one event, some seconds from midnight.
	at := func(second int64, kind event.Type, device Name, duration, reportedAI uint64) []Entry {
		start := uint32(midnight/1000 + second)
		e := sent{
			offset: start % 300 * 1000, duration: duration, numbers: Numbers{ReportedAI: reportedAI},
			content: Content{Type: kind, Device: device, Session: f.name("s")},
		}
		return only(f.sum(start-start%300, []sent{e}), func(e Entry) bool { return e.Session != 0 })
	}
	for name, c := range map[string]struct {
		entries []Entry
		want    Session
	}{
		"activity alone is no session": {
			at(0, event.Activity, pc, 5000, 0),
			Session{ActiveTime: 5000},
		},
		"the earliest start and the latest end count": {
			slices.Concat(
				at(-600, event.SessionStart, pc, 0, 0), at(-100, event.SessionStart, phone, 0, 0),
				at(100, event.SessionEnd, phone, 0, 0), at(900, event.SessionEnd, phone, 0, 0)),
			Session{
				Marked: true, Ended: true, Day: lastSliceDay, Device: pc,
				BeganAt: midnight - 600_000, LastActiveAt: midnight - 600_000, EndedAt: midnight + 900_000, Duration: 1_500_000,
			},
		},
		"an end alone reaches back by its duration": {
			at(10, event.SessionEnd, phone, 60_000, 0),
			Session{
				Marked: true, Ended: true, Day: lastSliceDay, Device: phone,
				BeganAt: midnight - 50_000, LastActiveAt: midnight - 50_000, EndedAt: midnight + 10_000, Duration: 60_000,
			},
		},
		"of two starts at once, the greater device has it": {
			slices.Concat(at(0, event.SessionStart, pc, 0, 0), at(0, event.SessionStart, phone, 0, 0)),
			Session{Marked: true, Day: lastSliceDay + 1, Device: phone, BeganAt: midnight, LastActiveAt: midnight},
		},
		"reported AI time adds only what the events lack": {
			slices.Concat(at(0, event.SessionStart, pc, 0, 0), at(1, event.AIUsage, pc, 4000, 0), at(20, event.SessionEnd, pc, 15_000, 9000)),
			Session{
				Marked: true, Ended: true, Day: lastSliceDay + 1, Device: pc,
				BeganAt: midnight, LastActiveAt: midnight + 5000, EndedAt: midnight + 20_000, Duration: 15_000,
				ActiveTime: 4000, AITime: 4000, ExtraAITime: 5000, ReportsAI: true,
			},
		},
	} {
		for range 2 {
			if got := f.Session(f.rules, c.entries); got != c.want {
				t.Errorf("%s:\ngot  %+v\nwant %+v", name, got, c.want)
			}
			slices.Reverse(c.entries)
		}
	}
}
