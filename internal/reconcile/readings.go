package aggregator

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/lib/capped"
	"sluice/internal/store/warehouse"
)

// reading is one of a cumulative series, or the sum of a slice's like deltas.
type reading struct {
	toolSession // when is its slice
	event.Reading
	millis        int64
	rank          event.Rank
	anonymous     bool
	device, model string
}

// own is the reading's session.
func (m *reading) own() toolSession { return toolSession{m.at(0), m.tool, m.session} }

// voider is where a call that voids the reading would show: in its session, or
// if it has none, in a slice.
func (m *reading) voider(slice uint32) toolSession {
	s := toolSession{m.at(slice), m.tool, m.session}
	if m.anonymous {
		s.user = anyone
	}
	return s
}

// voiders yields every such place.
func (m *reading) voiders(yield func(toolSession) bool) {
	if m.session != "" {
		yield(m.voider(0))
		return
	}
	from := m.when
	if m.Start != 0 {
		from = min(from, max(m.Start-m.Start%wire.SliceSeconds, m.when-longestCover))
	}
	for slice := from - voidBefore; slice <= m.when+voidAfter && yield(m.voider(slice)); {
		slice += wire.SliceSeconds
	}
}

const (
	// The inner grouping drops copies, also those sent under a merged member's name.
	readingsQuery = `
FROM (SELECT org, project, owner AS user, slice, tool, session, model, device, rank, anonymous, measure, cumulative, amount,
             if(cumulative, series, 0) AS line, if(cumulative, at_ms, 0) AS millis, if(cumulative, start, start - start %% 300) AS since
      FROM (SELECT org, project, %s AS owner, slice, series, at_ms, tool, session, model,
                   rank, measure, cumulative, start, min(device) AS device, min(anonymous) AS anonymous, max(value) AS amount
            FROM readings
            PREWHERE (org, day, project, user) IN wanted
            GROUP BY org, project, owner, slice, series, at_ms, tool, session, model, rank, measure, cumulative, start))
GROUP BY org, project, user, slice, tool, session, model, device, rank, anonymous, measure, cumulative, line, millis, since`

	// Each day's last reading of some series.
	lastReadingsQuery = `
FROM readings
PREWHERE (org, project, user, series) IN wanted AND day BETWEEN toDate(toUInt16(%d)) AND toDate(toUInt16(%d))
GROUP BY org, project, user, series, day`
)

// sumReadings rebuilds the rows of daily that hold some users' local days of readings.
func (r *reports) sumReadings(ctx context.Context, days []key) error {
	readings, err := r.readReadings(ctx, days)
	if err != nil {
		return err
	}
	if readings, err = r.toIncreases(ctx, readings); err != nil {
		return err
	}
	// A session that reports its cost is not priced again, and of two metrics that
	// count the same tokens the better is taken. Without a session, each day decides.
	facts, ofDay, rows := map[toolSession]sessionFacts{}, map[toolSession]sessionFacts{}, map[key]*sums{}
	for _, k := range days {
		rows[k] = &sums{}
	}
	localDay := func(m *reading) toolSession { return toolSession{m.at(r.dayOf(m.org, m.when)), m.tool, ""} }
	readings = slices.DeleteFunc(readings, func(m reading) bool { return isExpired(r.orgs[m.org], m.when) || rows[localDay(&m).key] == nil })
	for _, m := range readings {
		if facts[m.own()] = (sessionFacts{}); m.session == "" {
			f := ofDay[localDay(&m)]
			ofDay[localDay(&m)] = sessionFacts{priced: f.priced || m.Measure == event.MeasureCost, bestRank: min(cmp.Or(f.bestRank, m.rank), m.rank)}
		}
		for s := range m.voiders {
			facts[s] = sessionFacts{}
		}
	}
	if err := r.readFacts(ctx, facts); err != nil {
		return err
	}
	unpriced := map[key]*sums{}
	for _, m := range readings {
		day, f := localDay(&m), facts[m.own()]
		if m.session == "" {
			f = ofDay[day]
		}
		if m.Value == 0 || m.rank > f.bestRank || m.isVoid(facts) {
			continue
		}
		tool := r.tool(toolQuestion{org: m.org, kind: event.AIRequest, aiApplication: r.of([]byte(m.tool))})
		l := label{day: day.when, device: r.of([]byte(m.device)), tool: tool, model: r.of([]byte(m.model))}
		if rows[day.key].addPart(l, m.figures()); !f.priced {
			unpriced[day.key] = cmp.Or(unpriced[day.key], &sums{})
			unpriced[day.key].at(l).add(m.figures())
		}
	}
	for k, s := range unpriced {
		r.priceReadings(k.org, s, rows[k])
	}
	for _, k := range days {
		r.out.addDaily(k, sourceReadings, rows[k].entries, r.names)
	}
	return nil
}

func (m *reading) isVoid(facts map[toolSession]sessionFacts) bool {
	for s := range m.voiders {
		if facts[s].called {
			return true
		}
	}
	return false
}

func (m *reading) figures() *figures {
	f := figures{fIsActive: 1, fIsAI: 1}
	for bit, to := range [...]figure{fInput, fCached, fOutput, fCost} {
		if m.Measure&(1<<bit) != 0 {
			f[to] = m.Value
		}
	}
	return &f
}

// priceReadings adds to a day the organization's price of some tokens, or else
// shows them as unpriced.
func (r *reports) priceReadings(org uint32, tokens, day *sums) {
	for _, e := range tokens.entries {
		input, output := e.figures[fInput], e.figures[fOutput]
		if cost, ok := r.orgs[org].Catalog.PriceSum(string(r.texts[e.model]), input, min(e.figures[fCached], input), output); ok {
			day.addPart(e.label, &figures{fCost: cost})
		} else {
			day.addPart(e.label, &figures{fUnpriced: capped.Add(input, output)})
		}
	}
}

// readReadings returns the readings of every UTC day that some local days touch.
// A merged member has none: they are their owner's.
func (r *reports) readReadings(ctx context.Context, days []key) (readings []reading, err error) {
	keys := map[key]bool{}
	for _, k := range days {
		if r.owner(k.user) != k.user {
			continue
		}
		for day := k.when - 1; day <= k.when+1; day++ {
			if r.dayOf(k.org, day*daySeconds) > k.when || r.dayOf(k.org, (day+1)*daySeconds-1) < k.when {
				continue
			}
			for _, user := range r.storedAs(k.user) {
				keys[key{k.org, day, k.project, user}] = true
			}
		}
	}
	var m reading
	fields := m.fields("slice", text("tool", &m.tool), text("session", &m.session), text("model", &m.model), text("device", &m.device),
		number("rank", &m.rank), flag("anonymous", &m.anonymous), number("measure", &m.Measure), flag("cumulative", &m.Cumulative),
		number("line", &m.Series), number("millis", &m.millis), number("since", &m.Start), number(capped.SumSQL("amount"), &m.Value))
	query := fmt.Sprintf(readingsQuery, ownerSQL(r.merged))
	if err := scan(ctx, r.db, fields, query, wanted(dayColumn, keys).Block, func() { readings = append(readings, m) }); err != nil {
		return nil, fmt.Errorf("read the readings of changed days: %w", err)
	}
	return readings, nil
}

// toIncreases turns each cumulative reading into what it adds to the one before,
// which is then its start.
func (r *reports) toIncreases(ctx context.Context, readings []reading) ([]reading, error) {
	earlier, err := r.readEarlier(ctx, readings)
	if err != nil {
		return nil, err
	}
	// Those that were read only to be compared with have no measure, and come second.
	readings = append(readings, earlier...)
	series := func(a, b reading) int { return cmp.Or(compareKeys(a.at(0), b.at(0)), cmp.Compare(a.Series, b.Series)) }
	slices.SortFunc(readings, func(a, b reading) int {
		return cmp.Or(series(a, b), cmp.Compare(a.millis, b.millis), cmp.Compare(b.Measure, a.Measure), cmp.Compare(a.Value, b.Value))
	})
	var before reading
	for i, m := range readings {
		if now := &readings[i]; m.Cumulative && before.Cumulative && series(before, m) == 0 {
			// A series without a start shows that it began again only by falling.
			if m.Start != 0 || m.Value >= before.Value {
				now.Value = excess(m.Value, before.Value)
			}
			now.Start = before.when
		}
		before = m
	}
	return slices.DeleteFunc(readings, func(m reading) bool { return m.Measure == 0 }), nil
}

// readEarlier returns each day's last reading of the series that began on an earlier day.
func (r *reports) readEarlier(ctx context.Context, readings []reading) (earlier []reading, err error) {
	keys := warehouse.NewBlock("wanted")
	org, project, user, series := keys.Column("org", "UInt32"), keys.Column("project", "UInt32"), keys.Column("user", "UInt32"), keys.Column("series", "UInt64")
	first, last := uint32(math.MaxUint32), uint32(0)
	for _, m := range readings {
		if !m.Cumulative || m.Start/daySeconds >= m.when/daySeconds {
			continue
		}
		first, last = min(first, m.Start), max(last, m.when)
		for _, stored := range r.storedAs(m.user) {
			org.Uint32(m.org)
			project.Uint32(m.project)
			user.Uint32(stored)
			series.Uint64(m.Series)
		}
	}
	m := reading{Reading: event.Reading{Cumulative: true}}
	fields := m.fields("max(slice)", number("series", &m.Series), number("max(at_ms)", &m.millis), number("argMax(value, (at_ms, value))", &m.Value))
	err = scan(ctx, r.db, fields, fmt.Sprintf(lastReadingsQuery, first/daySeconds, last/daySeconds), keys, func() {
		m.key = r.owned(m.key)
		earlier = append(earlier, m)
	})
	if err != nil {
		return nil, fmt.Errorf("read earlier readings: %w", err)
	}
	return earlier, nil
}
