package aggregator

import (
	"context"
	"fmt"
	"slices"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// rebuild recomputes all that some marks feed, level by level:
//
//	events -> slices -> hours -> days -> daily
//	                               \--> sessions -> daily
//
// Each level is the fold of the level below it: of the rows just rebuilt, and
// their stored neighbours. So no step rereads a whole day of events, and no
// stored figure is ever added to. It only reads: the new rows go to out.
type rebuild struct {
	codec
	recent *recentEvents
	db     *warehouse.DB
	orgs   map[uint32]*tenant.Org
	merged map[uint32]uint32 // by a former member, the one who has their events
	// formers has, by member, those who were merged into them.
	formers map[uint32][]uint32
	out     *output
	now     int64 // Unix seconds

	events   int // that the last run summed afresh
	tools    map[toolQuestion]name
	slices   map[key]sliceSums
	days     map[key][]part // the hours that were rebuilt, in order
	sessions map[sessionKey]*sessionChange
	scratch  sums
	groups   []group // scratch
}

const (
	slicesQuery = `
SELECT org, toUInt32(toStartOfHour(slice)), project, user, toUInt32(slice), sums
FROM slice_sums FINAL
PREWHERE (org, slice, project, user) IN wanted`

	hoursQuery = `
SELECT org, toUInt32(day), project, user, toUInt32(hour), sums
FROM hour_sums FINAL
PREWHERE (org, day, project, user) IN wanted`
)

// run rebuilds marks, which must hold all of the pass's marks for their users.
func (r *rebuild) run(ctx context.Context, marks []warehouse.Mark) error {
	r.sessions, r.days, r.slices = map[sessionKey]*sessionChange{}, map[key][]part{}, make(map[key]sliceSums, len(marks))
	sets, err := r.recent.get(ctx, marks)
	if err != nil {
		return err
	}
	r.events = 0
	for k, events := range sets {
		if events.kept.sums == nil { // or else it was in memory, and only its gains are summed
			r.events += len(events.rows)
		}
		if _, gone := r.merged[k.user]; gone {
			events = &eventSet{}
		}
		r.slices[k] = r.sumSet(k, events)
	}
	for _, step := range []func(context.Context) error{r.rebuildHours, r.rebuildDays, r.rebuildSessions} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// loadFolds returns the fold of each changed hour or day: from cache, unless a
// part that has changed is closed there. first is the earliest such part.
func loadFolds(first map[key]uint32, cache map[key]*fold, read func(missing map[key]*fold) error) (map[key]*fold, error) {
	all, missing := make(map[key]*fold, len(first)), map[key]*fold{}
	for k, start := range first {
		if all[k] = cache[k]; all[k] == nil || start < all[k].from {
			delete(cache, k)
			all[k] = &fold{}
			missing[k] = all[k]
		}
	}
	if len(missing) == 0 {
		return all, nil
	}
	return all, read(missing)
}

// readParts adds the rows of slicesQuery or hoursQuery to their folds.
func (r *rebuild) readParts(ctx context.Context, query string, keys keyBlock, into map[key]*fold) error {
	var (
		c      keyColumns
		start  proto.ColUInt32
		values proto.ColStr
	)
	return r.db.Do(ctx, keys.Filter(ch.Query{
		Body:   query,
		Result: results(&c.org, &c.when, &c.project, &c.user, &start, &values),
		OnResult: func(context.Context, proto.Block) error {
			for i := range start {
				into[c.key(i)].part(start[i]).value = slices.Clone(values.RowBytes(i))
			}
			return nil
		},
	}))
}

// rebuildHours writes the marked slices, and the hours that hold them.
func (r *rebuild) rebuildHours(ctx context.Context) error {
	changed, first := sortedKeys(r.slices), map[key]uint32{}
	for _, k := range slices.Backward(changed) {
		first[k.hour()] = k.when
	}
	hours, err := loadFolds(first, r.recent.hours, func(missing map[key]*fold) error {
		keys := newKeyBlock("wanted", sliceColumn)
		for k := range missing {
			for s := range slicesOf(k) {
				keys.addKey(s)
			}
		}
		return r.readParts(ctx, slicesQuery, keys, missing)
	})
	if err != nil {
		return fmt.Errorf("read the slices of changed hours: %w", err)
	}
	for _, k := range changed {
		if err := r.replaceSlice(k, hours[k.hour()].part(k.when)); err != nil {
			return err
		}
	}
	for _, k := range sortedKeys(hours) {
		if err := r.rebuildHour(k, hours[k]); err != nil {
			return err
		}
	}
	r.slices = nil
	return nil
}

// replaceSlice keeps a blank for every day and session that the slice ever fed,
// so that what it no longer feeds is rebuilt too, even after a crash.
func (r *rebuild) replaceSlice(k key, stored *part) error {
	s := r.slices[k]
	if stored.value != nil && !s.continued { // continued sums have their blanks
		err := r.decode(stored.value, func(old *entry) {
			blank := label{day: old.day}
			if old.session != 0 {
				blank = old.label
			}
			s.at(blank).add(&figures{fMarker: old.figures[fMarker]})
		})
		if err != nil {
			return err
		}
	}
	stored.value, stored.changed = r.remember(s.entries), r.now
	r.out.addSlice(k, r.encode(s.entries))
	return nil
}

func slicesOf(hour key) func(func(key) bool) {
	return func(yield func(key) bool) {
		for offset := uint32(0); offset < 3600 && yield(hour.at(hour.when+offset)); {
			offset += wire.SliceSeconds
		}
	}
}

func (r *rebuild) rebuildHour(k key, f *fold) error {
	hour := &r.scratch
	hour.reset()
	var days []uint32 // those that the changed slices feed
	for _, p := range f.open {
		s, changed := r.slices[k.at(p.start)]
		if !changed {
			continue
		}
		for i := range s.entries {
			e := &s.entries[i]
			if isClosed(r.orgs[k.org], e.day) { // a blank from before a change of zone
				continue
			}
			hour.at(e.label).add(&e.figures)
			if !slices.Contains(days, e.day) {
				days = append(days, e.day)
			}
			if e.session != 0 && (!s.continued || slices.Contains(s.gained, e.session)) {
				r.touchSession(k, e)
			}
		}
	}
	if err := r.fold(hour, f, func(start uint32) bool { return r.slices[k.at(start)].sums != nil }); err != nil {
		return err
	}
	for _, day := range days {
		entries := hour.entries
		if otherDay := func(e entry) bool { return e.day != day }; slices.ContainsFunc(entries, otherDay) {
			entries = slices.DeleteFunc(slices.Clone(entries), otherDay)
		}
		r.out.addHour(k.at(day), k.when, r.encode(entries))
		r.days[k.at(day)] = append(r.days[k.at(day)], part{k.when, r.remember(entries), r.now})
	}
	if !isRecent(f.open[len(f.open)-1].start, r.now) {
		return nil
	}
	return r.keep(r.recent.hours, k, f)
}

// rebuildDays folds each rebuilt hour with the rest of its day.
func (r *rebuild) rebuildDays(ctx context.Context) error {
	first := make(map[key]uint32, len(r.days))
	for k, hours := range r.days {
		first[k] = hours[0].start
	}
	days, err := loadFolds(first, r.recent.days, func(missing map[key]*fold) error {
		return r.readParts(ctx, hoursQuery, wanted(dayColumn, missing), missing)
	})
	if err != nil {
		return fmt.Errorf("read the hours of changed days: %w", err)
	}
	for _, k := range sortedKeys(days) {
		f := days[k]
		for _, h := range r.days[k] {
			*f.part(h.start) = h
		}
		day := &r.scratch
		day.reset()
		if err := r.fold(day, f, nil); err != nil {
			return err
		}
		for _, e := range day.entries {
			if e.session == 0 {
				continue
			}
			if s := r.sessions[sessionKey{k.at(0), e.session}]; s != nil && slices.Contains(s.days, e.day) {
				s.entries = append(s.entries, e)
			}
		}
		r.out.addDaily(k, sourceEvents, day.entries, r.names)
		if isRecent(f.open[len(f.open)-1].start+3600, r.now) {
			if err := r.keep(r.recent.days, k, f); err != nil {
				return err
			}
		}
	}
	return nil
}
