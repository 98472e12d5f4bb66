package aggregator

// This file is the third of the four that follow one event. It takes the marks that
// processor/processor.go left, and the story goes on in query/dashboard.go, which reads
// what is written here. It is one pass, in order:
//
//  1. Take the marks.
//  2. Sum each marked slice from its events.
//  3. Sum each of their hours from its slices.
//  4. Sum each of their days from its hours, and from the sessions that began on it.
//  5. Write those levels, and last the table daily, which dashboards read.
//  6. Clear the marks.
//
// A level is summed from the level below it: from the rows just rebuilt, and their stored
// neighbours. So no step reads a whole day of events, and no stored figure is ever added
// to. A failure at any step leaves the marks, and the next pass does the same work again.
//
// It uses these words, each explained at length in the file that is named:
//
//   - The worker runs passes while it holds the lease, which one aggregator has at a time
//     (aggregator.go). A rebuild is the state of one pass (state.go).
//   - recent is what the worker remembers of the slices that agents still send to (recent.go).
//   - A fold is an hour or a day with its children, the rows that add up to it (folds.go).
//   - A history step is some old slices to sum again, as after a new time zone (history.go).
//   - Reports are OpenTelemetry's, which may turn into events (reports.go).
//   - A former member is one who was merged into another (merges.go).
//   - Retention expires old slices and closes their days, whose sums then never change
//     (internal/summary/rules.go).
//   - The roller sums many days of daily, to make long reads quick (internal/rollup).

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

const (
	// A pass sums its marks in batches of whole users. These bound its memory, and the
	// time of each of its statements.
	marksPerPass   = 100_000
	marksPerBatch  = 8_000
	eventsPerBatch = 1_000_000
	usersPerBatch  = 5_000
	maxOutputBytes = 24 << 20
	// The first batch is small, as it is not yet known how many events a mark stands for.
	firstMarksPerBatch = marksPerBatch / 8
	// A long pass writes this often, so that dashboards move meanwhile.
	maxOutputAge = 5 * time.Second
)

// pass rebuilds the oldest changes, and reports whether more wait.
func (w *worker) pass(ctx context.Context) (more bool, err error) {
	began := time.Now()

	// Step 1: take the marks, and those of a step through history, if any waits.
	changes, err := w.Warehouse.PendingChanges(ctx, marksPerPass)
	if err != nil {
		return false, err
	}
	history, marks, err := w.nextHistoryStep(ctx)
	if err != nil {
		return false, err
	}
	if changes.Len() == 0 && history == nil {
		return false, nil
	}
	marks = append(marks, changes.Marks...)
	if slices.Contains(changes.Marks, warehouse.Forget) {
		w.forget()
	}
	defer func() {
		if err != nil && ctx.Err() != nil {
			w.handBack(ctx, changes.Reports)
		}
	}()

	// Steps 2 to 5: sum and write.
	if len(marks)+changes.Reports.Len() > 0 {
		w.roller.SetPassing(true)
		defer w.roller.SetPassing(false)
		if err := w.sumAndWrite(ctx, changes, marks); err != nil {
			return false, err
		}
	}

	// Step 6: clear the marks.
	if err := w.clearMarks(ctx, changes); err != nil {
		return false, err
	}
	if history != nil {
		err = w.finishHistoryStep(ctx, history)
	}
	passSeconds.Observe(time.Since(began).Seconds())
	return changes.More, err
}

// sumAndWrite rebuilds all that the marks feed. marks already includes changes.Marks.
func (w *worker) sumAndWrite(ctx context.Context, changes warehouse.Changes, marks []warehouse.Mark) error {
	r, err := w.newRebuild(ctx, marks, changes.Reports)
	if err != nil {
		return err
	}
	marks, err = r.completeMarks(ctx, marks, changes.Reports)
	if err != nil {
		return err
	}
	if err := w.recent.catchUp(ctx, changes); err != nil {
		return err
	}

	written := time.Now()
	rest := marks
	for len(rest) > 0 {
		batch := wholeUsers(rest, w.marksAtOnce)
		rest = rest[len(batch):]
		if err := r.sumBatch(ctx, batch); err != nil {
			return err
		}
		w.marksAtOnce = min(marksPerBatch, len(batch)*eventsPerBatch/max(r.eventsSummed, 1))
		if r.out.size() > maxOutputBytes || time.Since(written) > maxOutputAge {
			if err := r.write(ctx); err != nil {
				return err
			}
			written = time.Now()
		}
	}
	rebuiltSlices.Add(float64(len(marks)))
	return r.write(ctx)
}

// completeMarks adds the slices whose events change because of OpenTelemetry's reports
// (reports.go) and of merged members (merges.go). It returns the marks each once, by user.
func (r *rebuild) completeMarks(ctx context.Context, marks []warehouse.Mark, reports warehouse.ReportChanges) ([]warehouse.Mark, error) {
	ofCalls, err := r.reconcileReports(ctx, reports)
	if err != nil {
		return nil, err
	}
	// What is left of an expired slice must not replace its share of an open day.
	marks = slices.DeleteFunc(append(marks, ofCalls...), func(m warehouse.Mark) bool {
		return r.rules[m.Org] == nil || r.rules[m.Org].IsExpired(m.Slice)
	})
	movedTo, err := r.moveMergedEvents(ctx, marks)
	if err != nil {
		return nil, err
	}
	marks = append(marks, movedTo...)
	slices.SortFunc(marks, func(a, b warehouse.Mark) int {
		return cmp.Or(userOf(a).Compare(userOf(b)), cmp.Compare(a.Slice, b.Slice))
	})
	return slices.Compact(marks), nil
}

func userOf(m warehouse.Mark) warehouse.Key { return m.Key().At(0) }

// wholeUsers returns about so many of the first marks. It never divides a user's,
// so no batch depends on another's output.
func wholeUsers(marks []warehouse.Mark, about int) []warehouse.Mark {
	users := 1
	for i := 1; i < len(marks); i++ {
		if userOf(marks[i]) == userOf(marks[i-1]) {
			continue
		}
		users++
		if users > usersPerBatch || i >= about {
			return marks[:i]
		}
	}
	return marks
}

// sumBatch sums every level for some users. It only reads: the new rows gather in r.out.
func (r *rebuild) sumBatch(ctx context.Context, marks []warehouse.Mark) error {
	r.sessions = map[sessionKey]*sessionChange{}
	changedSlices, err := r.sumSlices(ctx, marks)
	if err != nil {
		return err
	}
	changedHours, err := r.sumHours(ctx, changedSlices)
	if err != nil {
		return err
	}
	if err := r.sumDays(ctx, changedHours); err != nil {
		return err
	}
	return r.sumSessions(ctx)
}

// Step 2: sum the slices.

// sumSlices sums each marked slice from all its events. The rules of counting are in package summary.
func (r *rebuild) sumSlices(ctx context.Context, marks []warehouse.Mark) (map[warehouse.Key]summary.SliceSums, error) {
	sets, err := r.recent.eventsOf(ctx, marks)
	if err != nil {
		return nil, err
	}
	r.eventsSummed = 0
	sums := make(map[warehouse.Key]summary.SliceSums, len(sets))
	for k, events := range sets {
		r.eventsSummed += events.RowsToSum()
		if r.merges.IsFormer(k.User) { // these events count for the member who remains
			events = &summary.EventSet{}
		}
		sums[k] = r.summer.Slice(r.rules[k.Org], k.When, events)
	}
	return sums, nil
}

// Step 3: sum the hours.

// sumHours puts the changed slices in place of their stored sums, and sums each hour that
// holds one. It returns the new hours by the day that they feed, each day's in order.
func (r *rebuild) sumHours(ctx context.Context, changed map[warehouse.Key]summary.SliceSums) (map[warehouse.Key][]child, error) {
	keys := warehouse.SortedKeys(changed)
	hours, err := r.loadHours(ctx, keys)
	if err != nil {
		return nil, fmt.Errorf("read the slices of changed hours: %w", err)
	}
	for _, k := range keys {
		stored := hours[hourOf(k)].child(k.When)
		if err := r.replaceSlice(k, changed[k], stored); err != nil {
			return nil, err
		}
	}

	byDay := map[warehouse.Key][]child{}
	for _, k := range warehouse.SortedKeys(hours) {
		days, err := r.sumHour(&r.scratch, k, hours[k], changed)
		if err != nil {
			return nil, err
		}
		// An hour has a row for each local day that it feeds.
		for _, day := range days {
			entries := entriesOn(day, r.scratch.Entries)
			r.out.addHour(k.At(day), k.When, r.codec.Encode(entries))
			byDay[k.At(day)] = append(byDay[k.At(day)], r.newChild(k.When, entries))
		}
		if isRecent(hours[k].lastStart(), r.now) {
			if err := r.keep(r.recent.hours, k, hours[k]); err != nil {
				return nil, err
			}
		}
	}
	return byDay, nil
}

// replaceSlice makes sums the slice's new row. It keeps a blank, an entry of zeros, for
// every day and session that the slice ever fed. So what it no longer feeds is rebuilt
// too, even after a crash.
func (r *rebuild) replaceSlice(k warehouse.Key, sums summary.SliceSums, stored *child) error {
	if stored.value != nil && !sums.Continued { // sums that were continued from memory have their blanks
		if err := r.codec.Decode(stored.value, sums.KeepBlank); err != nil {
			return err
		}
	}
	*stored = r.newChild(k.When, sums.Entries)
	r.out.addSlice(k, r.codec.Encode(sums.Entries))
	return nil
}

// sumHour sets hour to the sum of its slices. It notes the sessions that the changed ones
// feed, and returns the days that they feed.
func (r *rebuild) sumHour(hour *summary.Sums, k warehouse.Key, f *fold, changed map[warehouse.Key]summary.SliceSums) (days []uint32, err error) {
	hour.Reset()
	rules := r.rules[k.Org]
	for _, slice := range f.separate {
		sums, ok := changed[k.At(slice.start)]
		if !ok {
			continue
		}
		for i := range sums.Entries {
			e := &sums.Entries[i]
			if rules.IsClosed(e.Day) { // a blank from before a change of zone
				continue
			}
			hour.At(e.Label).Add(&e.Figures)
			if !slices.Contains(days, e.Day) {
				days = append(days, e.Day)
			}
			if e.Session != 0 && sums.MayHaveChanged(e.Session) {
				r.touchSession(k, e)
			}
		}
	}
	isChanged := func(start uint32) bool { return changed[k.At(start)].Sums != nil }
	return days, r.addFold(hour, f, isChanged)
}

// entriesOn returns those of the entries that are of one day. Mostly all are.
func entriesOn(day uint32, entries []summary.Entry) []summary.Entry {
	ofOtherDay := func(e summary.Entry) bool { return e.Day != day }
	if !slices.ContainsFunc(entries, ofOtherDay) {
		return entries
	}
	return slices.DeleteFunc(slices.Clone(entries), ofOtherDay)
}

// Step 4: sum the days.

// sumDays puts the changed hours in place of their stored sums, and sums each of their days
// into a row for daily. The sessions that began on a day make a second row (sessions.go).
func (r *rebuild) sumDays(ctx context.Context, changed map[warehouse.Key][]child) error {
	days, err := r.loadDays(ctx, changed)
	if err != nil {
		return fmt.Errorf("read the hours of changed days: %w", err)
	}
	for _, k := range warehouse.SortedKeys(days) {
		f := days[k]
		for _, hour := range changed[k] {
			*f.child(hour.start) = hour
		}
		day := &r.scratch
		day.Reset()
		if err := r.addFold(day, f, nil); err != nil {
			return err
		}
		r.out.addDaily(k, sourceEvents, day.Entries, r.names)
		r.feedSessions(k, day.Entries)
		if isRecent(f.lastStart()+hourSeconds, r.now) {
			if err := r.keep(r.recent.days, k, f); err != nil {
				return err
			}
		}
	}
	return nil
}

// Step 5: write the levels, and last daily.

// write inserts the rows that have gathered, from the bottom level up. A level remembers
// which rows above it it has fed, so it must be on disk before they are.
func (r *rebuild) write(ctx context.Context) error {
	for _, level := range []*warehouse.Block{r.out.slices.Block, r.out.hours.Block, r.out.sessions.Block} {
		if err := r.db.Insert(ctx, level); err != nil {
			return err
		}
	}
	// Reads take these days from daily, until the roller has rolled them up again.
	err := r.roller.WhileUnsettled(ctx, r.out.days, func() error {
		return r.db.Insert(ctx, r.out.daily.Block)
	})
	if err != nil {
		return err
	}
	r.out.reset()
	return nil
}

// Step 6: clear the marks.

// clearMarks first checks the lease. Rows written without it may lose to the new holder's,
// so the marks must then stay for that holder to rebuild.
func (w *worker) clearMarks(ctx context.Context, changes warehouse.Changes) error {
	if err := w.lease.Renew(); err != nil {
		return err
	}
	return w.Warehouse.FinishChanges(ctx, changes)
}
