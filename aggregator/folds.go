package aggregator

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// maxFolds bounds each level's cache. One takes about a kilobyte.
const maxFolds = 200_000

// part is a stored row that feeds a row of the level above: a slice of an hour,
// or an hour of a day.
type part struct {
	start   uint32 // Unix seconds
	value   []byte
	changed int64 // when this process last rebuilt it, in Unix seconds
}

// fold is all the parts of a user's hour or day. Those that have stopped
// changing are folded already, so that a pass need neither read nor decode them.
type fold struct {
	closed []byte // the parts that start before from, or nil
	from   uint32
	open   []part
	used   int64 // Unix seconds
}

// part returns the open part that starts then, and adds a blank one if need be.
func (f *fold) part(start uint32) *part {
	i, found := slices.BinarySearchFunc(f.open, start, func(p part, start uint32) int { return cmp.Compare(p.start, start) })
	if !found {
		f.open = slices.Insert(f.open, i, part{start: start})
	}
	return &f.open[i]
}

// folds remembers what was last written for the hours, days and sessions in
// use. It lives and dies with a recentEvents, for the same reason.
type folds struct {
	hours, days map[key]*fold
	sessions    map[sessionKey]storedSession
}

func newFolds() folds {
	return folds{map[key]*fold{}, map[key]*fold{}, map[sessionKey]storedSession{}}
}

func (f folds) trim(oldest int64) {
	unused := func(_ key, f *fold) bool { return f.used < oldest }
	maps.DeleteFunc(f.hours, unused)
	maps.DeleteFunc(f.days, unused)
	maps.DeleteFunc(f.sessions, func(_ sessionKey, s storedSession) bool { return s.changed < oldest })
}

// isRecent reports whether agents may still be sending to what starts then.
func isRecent(start uint32, now int64) bool { return int64(start) > now-int64(recentFor/time.Second) }

// keep closes the oldest parts of f that have stopped changing, and remembers it.
func (r *rebuild) keep(cache map[key]*fold, k key, f *fold) error {
	if len(cache) >= maxFolds && cache[k] == nil {
		return nil
	}
	f.used, cache[k] = r.now, f
	n := slices.IndexFunc(f.open, func(p part) bool { return p.changed >= r.now-int64(keepFor/time.Second) })
	if n < 1 {
		return nil
	}
	r.scratch.reset()
	if err := r.fold(&r.scratch, &fold{closed: f.closed, open: f.open[:n]}, nil); err != nil {
		return err
	}
	f.closed, f.from = r.remember(r.scratch.entries), f.open[n-1].start+1
	f.open = slices.Delete(f.open, 0, n)
	return nil
}

// fold adds the parts of f to into, but for those that skip names.
func (r *rebuild) fold(into *sums, f *fold, skip func(start uint32) bool) error {
	add := func(e *entry) { into.at(e.label).add(&e.figures) }
	if f.closed != nil {
		if err := r.decode(f.closed, add); err != nil {
			return err
		}
	}
	for _, p := range f.open {
		if skip == nil || !skip(p.start) {
			if err := r.decode(p.value, add); err != nil {
				return err
			}
		}
	}
	return nil
}
