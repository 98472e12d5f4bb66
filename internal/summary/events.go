package summary

import (
	"slices"
	"time"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/event/wire"
)

// Summer turns events and sessions into sums. It remembers every tool that it has
// looked up, so use a new one for each batch of work. It is for one goroutine.
type Summer struct {
	names  *Names
	tools  map[toolQuestion]Name
	groups []group // scratch
}

// NewSummer returns a Summer for events and entries whose names are those of names.
func NewSummer(names *Names) *Summer {
	return &Summer{names: names, tools: map[toolQuestion]Name{}}
}

// SliceSums are the sums of a user's slice. They have a later day too if an event runs past midnight.
type SliceSums struct {
	*Sums
	// Continued says that these are the Sums that the set had last time, with only new events added.
	Continued bool
	// gained lists the sessions of those new events.
	gained []Name
}

// MayHaveChanged reports whether a session's entries may differ from those that the set had last time.
func (s SliceSums) MayHaveChanged(session Name) bool {
	return !s.Continued || slices.Contains(s.gained, session)
}

// keptSums are the sums of a set's distinct rows, and the settings that labelled them.
type keptSums struct {
	sums    *Sums
	zone    *time.Location
	catalog *catalog.Catalog
}

// leastKeptRows is the size from which a set keeps its sums. A smaller one is
// summed again quickly, and its sums would take more memory than its rows.
const leastKeptRows = 300

// Slice returns the sums of a set's distinct events. start is the slice's Unix second.
//
// A user with many devices changes in every pass of the aggregator. So a large set keeps
// its sums, and while it only gains events, just those are added. It is summed afresh
// once a longer copy replaces an event, or the time zone or the catalog changes.
func (s *Summer) Slice(rules *Rules, start uint32, set *EventSet) SliceSums {
	gained, onlyGained := set.deduplicate()
	if onlyGained && set.kept.zone == rules.Zone && set.kept.catalog == rules.Catalog {
		s.addRows(set.kept.sums, rules, start, set, gained)
		return SliceSums{Sums: set.kept.sums, Continued: true, gained: s.sessionsOfGroups(set)}
	}

	// Most contents make one entry, and the device and the session make a few more.
	sums := &Sums{Entries: make([]Entry, 0, min(len(set.contents), 32)+4)}
	s.addRows(sums, rules, start, set, set.rows)
	set.kept = keptSums{}
	if len(set.rows) >= leastKeptRows {
		set.kept = keptSums{sums: sums, zone: rules.Zone, catalog: rules.Catalog}
	}
	return SliceSums{Sums: sums}
}

// sessionsOfGroups lists the sessions of the rows that addRows was last given.
func (s *Summer) sessionsOfGroups(set *EventSet) []Name {
	var sessions []Name
	for i := range s.groups {
		if id := set.contents[i].Session; s.groups[i].count > 0 && !slices.Contains(sessions, id) {
			sessions = append(sessions, id)
		}
	}
	return sessions
}

// group is the events of a slice that share their content. Its times are in milliseconds.
type group struct {
	count, duration, longest       uint64
	firstStart, lastStart, lastEnd uint64
	// pastMidnight is the part of duration that falls on later days.
	pastMidnight uint64
}

// addRows adds some rows of a set, which are in order of time, to sums.
//
// It first gathers the rows into one group for each content, so that an event costs a
// few additions, and only a group costs a search for its tool, its price and its entries.
// A slice lies within one day. Time that runs past that day's end counts on the later days.
func (s *Summer) addRows(sums *Sums, rules *Rules, slice uint32, set *EventSet, rows []row) {
	sliceStart := int64(slice) * 1000
	day, dayEnd := rules.OpenDay(sliceStart)
	dayEnd = max(dayEnd, sliceStart+wire.SliceSeconds*1000)

	s.groups = append(s.groups[:0], make([]group, len(set.contents))...)
	for _, r := range rows {
		start := uint64(sliceStart) + uint64(r.offset)
		end := start + r.duration()
		g := &s.groups[r.content]
		if g.count == 0 {
			g.firstStart = start
		}
		g.count++
		g.duration += r.duration()
		g.longest = max(g.longest, r.duration())
		g.lastStart = start
		g.lastEnd = max(g.lastEnd, end)
		if int64(end) > dayEnd && set.contents[r.content].takesTime() {
			s.addLaterDays(sums, rules, &set.contents[r.content], dayEnd, int64(end))
			g.pastMidnight += end - uint64(dayEnd)
		}
	}

	for i := range s.groups {
		if s.groups[i].count == 0 {
			continue
		}
		c := &set.contents[i]
		n := set.numbersOf(c)
		if c.Type == event.AIRequest && !n.Priced {
			n.Cost, n.Priced = rules.Catalog.Price(string(s.names.Text(c.Model)), n.Input, n.Cached, n.Output)
		}
		sums.addGroup(s.label(rules, day, c), c, n, &s.groups[i])
	}
}

// addLaterDays shares the time between two Unix milliseconds among the days that it falls on.
func (s *Summer) addLaterDays(sums *Sums, rules *Rules, c *Content, from, end int64) {
	for from < end {
		day, until := rules.OpenDay(from)
		part := s.label(rules, day, c)
		spent := timeSpent(c.Type, part.Tool != 0, uint64(min(until, end)-from))
		sums.AddPart(part, &spent)
		from = until
	}
}

func (s *Summer) label(rules *Rules, day uint32, c *Content) Label {
	return Label{Day: day, Device: c.Device, Tool: s.Tool(rules, c), Application: c.Application, Domain: c.Domain, Model: c.Model}
}

// takesTime reports whether the event's duration counts as active or idle time.
func (c *Content) takesTime() bool {
	return c.Type == event.Activity || c.Type == event.AIUsage || c.Type == event.Idle
}

// addGroup says what each type of event adds to its day, and to its session.
func (s *Sums) addGroup(part Label, c *Content, n Numbers, g *group) {
	var ofDay, ofSession Figures
	switch c.Type {
	case 0: // withdrawn
		return
	case event.Activity, event.AIUsage, event.Idle:
		ofDay = timeSpent(c.Type, part.Tool != 0, g.duration-g.pastMidnight)
		ofSession = timeSpent(c.Type, part.Tool != 0, g.duration)
		ofSession[lastActive] = g.lastEnd + 1
	case event.AIRequest:
		ofDay = Figures{
			Requests: g.count, InputTokens: n.Input, CachedTokens: n.Cached, OutputTokens: n.Output, Cost: n.Cost,
			IsActive: 1, IsAI: 1,
		}
		if !n.Priced {
			ofDay[UnpricedTokens] = n.Input + n.Output
		}
		ofSession[lastActive] = g.lastEnd + 1
	case event.SessionStart:
		ofSession = Figures{HasMarker: 1, firstStart: endOfTime - g.firstStart}
	case event.SessionEnd:
		ofSession = Figures{HasMarker: 1, lastEnd: g.lastStart + 1, longest: g.longest, reportedAI: n.ReportedAI}
	}
	ofDay[Events] = g.count
	s.AddPart(part, &ofDay)
	if c.Session != 0 && c.Type != event.Idle {
		s.At(Label{Day: part.Day, Session: c.Session, Device: part.Device}).Add(&ofSession)
	}
}

func timeSpent(kind event.Type, inAITool bool, millis uint64) Figures {
	switch {
	case kind == event.Idle:
		return Figures{IdleTime: millis}
	case inAITool:
		return Figures{ActiveTime: millis, IsActive: 1, AITime: millis, IsAI: min(millis, 1)}
	}
	return Figures{ActiveTime: millis, IsActive: 1}
}

// toolQuestion is all that decides an event's tool.
type toolQuestion struct {
	catalog                            *catalog.Catalog
	kind                               event.Type
	application, domain, aiApplication Name
}

// Tool returns the AI tool that an event used, or 0. An activity has one only if the
// catalog knows its application or domain. An ai_usage or an ai_request always has one:
// the tool that it names, or else the catalog's, or else catalog.Unknown.
func (s *Summer) Tool(rules *Rules, c *Content) Name {
	if c.Type != event.Activity && c.Type != event.AIUsage && c.Type != event.AIRequest {
		return 0
	}
	q := toolQuestion{catalog: rules.Catalog, kind: c.Type, application: c.Application, domain: c.Domain, aiApplication: c.AIApplication}
	if tool, ok := s.tools[q]; ok {
		return tool
	}
	tool := rules.Catalog.Match(string(s.names.Text(c.Application)), string(s.names.Text(c.Domain)))
	if c.Type != event.Activity {
		if c.AIApplication != 0 {
			tool = rules.Catalog.Canonical(string(s.names.Text(c.AIApplication)))
		} else if tool == "" {
			tool = catalog.Unknown
		}
	}
	s.tools[q] = s.names.Of([]byte(tool))
	return s.tools[q]
}
