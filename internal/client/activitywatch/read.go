package activitywatch

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"sluice/internal/client/timeline"
)

// Lengths are in milliseconds, as in package timeline.
const (
	minute = int64(60_000)
	// lag is how far behind the clock reading stays, since some things are learned late.
	// The afk watcher reports an absence after three minutes, and holds its reports for
	// a few seconds more. A tab's end is known only after timeline.TabGap.
	lag = 3*minute + minute/2
	// step is the most time that one Read covers, which bounds its memory.
	step = 180 * minute
	// sessionSearch is how far back a first Read looks for the start of a session.
	sessionSearch = 24 * 60 * minute
	// repeats allows for a watcher that has stored one long event many times. When load
	// looks back for the event that spans the start of a step, it asks for this many more.
	repeats = 50
)

// Reading is what one Read found.
type Reading struct {
	// Cursors, by host, are for the next Read.
	Cursors map[string]timeline.Cursor
	// More says that another Read would get further.
	More bool
	// Browsers are those whose extension has reported tabs.
	Browsers []string
	// Unwatched says that no aw-watcher-afk has ever reported.
	Unwatched bool
}

// FirstCursor is where a machine's first Read begins, for the events from since on.
func FirstCursor(since int64) timeline.Cursor {
	return timeline.Cursor{At: max(since-sessionSearch, 0)}
}

// Read emits this machine's events from where the cursors stand, as far as they
// can no longer change. After an error, what it emitted will come again.
func (s Server) Read(ctx context.Context, cursors map[string]timeline.Cursor, now int64, out timeline.Output) (Reading, error) {
	buckets, err := s.buckets(ctx)
	if err != nil {
		return Reading{}, err
	}
	all := machines(buckets)
	local, err := s.local(ctx, all, now)
	if err != nil {
		return Reading{}, err
	}
	r := Reading{Cursors: map[string]timeline.Cursor{local.host: FirstCursor(out.Since)}}
	// Cursors for other hosts are from names that this machine had before.
	maps.Copy(r.Cursors, cursors)
	for _, host := range slices.Sorted(maps.Keys(r.Cursors)) {
		m := all[host]
		if m == nil {
			continue
		}
		cursor := r.Cursors[host]
		t, more, err := s.advance(ctx, m, &cursor, now, out)
		if err != nil {
			return Reading{}, err
		}
		r.Cursors[host] = cursor
		r.More = r.More || more
		if m == local {
			r.Browsers = slices.Sorted(maps.Keys(t.Tabs))
			r.Unwatched = t.Unwatched
		}
	}
	return r, nil
}

// local is the machine that the server runs on, or else the one last heard from.
func (s Server) local(ctx context.Context, all map[string]*machine, now int64) (found *machine, err error) {
	// Without the name, a choice among several could settle on another's machine.
	host, err := s.hostname(ctx)
	if err != nil && len(all) > 1 {
		return nil, err
	}
	if all[host] != nil {
		return all[host], nil
	}
	newest := int64(-1)
	for _, host := range slices.Sorted(maps.Keys(all)) {
		end, err := s.latest(ctx, all[host].windows, now)
		if err != nil {
			return nil, err
		}
		if all[host].local && end > newest {
			found, newest = all[host], end
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w with windows at %s: start its aw-watcher-window", ErrAbsent, s.URL)
	}
	return found, nil
}

// advance moves one machine's cursor by at most a step, and reports whether more is ready.
// It goes no further than the watchers have reported, however long they are silent: they
// queue what they cannot deliver, and learn of a sleep only after it.
func (s Server) advance(
	ctx context.Context, m *machine, cursor *timeline.Cursor, now int64, out timeline.Output,
) (t *timeline.Timeline, more bool, err error) {
	if err := cursor.FollowClock(m.host, now, out); err != nil {
		return nil, false, err
	}
	// Ask how far the watchers have reported before loading their events. In the other
	// order, an event that came in between would be missing from time that counts as known.
	windowsKnown, err := s.latest(ctx, m.windows, now)
	if err != nil {
		return nil, false, err
	}
	presenceKnown, err := s.latest(ctx, m.presence, now)
	if err != nil {
		return nil, false, err
	}
	stepEnd := timeline.CellStart(cursor.At) + step
	if from := timeline.CellStart(cursor.At) - timeline.Margin - minute; from < now {
		if err := s.load(ctx, m, from, min(stepEnd+timeline.Margin+minute, now)); err != nil {
			return nil, false, err
		}
	}

	t = m.timeline()
	t.WindowsKnown = max(windowsKnown, timeline.Latest(t.Windows))
	t.TabsKnown = math.MaxInt64 // lag waits for them
	known := max(presenceKnown, timeline.Latest(t.Presence))
	t.Unwatched = known == 0
	if t.Unwatched {
		known = t.WindowsKnown
	}
	if err := cursor.Advance(t, min(known, now-lag, stepEnd), out); err != nil {
		return nil, false, err
	}
	if cursor.At == stepEnd {
		return t, true, nil
	}
	return t, false, cursor.EndSession(m.host, now-lag, out)
}

// load fills a machine's buckets with their spans between two instants.
func (s Server) load(ctx context.Context, m *machine, from, to int64) error {
	for _, b := range slices.Concat(m.windows, m.presence, m.tabs) {
		spans, err := s.spans(ctx, b, query{from: from, to: to})
		if err != nil {
			return err
		}
		// Given a start, aw-server overlooks an event that began over a day before it, such as
		// a weekend's absence. So if no span covers the start, ask again by count instead.
		if !slices.ContainsFunc(spans, func(s timeline.Span) bool { return s.Start <= from }) {
			spans, err = s.spans(ctx, b, query{to: to, limit: len(spans) + repeats})
			if err != nil {
				return err
			}
		}
		b.spans = spans
	}
	return nil
}
