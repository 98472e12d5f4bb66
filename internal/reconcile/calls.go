package aggregator

import (
	"context"
	"fmt"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

const (
	callsQuery = `
FROM calls
PREWHERE (org, slice, project, fingerprint) IN (SELECT org, slice, project, user FROM wanted)`

	callEventsQuery = `
FROM events
PREWHERE (org, slice, project, user, timestamp, id_uuid) IN wanted
WHERE id_text = ''
GROUP BY org, slice, project, user, id_uuid`
)

// call is a row of calls.
type call struct {
	event.Report
	// stored is its row's key, and user the member who has it now.
	stored key
	user   uint32
	device string

	// repeats says that a better report tells of the same call.
	repeats bool
	// joined is the rank of the last report that was found to repeat this one.
	joined event.Rank
}

// eventKey is the slice of the call's event.
func (c *call) eventKey() key {
	return key{c.stored.org, uint32(c.Began()/1000) / wire.SliceSeconds * wire.SliceSeconds, c.stored.project, c.user}
}

// settleCalls makes the events agree with the calls around some marks, whose user
// is a fingerprint. It returns the marks of those events, whether or not it had to
// write them: a pass that crashed may have.
func (r *reports) settleCalls(ctx context.Context, marks []key) ([]warehouse.Mark, error) {
	// A report can pair with one in the next slice, and that with one in the slice after.
	distances := map[key]uint32{}
	for _, m := range marks {
		for d := range uint32(3) {
			for _, k := range [...]key{m.at(m.when - d*wire.SliceSeconds), m.at(m.when + d*wire.SliceSeconds)} {
				if known, ok := distances[k]; !ok || d < known {
					distances[k] = d
				}
			}
		}
	}
	alike, err := r.readCalls(ctx, wanted(sliceColumn, distances))
	if err != nil {
		return nil, err
	}
	var settled []*call
	for group, calls := range alike {
		for _, c := range pairCalls(calls) {
			distance := distances[group.at(c.stored.when)]
			if distance <= 1 {
				settled = append(settled, c)
			}
			if distance == 0 {
				r.noteCall(c)
			}
		}
	}
	return r.writeCalls(ctx, settled)
}

// readCalls returns the calls by organization, project and fingerprint.
func (r *reports) readCalls(ctx context.Context, keys keyBlock) (map[key][]*call, error) {
	var (
		c           call
		fingerprint uint32
		alike       = map[key][]*call{}
	)
	fields := c.stored.fields("slice", number("fingerprint", &fingerprint), number("id_high", &c.ID[0]), number("id_low", &c.ID[1]),
		number("at_ms", &c.At), number("rank", &c.Rank), flag("anonymous", &c.Anonymous), text("device", &c.device),
		text("session", &c.Session), text("tool", &c.Tool), text("model", &c.Model), text("provider", &c.Provider),
		number("duration_ms", &c.Duration), number("input_tokens", &c.Input), number("cached_tokens", &c.Cached),
		number("output_tokens", &c.Output), number("answer_tokens", &c.Answer), number("cost_nanos", &c.Cost), flag("priced", &c.Priced),
		number("response", &c.Response), number("span", &c.Span), number("parent", &c.Parent))
	err := scan(ctx, r.db, fields, callsQuery, keys.Block, func() {
		c.user = r.owner(c.stored.user)
		group := key{org: c.stored.org, project: c.stored.project, user: fingerprint}
		alike[group] = append(alike[group], new(c))
	})
	if err != nil {
		return nil, fmt.Errorf("read the reports of calls: %w", err)
	}
	return alike, nil
}

// writeCalls adds the events that are missing, and withdraws those of repeats. Each
// write has a version above all before it, so a report can come to count again.
func (r *reports) writeCalls(ctx context.Context, calls []*call) (marks []warehouse.Mark, err error) {
	keys := newKeyBlock("wanted", sliceColumn)
	timestamp, id := keys.Column("timestamp", "DateTime64(3, 'UTC')"), keys.Column("id_uuid", "UUID")
	for _, c := range calls {
		keys.addKey(c.eventKey())
		timestamp.Uint64(uint64(c.Began()))
		id.UUID(c.ID[0], c.ID[1])
	}
	type identity struct {
		key
		idHigh uint64
	}
	type versions struct{ shown, withdrawn uint64 }
	var (
		row    identity
		latest versions
		stored = map[identity]versions{}
	)
	fields := row.fields("slice", number("reinterpretAsUInt64(id_uuid)", &row.idHigh),
		number("maxIf(version, deleted = 0)", &latest.shown), number("maxIf(version, deleted != 0)", &latest.withdrawn))
	if err := scan(ctx, r.db, fields, callEventsQuery, keys.Block, func() { stored[row] = latest }); err != nil {
		return nil, fmt.Errorf("read the events of calls: %w", err)
	}
	rows := warehouse.NewEventRows()
	for _, c := range calls {
		k := c.eventKey()
		v, exists := stored[identity{k, c.ID[0]}]
		if c.repeats && !exists || isExpired(r.orgs[k.org], k.when) {
			continue
		}
		if c.repeats && v.withdrawn <= v.shown || !c.repeats && v.shown <= v.withdrawn {
			rows.AddCall(k.mark(), c.device, &c.Report, max(uint64(c.Duration)<<32, v.shown, v.withdrawn)+1, c.repeats)
		}
		if marks = append(marks, k.mark()); c.stored.user != c.user { // which moves the event that the former member had
			k.user = c.stored.user
			marks = append(marks, k.mark())
		}
	}
	return marks, r.db.Insert(ctx, rows.Block)
}
