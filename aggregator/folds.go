package aggregator

import (
	"cmp"
	"context"
	"slices"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

const hourSeconds = 3600

func hourOf(slice warehouse.Key) warehouse.Key { return slice.At(slice.When - slice.When%hourSeconds) }

// child is a row that feeds a row of the level above: a slice of an hour, or an hour of a day.
type child struct {
	start   uint32 // Unix seconds
	value   []byte // its encoded sums
	changed int64  // when this process last rebuilt it, in Unix seconds
}

// newChild returns a child that this pass has rebuilt.
func (r *rebuild) newChild(start uint32, entries []summary.Entry) child {
	return child{start: start, value: r.codec.EncodeForMemory(entries), changed: r.now}
}

// fold is all the children of a user's hour or day, which add up to it.
//
// Under a live fleet, only the newest child changes from pass to pass. So the folds of
// recent hours and days stay in memory, with the children that have stopped changing
// already added together. A pass then reads none of them, and decodes one value for all.
// Should one of those change after all, the fold is read afresh.
type fold struct {
	// folded is the encoded sum of the children that start before from, or nil.
	folded []byte
	from   uint32
	// separate has the other children, in order.
	separate []child
	used     int64 // Unix seconds
}

// child returns the separate child that starts then, and adds a blank one if need be.
func (f *fold) child(start uint32) *child {
	i, found := slices.BinarySearchFunc(f.separate, start, func(c child, start uint32) int { return cmp.Compare(c.start, start) })
	if !found {
		f.separate = slices.Insert(f.separate, i, child{start: start})
	}
	return &f.separate[i]
}

// lastStart is the start of the newest child.
func (f *fold) lastStart() uint32 { return f.separate[len(f.separate)-1].start }

// addFold adds the children of f to sums, but for the separate ones that skip names. skip may be nil.
func (r *rebuild) addFold(sums *summary.Sums, f *fold, skip func(start uint32) bool) error {
	if f.folded != nil {
		if err := r.codec.AddTo(sums, f.folded); err != nil {
			return err
		}
	}
	for _, c := range f.separate {
		if skip != nil && skip(c.start) {
			continue
		}
		if err := r.codec.AddTo(sums, c.value); err != nil {
			return err
		}
	}
	return nil
}

// keep puts f in a cache, and adds together those of its oldest children that have
// stopped changing. It uses r.scratch.
func (r *rebuild) keep(cache map[warehouse.Key]*fold, k warehouse.Key, f *fold) error {
	if len(cache) >= maxKeptSums && cache[k] == nil {
		return nil
	}
	f.used = r.now
	cache[k] = f
	quiet := slices.IndexFunc(f.separate, func(c child) bool { return c.changed >= r.now-keepSeconds })
	if quiet < 1 {
		return nil
	}
	r.scratch.Reset()
	if err := r.addFold(&r.scratch, &fold{folded: f.folded, separate: f.separate[:quiet]}, nil); err != nil {
		return err
	}
	f.folded = r.codec.EncodeForMemory(r.scratch.Entries)
	f.from = f.separate[quiet-1].start + 1
	f.separate = slices.Delete(f.separate, 0, quiet)
	return nil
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

// loadHours returns the fold of each hour that holds one of the changed slices, which are in order.
func (r *rebuild) loadHours(ctx context.Context, changed []warehouse.Key) (map[warehouse.Key]*fold, error) {
	firstChanged := map[warehouse.Key]uint32{}
	for _, k := range slices.Backward(changed) {
		firstChanged[hourOf(k)] = k.When
	}
	hours, missing := takeFolds(r.recent.hours, firstChanged)
	wanted := warehouse.NewKeyBlock("wanted", warehouse.SliceColumn)
	for hour := range missing {
		for offset := uint32(0); offset < hourSeconds; offset += wire.SliceSeconds {
			wanted.AddKey(hour.At(hour.When + offset))
		}
	}
	return hours, r.readChildren(ctx, slicesQuery, wanted.Block, missing)
}

// loadDays returns the fold of each day that has changed hours, which are in order.
func (r *rebuild) loadDays(ctx context.Context, changed map[warehouse.Key][]child) (map[warehouse.Key]*fold, error) {
	firstChanged := make(map[warehouse.Key]uint32, len(changed))
	for k, hours := range changed {
		firstChanged[k] = hours[0].start
	}
	days, missing := takeFolds(r.recent.days, firstChanged)
	return days, r.readChildren(ctx, hoursQuery, warehouse.Wanted(warehouse.DayColumn, missing), missing)
}

// takeFolds returns a fold for each key of firstChanged, which has the start of its earliest
// changed child. It is the cached one, if that child is still separate there. Otherwise it
// is empty, and is in missing too.
func takeFolds(cache map[warehouse.Key]*fold, firstChanged map[warehouse.Key]uint32) (all, missing map[warehouse.Key]*fold) {
	all = make(map[warehouse.Key]*fold, len(firstChanged))
	missing = map[warehouse.Key]*fold{}
	for k, start := range firstChanged {
		f := cache[k]
		if f == nil || start < f.from {
			delete(cache, k)
			f = &fold{}
			missing[k] = f
		}
		all[k] = f
	}
	return all, missing
}

// readChildren adds the rows of slicesQuery or hoursQuery to their folds.
func (r *rebuild) readChildren(ctx context.Context, query string, wanted *warehouse.Block, into map[warehouse.Key]*fold) error {
	if len(into) == 0 {
		return nil
	}
	var (
		keys   warehouse.KeyColumns
		starts proto.ColUInt32
		values proto.ColStr
	)
	return r.db.Do(ctx, wanted.Filter(ch.Query{
		Body:   query,
		Result: keys.Results(&starts, &values),
		OnResult: func(context.Context, proto.Block) error {
			for i, start := range starts {
				into[keys.Key(i)].child(start).value = slices.Clone(values.RowBytes(i))
			}
			return nil
		},
	}))
}
