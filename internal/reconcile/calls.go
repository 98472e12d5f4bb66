package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

// callMarksAtOnce bounds the reports that are in memory together.
const callMarksAtOnce = 2_000

const (
	callsQuery = `
FROM calls
PREWHERE (org, slice, project, fingerprint) IN (SELECT org, slice, project, fingerprint FROM wanted)`

	callEventsQuery = `
FROM events
PREWHERE (org, slice, project, user, timestamp, id_uuid) IN wanted
WHERE id_text = ''
GROUP BY org, slice, project, user, id_uuid`
)

// call is a row of calls: one report of one call.
type call struct {
	event.Report
	// stored is its row's key, and user the member who has it after any merges.
	stored warehouse.Key
	user   uint32
	device string

	// repeats says that a better report tells of the same call.
	repeats bool
	// joined is the rank of the last report that was found to repeat this one.
	joined event.Rank
}

// eventKey is the slice of the call's event, which is the one in which the call began.
func (c *call) eventKey() warehouse.Key {
	began := uint32(c.Began() / 1000)
	return warehouse.Key{Org: c.stored.Org, When: began - began%wire.SliceSeconds, Project: c.stored.Project, User: c.user}
}

// callGroup is the reports that may be of one call. A fingerprint is a hash of the tool
// and the input tokens, on which all reports of a call agree.
type callGroup struct{ org, project, fingerprint uint32 }

func (g callGroup) mark(slice uint32) warehouse.CallMark {
	return warehouse.CallMark{Org: g.org, Slice: slice, Project: g.project, Fingerprint: g.fingerprint}
}

// SettleCalls makes the table events agree with the calls around some marks. It returns
// the marks of those calls' events, whether or not it had to write them: a pass that
// crashed may have written them and not summed them.
func (r *Reconciler) SettleCalls(ctx context.Context, marks []warehouse.CallMark) ([]warehouse.Mark, error) {
	marks = slices.DeleteFunc(slices.Clone(marks), func(m warehouse.CallMark) bool { return r.Rules[m.Org] == nil })
	slices.SortFunc(marks, func(a, b warehouse.CallMark) int {
		return cmp.Or(cmp.Compare(a.Org, b.Org), cmp.Compare(a.Slice, b.Slice),
			cmp.Compare(a.Project, b.Project), cmp.Compare(a.Fingerprint, b.Fingerprint))
	})
	r.called = map[toolSession]sliceRange{}
	var changed []warehouse.Mark
	for some := range slices.Chunk(slices.Compact(marks), callMarksAtOnce) {
		settled, err := r.pairAround(ctx, some)
		if err != nil {
			return nil, err
		}
		written, err := r.writeEvents(ctx, settled)
		if err != nil {
			return nil, err
		}
		changed = append(changed, written...)
	}
	return changed, nil
}

// pairAround returns the calls that the marks may affect, each with repeats decided.
//
// Two reports of a call end less than a slice apart. So a new report can change the fate
// of those one slice away, and to decide on these it takes the reports two slices away.
// It reads and pairs all of them, and returns those at most one slice from a mark.
func (r *Reconciler) pairAround(ctx context.Context, marks []warehouse.CallMark) ([]*call, error) {
	distances := distancesFrom(marks)
	groups, err := r.readCalls(ctx, distances)
	if err != nil {
		return nil, err
	}
	var settled []*call
	for group, calls := range groups {
		for _, c := range pairCalls(calls) {
			distance := distances[group.mark(c.stored.When)]
			if distance <= 1 {
				settled = append(settled, c)
			}
			if distance == 0 {
				r.noteCall(c)
			}
		}
	}
	return settled, nil
}

// distancesFrom returns the slices up to two away from the marks, and how far each is from the nearest.
func distancesFrom(marks []warehouse.CallMark) map[warehouse.CallMark]uint32 {
	distances := map[warehouse.CallMark]uint32{}
	for _, m := range marks {
		for distance := range uint32(3) {
			near := m
			for _, slice := range [...]uint32{m.Slice - distance*wire.SliceSeconds, m.Slice + distance*wire.SliceSeconds} {
				near.Slice = slice
				if known, ok := distances[near]; !ok || distance < known {
					distances[near] = distance
				}
			}
		}
	}
	return distances
}

// readCalls returns the stored calls that the keys of places name.
func (r *Reconciler) readCalls(ctx context.Context, places map[warehouse.CallMark]uint32) (map[callGroup][]*call, error) {
	wanted := warehouse.NewBlock("wanted")
	orgs := wanted.Column("org", "UInt32")
	starts := wanted.Column("slice", "DateTime('UTC')")
	projects := wanted.Column("project", "UInt32")
	fingerprints := wanted.Column("fingerprint", "UInt32")
	for m := range places {
		orgs.Uint32(m.Org)
		starts.Uint32(m.Slice)
		projects.Uint32(m.Project)
		fingerprints.Uint32(m.Fingerprint)
	}

	var c call
	var fingerprint uint32
	fields := c.stored.Fields("slice",
		warehouse.Number("fingerprint", &fingerprint),
		warehouse.Number("id_high", &c.ID[0]),
		warehouse.Number("id_low", &c.ID[1]),
		warehouse.Number("at_ms", &c.At),
		warehouse.Number("rank", &c.Rank),
		warehouse.Flag("anonymous", &c.Anonymous),
		warehouse.Text("device", &c.device),
		warehouse.Text("session", &c.Session),
		warehouse.Text("tool", &c.Tool),
		warehouse.Text("model", &c.Model),
		warehouse.Text("provider", &c.Provider),
		warehouse.Number("duration_ms", &c.Duration),
		warehouse.Number("input_tokens", &c.Input),
		warehouse.Number("cached_tokens", &c.Cached),
		warehouse.Number("output_tokens", &c.Output),
		warehouse.Number("answer_tokens", &c.Answer),
		warehouse.Number("cost_nanos", &c.Cost),
		warehouse.Flag("priced", &c.Priced),
		warehouse.Number("response", &c.Response),
		warehouse.Number("span", &c.Span),
		warehouse.Number("parent", &c.Parent))
	groups := map[callGroup][]*call{}
	err := r.Warehouse.Select(ctx, warehouse.Selection{Fields: fields, From: callsQuery, Wanted: wanted}, func() {
		c.user = r.Merges.Member(c.stored.User)
		group := callGroup{org: c.stored.Org, project: c.stored.Project, fingerprint: fingerprint}
		groups[group] = append(groups[group], new(c))
	})
	if err != nil {
		return nil, fmt.Errorf("read the reports of calls: %w", err)
	}
	return groups, nil
}

// eventID tells a call's event from the others in its slice.
type eventID struct {
	slice  warehouse.Key
	idHigh uint64
}

// eventVersions are the greatest versions of the rows that show an event, and of
// those that withdraw it. Each is 0 if there is none.
type eventVersions struct{ shown, withdrawn uint64 }

// agree reports whether the winning row already says what has been decided of c.
func (v eventVersions) agree(c *call) bool {
	if c.repeats {
		return v.withdrawn > v.shown
	}
	return v.shown > v.withdrawn
}

// next is a version above all before it, so that a withdrawn report can come to count again.
func (v eventVersions) next(c *call) uint64 {
	return max(uint64(c.Duration)<<32, v.shown, v.withdrawn) + 1
}

// writeEvents adds the events that are missing, and withdraws those of repeats.
func (r *Reconciler) writeEvents(ctx context.Context, calls []*call) ([]warehouse.Mark, error) {
	stored, err := r.readVersions(ctx, calls)
	if err != nil {
		return nil, err
	}
	var marks []warehouse.Mark
	rows := warehouse.NewEventRows()
	for _, c := range calls {
		k := c.eventKey()
		versions, exists := stored[eventID{slice: k, idHigh: c.ID[0]}]
		if (c.repeats && !exists) || r.Rules[k.Org].IsExpired(k.When) {
			continue
		}
		if !versions.agree(c) {
			rows.AddCall(k.Mark(), c.device, &c.Report, versions.next(c), c.repeats)
		}
		marks = append(marks, k.Mark())
		if c.stored.User != c.user {
			// Marking the former member's slice moves any event that they had of this call.
			k.User = c.stored.User
			marks = append(marks, k.Mark())
		}
	}
	return marks, r.Warehouse.Insert(ctx, rows.Block)
}

// readVersions returns the versions of those of the calls' events that have been written.
func (r *Reconciler) readVersions(ctx context.Context, calls []*call) (map[eventID]eventVersions, error) {
	wanted := warehouse.NewKeyBlock("wanted", warehouse.SliceColumn)
	timestamps := wanted.Column("timestamp", "DateTime64(3, 'UTC')")
	ids := wanted.Column("id_uuid", "UUID")
	for _, c := range calls {
		wanted.AddKey(c.eventKey())
		timestamps.Uint64(uint64(c.Began()))
		ids.UUID(c.ID[0], c.ID[1])
	}

	var id eventID
	var versions eventVersions
	fields := id.slice.Fields("slice",
		warehouse.Number("reinterpretAsUInt64(id_uuid)", &id.idHigh),
		warehouse.Number("maxIf(version, deleted = 0)", &versions.shown),
		warehouse.Number("maxIf(version, deleted != 0)", &versions.withdrawn))
	stored := map[eventID]eventVersions{}
	err := r.Warehouse.Select(ctx, warehouse.Selection{Fields: fields, From: callEventsQuery, Wanted: wanted.Block}, func() {
		stored[id] = versions
	})
	if err != nil {
		return nil, fmt.Errorf("read the events of calls: %w", err)
	}
	return stored, nil
}
