package aggregator

import (
	"slices"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/event/wire"
)

// unknownTool has the AI use for which no tool is named.
const unknownTool = catalog.Unknown

// group is the events of a slice that share their content.
type group struct {
	count, duration, longest       uint64
	firstStart, lastStart, lastEnd uint64
}

// leastKeptRows is the size from which a set keeps its sums. A smaller one is
// summed again quickly, and its sums would take more memory than its rows.
const leastKeptRows = 300

// keptSums are the sums of a set's settled rows, and what they were labelled by.
type keptSums struct {
	*sums
	zone    *time.Location
	catalog *catalog.Catalog
}

// sliceSums are the sums of a marked slice.
type sliceSums struct {
	*sums
	// continued says that they were last written, but for the events gained since.
	continued bool
	gained    []name // the sessions of those events
}

// sumSet returns the sums of a set's deduplicated events. A user with many devices
// changes in every pass, so while a large set only gains events, just those are summed.
func (r *rebuild) sumSet(k key, set *eventSet) sliceSums {
	org, kept := r.orgs[k.org], set.kept
	rows, onlyGained := set.deduplicate()
	s := sliceSums{continued: onlyGained && kept.zone == org.Location && kept.catalog == org.Catalog}
	if !s.continued {
		kept = keptSums{&sums{entries: make([]entry, 0, min(len(set.contents), 32)+4)}, org.Location, org.Catalog}
		rows = set.rows
	}
	s.sums = kept.sums
	r.sumEvents(s.sums, k, rows, set)
	for i := 0; s.continued && i < len(r.groups); i++ {
		if id := set.contents[i].session; r.groups[i].count > 0 && !slices.Contains(s.gained, id) {
			s.gained = append(s.gained, id)
		}
	}
	if set.kept = kept; len(set.rows) < leastKeptRows {
		set.kept = keptSums{}
	}
	return s
}

// sumEvents applies the contract's rules to some rows of a set, and adds them to s.
func (r *rebuild) sumEvents(s *sums, k key, rows []eventRow, events *eventSet) {
	org, sliceStart := r.orgs[k.org], int64(k.when)*1000
	day, dayEnd := openDay(org, sliceStart)
	dayEnd = max(dayEnd, sliceStart+wire.SliceSeconds*1000)
	part := func(c *content) label {
		tool := r.tool(toolQuestion{k.org, c.kind, c.application, c.domain, c.aiApplication})
		return label{day: day, device: c.device, tool: tool, application: c.application, domain: c.domain, model: c.model}
	}

	r.groups = append(r.groups[:0], make([]group, len(events.contents))...)
	spilled := map[uint32]uint64{} // by content, the time that falls on later days
	for _, e := range rows {
		g, start, duration := &r.groups[e.content], uint64(sliceStart)+uint64(e.offset), e.version>>32
		if g.count == 0 { // the rows are in order of time
			g.firstStart = start
		}
		g.count, g.duration, g.longest = g.count+1, g.duration+duration, max(g.longest, duration)
		g.lastStart, g.lastEnd = start, max(g.lastEnd, start+duration)
		for from, end := dayEnd, int64(start+duration); from < end && events.contents[e.content].takesTime(); {
			c := &events.contents[e.content]
			later, until := part(c), int64(0)
			later.day, until = openDay(org, from)
			length := uint64(min(until, end) - from)
			s.addPart(later, timeSpent(c.kind, later.tool != 0, length))
			spilled[e.content], from = spilled[e.content]+length, until
		}
	}
	for i := range r.groups {
		if c := &events.contents[i]; r.groups[i].count > 0 {
			n := events.numbersOf(c)
			if c.kind == event.AIRequest && !n.priced {
				n.cost, n.priced = r.orgs[k.org].Catalog.Price(string(r.texts[c.model]), n.input, n.cached, n.output)
			}
			s.addGroup(part(c), c, n, &r.groups[i], spilled[uint32(i)])
		}
	}
}

func (c *content) takesTime() bool {
	return c.kind == event.Activity || c.kind == event.AIUsage || c.kind == event.Idle
}

func (s *sums) addGroup(part label, c *content, n numbers, g *group, spilled uint64) {
	own, session := figures{fEvents: g.count}, figures{}
	switch c.kind {
	case 0: // withdrawn
		return
	case event.Activity, event.AIUsage, event.Idle:
		own.add(timeSpent(c.kind, part.tool != 0, g.duration-spilled))
		session = *timeSpent(c.kind, part.tool != 0, g.duration)
		session[fLastActive] = g.lastEnd + 1
	case event.AIRequest:
		own[fRequests], own[fIsActive], own[fIsAI] = g.count, 1, 1
		own[fInput], own[fCached], own[fOutput], own[fCost] = n.input, n.cached, n.output, n.cost
		if !n.priced {
			own[fUnpriced] = n.input + n.output
		}
		session[fLastActive] = g.lastEnd + 1
	case event.SessionStart:
		session[fMarker], session[fFirstStart] = 1, endOfTime-g.firstStart
	case event.SessionEnd:
		session[fMarker], session[fLastEnd] = 1, g.lastStart+1
		session[fLongest], session[fReportedAI] = g.longest, n.reportedAI
	}
	s.addPart(part, &own)
	if c.session != 0 && c.kind != event.Idle {
		s.at(label{day: part.day, session: c.session, device: part.device}).add(&session)
	}
}

func timeSpent(kind event.Type, ai bool, millis uint64) *figures {
	f := figures{fActive: millis, fIsActive: 1}
	if kind == event.Idle {
		f = figures{fIdle: millis}
	} else if ai {
		f[fAI], f[fIsAI] = millis, min(millis, 1)
	}
	return &f
}

type toolQuestion struct {
	org                                uint32
	kind                               event.Type
	application, domain, aiApplication name
}

// tool returns the AI tool that an event used, or 0.
func (r *rebuild) tool(q toolQuestion) name {
	if q.kind != event.Activity && q.kind != event.AIUsage && q.kind != event.AIRequest {
		return 0
	}
	if tool, ok := r.tools[q]; ok {
		return tool
	}
	known := r.orgs[q.org].Catalog
	tool := known.Match(string(r.texts[q.application]), string(r.texts[q.domain]))
	switch {
	case q.kind == event.Activity:
	case q.aiApplication != 0:
		tool = known.Canonical(string(r.texts[q.aiApplication]))
	case tool == "":
		tool = unknownTool
	}
	r.tools[q] = r.of([]byte(tool))
	return r.tools[q]
}

// localDay returns the date at a Unix millisecond, in days since 1970, and a
// later instant until which that date surely holds: the next midnight, or a
// change of the clocks before it. So a skipped or repeated midnight is no
// special case.
func localDay(zone *time.Location, millis int64) (day uint32, until int64) {
	const dayMillis = 24 * 3600 * 1000
	t := time.UnixMilli(millis).In(zone)
	_, offset := t.Zone()
	local := max(millis+int64(offset)*1000, 0)
	until = millis + dayMillis - local%dayMillis
	if _, change := t.ZoneBounds(); change.After(t) {
		until = min(until, change.UnixMilli())
	}
	return uint32(local / dayMillis), until
}
