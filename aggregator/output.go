package aggregator

import (
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// A user's day has a row of daily for each source, and reads add them up. The numbers are stored.
const (
	sourceEvents   = 1
	sourceSessions = 2
	sourceReadings = 3
	sourceEnum     = "Enum8('events' = 1, 'sessions' = 2, 'readings' = 3)"
)

// output gathers rebuilt rows for the four tables, until rebuild.write inserts them. Each
// row replaces any that has its key and a lower version. It takes none for a closed day
// or an expired slice: see summary.Rules.
type output struct {
	version uint64
	rules   map[uint32]*summary.Rules

	slices   sliceRows
	hours    hourRows
	sessions sessionRows
	daily    dailyRows
	// days are those that the rows of daily belong to.
	days map[warehouse.OrgDay]bool
}

func newOutput() *output {
	return &output{
		slices:   newSliceRows(),
		hours:    newHourRows(),
		sessions: newSessionRows(),
		daily:    newDailyRows(),
		days:     map[warehouse.OrgDay]bool{},
	}
}

// size is about the number of bytes gathered.
func (o *output) size() int {
	return o.slices.Size() + o.hours.Size() + o.sessions.Size() + o.daily.Size()
}

func (o *output) reset() {
	o.slices.Reset()
	o.hours.Reset()
	o.sessions.Reset()
	o.daily.Reset()
	clear(o.days)
}

type sliceRows struct {
	warehouse.KeyBlock
	version, sums *warehouse.Column
}

func newSliceRows() sliceRows {
	b := warehouse.NewKeyBlock("slice_sums", warehouse.SliceColumn)
	return sliceRows{KeyBlock: b, version: b.Column("version", "UInt64"), sums: b.Column("sums", "String")}
}

func (o *output) addSlice(k warehouse.Key, sums []byte) {
	if o.rules[k.Org].IsExpired(k.When) {
		return
	}
	o.slices.AddKey(k)
	o.slices.version.Uint64(o.version)
	o.slices.sums.Bytes(sums)
}

type hourRows struct {
	warehouse.KeyBlock
	hour, version, sums *warehouse.Column
}

func newHourRows() hourRows {
	b := warehouse.NewKeyBlock("hour_sums", warehouse.DayColumn)
	return hourRows{
		KeyBlock: b,
		hour:     b.Column("hour", "DateTime('UTC')"),
		version:  b.Column("version", "UInt64"),
		sums:     b.Column("sums", "String"),
	}
}

// addHour adds what the hour that begins at start gives to a day.
func (o *output) addHour(day warehouse.Key, start uint32, sums []byte) {
	if o.rules[day.Org].IsClosed(day.When) {
		return
	}
	o.hours.AddKey(day)
	o.hours.hour.Uint32(start)
	o.hours.version.Uint64(o.version)
	o.hours.sums.Bytes(sums)
}

type sessionRows struct {
	warehouse.KeyBlock
	id, version, sums, marked, ended, device *warehouse.Column
	beganAt, endedAt, lastActiveAt           *warehouse.Column
	duration, active, ai, extraAI            *warehouse.Column
}

func newSessionRows() sessionRows {
	const instant = "DateTime64(3, 'UTC')"
	b := warehouse.NewKeyBlock("sessions", warehouse.DayColumn)
	return sessionRows{
		KeyBlock:     b,
		id:           b.Column("session", "String"),
		version:      b.Column("version", "UInt64"),
		sums:         b.Column("sums", "String"),
		marked:       b.Column("marked", "Bool"),
		ended:        b.Column("ended", "Bool"),
		device:       b.Column("device", "String"),
		beganAt:      b.Column("began_at", instant),
		endedAt:      b.Column("ended_at", instant),
		lastActiveAt: b.Column("last_active_at", instant),
		duration:     b.Column("duration_ms", "UInt64"),
		active:       b.Column("active_ms", "UInt64"),
		ai:           b.Column("ai_ms", "UInt64"),
		extraAI:      b.Column("extra_ai_ms", "UInt64"),
	}
}

func (o *output) addSession(k sessionKey, s *summary.Session, sums []byte, names *summary.Names) {
	if s.Marked && o.rules[k.user.Org].IsClosed(s.Day) {
		return
	}
	rows := &o.sessions
	rows.AddKey(k.user.At(s.Day))
	rows.id.Bytes(names.Text(k.id))
	rows.version.Uint64(o.version)
	rows.sums.Bytes(sums)
	rows.marked.Bool(s.Marked)
	rows.ended.Bool(s.Ended)
	rows.device.Bytes(names.Text(s.Device))
	rows.beganAt.Uint64(s.BeganAt)
	rows.endedAt.Uint64(s.EndedAt)
	rows.lastActiveAt.Uint64(s.LastActiveAt)
	rows.duration.Uint64(s.Duration)
	rows.active.Uint64(s.ActiveTime)
	rows.ai.Uint64(s.AITime)
	rows.extraAI.Uint64(s.ExtraAITime)
}

// dailyRows has each figure twice: as the row's total, and in an array with an element for each part.
type dailyRows struct {
	warehouse.KeyBlock
	source, version, device          *warehouse.Column
	tool, application, domain, model *warehouse.Dictionary
	totals, parts                    figureColumns
	ends                             *warehouse.Ends
}

func newDailyRows() dailyRows {
	b := warehouse.NewKeyBlock("daily", warehouse.DayColumn)
	ends := &warehouse.Ends{}
	rows := dailyRows{
		KeyBlock:    b,
		source:      b.Column("source", sourceEnum),
		version:     b.Column("version", "UInt64"),
		device:      b.Array("parts.device", "String", ends),
		tool:        b.DictionaryArray("parts.tool", ends),
		application: b.DictionaryArray("parts.application", ends),
		domain:      b.DictionaryArray("parts.domain", ends),
		model:       b.DictionaryArray("parts.model", ends),
		ends:        ends,
	}
	for f := range summary.DailyCount {
		typ := "Bool"
		if f.IsSum() {
			typ = "UInt64"
		}
		rows.totals[f] = b.Column(f.Column(), typ)
		rows.parts[f] = b.Array("parts."+f.Column(), typ, ends)
	}
	return rows
}

// addDaily adds a day's row for one source, with those of the entries that are parts.
func (o *output) addDaily(day warehouse.Key, source uint8, entries []summary.Entry, names *summary.Names) {
	if o.rules[day.Org].IsClosed(day.When) {
		return
	}
	rows := &o.daily
	parts := 0
	for i := range entries {
		e := &entries[i]
		if !e.IsPart() {
			continue
		}
		rows.device.Bytes(names.Text(e.Device))
		rows.tool.Bytes(names.Text(e.Tool))
		rows.application.Bytes(names.Text(e.Application))
		rows.domain.Bytes(names.Text(e.Domain))
		rows.model.Bytes(names.Text(e.Model))
		rows.parts.add(&e.Figures)
		parts++
	}
	total := summary.Total(entries)
	rows.AddKey(day)
	rows.source.Uint8(source)
	rows.version.Uint64(o.version)
	rows.ends.Row(parts)
	rows.totals.add(&total)
	o.days[warehouse.OrgDay{Org: day.Org, Day: uint16(day.When)}] = true
}

// figureColumns has a column for each figure of daily.
type figureColumns [summary.DailyCount]*warehouse.Column

func (c *figureColumns) add(figures *summary.Figures) {
	for f := range summary.DailyCount {
		if f.IsSum() {
			c[f].Uint64(figures[f])
		} else {
			c[f].Bool(figures[f] != 0)
		}
	}
}
