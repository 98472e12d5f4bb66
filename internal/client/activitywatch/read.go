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
	// lag outlasts what is learned late: an absence after three minutes and a
	// commit, and the end of a tab after timeline.TabGap.
	lag = 3*minute + minute/2
	// step bounds the memory that one Read takes.
	step = 180 * minute
	// sessionSearch is how far back a first Read looks for the start of a session.
	sessionSearch = 24 * 60 * minute
	// repeats is how often one long event may be in a bucket, and still be found.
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
	// The others are names that this machine had before.
	maps.Copy(r.Cursors, cursors)
	for _, host := range slices.Sorted(maps.Keys(r.Cursors)) {
		if m := all[host]; m != nil {
			cursor := r.Cursors[host]
			t, more, err := s.advance(ctx, m, &cursor, now, out)
			if err != nil {
				return Reading{}, err
			}
			r.Cursors[host], r.More = cursor, r.More || more
			if m == local {
				r.Browsers, r.Unwatched = slices.Sorted(maps.Keys(t.Tabs)), t.Unwatched
			}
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

// advance goes no further than the watchers have reported, however long they are
// silent: they queue what they cannot deliver, and learn of a sleep only after it.
func (s Server) advance(ctx context.Context, m *machine, cursor *timeline.Cursor, now int64, out timeline.Output) (t *timeline.Timeline, more bool, err error) {
	if err := cursor.FollowClock(m.host, now, out); err != nil {
		return nil, false, err
	}
	// Ask before loading, or these could vouch for events that came in between.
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
	t.WindowsKnown, t.TabsKnown = max(windowsKnown, timeline.Latest(t.Windows)), math.MaxInt64
	known := max(presenceKnown, timeline.Latest(t.Presence))
	if t.Unwatched = known == 0; t.Unwatched {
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

func (s Server) load(ctx context.Context, m *machine, from, to int64) (err error) {
	for _, b := range slices.Concat(m.windows, m.presence, m.tabs) {
		if b.spans, err = s.spans(ctx, b, query{from: from, to: to}); err != nil {
			return err
		}
		// Given a start, aw-server overlooks what began over a day before it, such as a weekend.
		if !slices.ContainsFunc(b.spans, func(s timeline.Span) bool { return s.Start <= from }) {
			if b.spans, err = s.spans(ctx, b, query{to: to, limit: len(b.spans) + repeats}); err != nil {
				return err
			}
		}
	}
	return nil
}
