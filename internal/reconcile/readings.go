package reconcile

import (
	"context"
	"fmt"
	"slices"

	"sluice/internal/event"
	"sluice/internal/lib/calendar"
	"sluice/internal/lib/capped"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// reading is one point of a cumulative series, or the sum of a slice's deltas that are
// otherwise alike. Its When is its slice, and its User the member who has it.
type reading struct {
	toolSession
	event.Reading
	// millis is when a point of a cumulative series was taken.
	millis        int64
	rank          event.Rank
	anonymous     bool
	device, model string
}

// ownSession is the row of tool_sessions that has the facts of the reading's session.
func (m *reading) ownSession() toolSession {
	s := m.toolSession
	s.When = 0
	return s
}

// dayKey is the key of the user's day on which the reading counts.
func (r *Reconciler) dayKey(m *reading) warehouse.Key { return m.At(r.dayOf(m.Org, m.When)) }

// figureOfMeasure has the figure to which each bit of an event.Measure adds.
var figureOfMeasure = [...]struct {
	measure event.Measure
	figure  summary.Figure
}{
	{event.MeasureInput, summary.InputTokens},
	{event.MeasureCached, summary.CachedTokens},
	{event.MeasureOutput, summary.OutputTokens},
	{event.MeasureCost, summary.Cost},
}

func (m *reading) figures() summary.Figures {
	f := summary.Figures{summary.IsActive: 1, summary.IsAI: 1}
	for _, to := range figureOfMeasure {
		if m.Measure&to.measure != 0 {
			f[to.figure] = m.Value
		}
	}
	return f
}

// SumReadings returns the sums of the readings that count on some users' local days. It
// has an entry for each of the days, which is empty if none do. All their readings are
// in memory at once.
func (r *Reconciler) SumReadings(ctx context.Context, days []warehouse.Key) (map[warehouse.Key]*summary.Sums, error) {
	sums := make(map[warehouse.Key]*summary.Sums, len(days))
	for _, k := range days {
		sums[k] = &summary.Sums{}
	}

	readings, err := r.readReadings(ctx, days)
	if err != nil {
		return nil, err
	}
	earlier, err := r.readEarlier(ctx, readings)
	if err != nil {
		return nil, err
	}
	readings = slices.DeleteFunc(toIncreases(readings, earlier), func(m reading) bool {
		return r.Rules[m.Org].IsExpired(m.When) || sums[r.dayKey(&m)] == nil
	})

	sessions := map[toolSession]bool{}
	for _, m := range readings {
		sessions[m.ownSession()] = true
		for s := range m.voiders {
			sessions[s] = true
		}
	}
	facts, err := r.readFacts(ctx, sessions)
	if err != nil {
		return nil, err
	}
	r.count(sums, readings, facts)
	return sums, nil
}

// count adds to each day its readings that count. They must be increases, not running totals.
//
// A reading does not count if it is void, or if its session has a better metric of the
// same tokens. Tokens get the organization's price, unless their session reports its own
// cost. A tool's readings without a session are taken as one session for each day.
func (r *Reconciler) count(days map[warehouse.Key]*summary.Sums, readings []reading, facts map[toolSession]sessionFacts) {
	ofDays := r.factsOfDays(readings)
	toPrice := map[warehouse.Key]*summary.Sums{}
	for _, m := range readings {
		day := r.dayKey(&m)
		session := facts[m.ownSession()]
		if m.session == "" {
			session = ofDays[toolSession{Key: day, tool: m.tool}]
		}
		if m.Value == 0 || m.rank > session.bestRank || m.isVoid(facts) {
			continue
		}
		request := summary.Content{Type: event.AIRequest, AIApplication: r.Names.Of([]byte(m.tool))}
		label := summary.Label{
			Day:    day.When,
			Device: r.Names.Of([]byte(m.device)),
			Tool:   r.Summer.Tool(r.Rules[m.Org], &request),
			Model:  r.Names.Of([]byte(m.model)),
		}
		figures := m.figures()
		days[day].AddPart(label, &figures)
		if !session.priced {
			if toPrice[day] == nil {
				toPrice[day] = &summary.Sums{}
			}
			toPrice[day].At(label).Add(&figures)
		}
	}
	for day, tokens := range toPrice {
		r.price(days[day], r.Rules[day.Org], tokens)
	}
}

// factsOfDays returns, by day and tool, the facts of the readings that have no session.
func (r *Reconciler) factsOfDays(readings []reading) map[toolSession]sessionFacts {
	facts := map[toolSession]sessionFacts{}
	for _, m := range readings {
		if m.session != "" {
			continue
		}
		k := toolSession{Key: r.dayKey(&m), tool: m.tool}
		own := sessionFacts{priced: m.Measure == event.MeasureCost, bestRank: m.rank}
		if others, ok := facts[k]; ok {
			own = own.with(others)
		}
		facts[k] = own
	}
	return facts
}

// price adds to a day the organization's price of some tokens, or else shows them as unpriced.
func (r *Reconciler) price(day *summary.Sums, rules *summary.Rules, tokens *summary.Sums) {
	for _, e := range tokens.Entries {
		input, output := e.Figures[summary.InputTokens], e.Figures[summary.OutputTokens]
		cached := min(e.Figures[summary.CachedTokens], input)
		if cost, ok := rules.Catalog.PriceSum(string(r.Names.Text(e.Model)), input, cached, output); ok {
			day.AddPart(e.Label, &summary.Figures{summary.Cost: cost})
		} else {
			day.AddPart(e.Label, &summary.Figures{summary.UnpricedTokens: capped.Add(input, output)})
		}
	}
}

// readingsQuery lacks the expression for a row's member. The inner grouping drops copies,
// also those sent under a former member's name. The outer one sums a slice's deltas, and
// keeps the points of a cumulative series apart.
const readingsQuery = `
FROM (SELECT org, project, owner AS user, slice, tool, session, model, device, rank, anonymous, measure, cumulative, amount,
             if(cumulative, series, 0) AS line, if(cumulative, at_ms, 0) AS millis, if(cumulative, start, start - start %% 300) AS since
      FROM (SELECT org, project, %s AS owner, slice, series, at_ms, tool, session, model,
                   rank, measure, cumulative, start, min(device) AS device, min(anonymous) AS anonymous, max(value) AS amount
            FROM readings
            PREWHERE (org, day, project, user) IN wanted
            GROUP BY org, project, owner, slice, series, at_ms, tool, session, model, rank, measure, cumulative, start))
GROUP BY org, project, user, slice, tool, session, model, device, rank, anonymous, measure, cumulative, line, millis, since`

// readReadings returns the readings of every UTC day that some local days touch.
func (r *Reconciler) readReadings(ctx context.Context, days []warehouse.Key) ([]reading, error) {
	var readings []reading
	var m reading
	err := r.Warehouse.Select(ctx, warehouse.Selection{
		Fields: m.Fields("slice",
			warehouse.Text("tool", &m.tool),
			warehouse.Text("session", &m.session),
			warehouse.Text("model", &m.model),
			warehouse.Text("device", &m.device),
			warehouse.Number("rank", &m.rank),
			warehouse.Flag("anonymous", &m.anonymous),
			warehouse.Number("measure", &m.Measure),
			warehouse.Flag("cumulative", &m.Cumulative),
			warehouse.Number("line", &m.Series),
			warehouse.Number("millis", &m.millis),
			warehouse.Number("since", &m.Start),
			warehouse.Number(capped.SumSQL("amount"), &m.Value)),
		From:   fmt.Sprintf(readingsQuery, r.Merges.MemberSQL()),
		Wanted: warehouse.Wanted(warehouse.DayColumn, r.storedDays(days)),
	}, func() { readings = append(readings, m) })
	if err != nil {
		return nil, fmt.Errorf("read the readings of changed days: %w", err)
	}
	return readings, nil
}

// storedDays returns the users and UTC days under which the readings of some local days
// are stored. A former member has none: theirs belong to the member who remains.
func (r *Reconciler) storedDays(localDays []warehouse.Key) map[warehouse.Key]bool {
	stored := map[warehouse.Key]bool{}
	for _, k := range localDays {
		if r.Merges.IsFormer(k.User) {
			continue
		}
		for utcDay := k.When - 1; utcDay <= k.When+1; utcDay++ {
			begins := utcDay * calendar.DaySeconds
			if r.dayOf(k.Org, begins) > k.When || r.dayOf(k.Org, begins+calendar.DaySeconds-1) < k.When {
				continue
			}
			for _, user := range r.Merges.StoredAs(k.User) {
				stored[warehouse.Key{Org: k.Org, When: utcDay, Project: k.Project, User: user}] = true
			}
		}
	}
	return stored
}
