package warehouse

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/lib/calendar"
)

const typeEnum = "Enum8('activity' = 1, 'ai_usage' = 2, 'idle' = 3, 'session_start' = 4, 'session_end' = 5, 'ai_request' = 6)"

// EventRows turns runs into a block for the events table. The block is in the
// table's order, which spares ClickHouse a sort of every column.
type EventRows struct {
	Block *Block
	// Marks name each user's slices that have rows, each once.
	Marks []Mark
	// InsertedAt is the Unix second in the rows' inserted_at.
	InsertedAt uint32

	org, slice, project, user, timestamp, idUUID, idText, version *Column
	kind, device, session, title, knownText                       *Column
	aiUsage, input, cached, output, cost, priced, insertedAt      *Column
	application, domain, aiApplication, provider, model           *Dictionary
	deleted                                                       *Column // only with AddCall

	texts seenTexts
	// Fill keeps these between calls only for their memory.
	runs  []*wire.Run
	group []eventRow
}

// eventRow is one event on its way to the columns.
type eventRow struct {
	record wire.Record
	run    *wire.Run
	seed   uint64 // a hash of the run's device and session, which the record leaves out
}

// NewEventRows returns an EventRows without rows. Give it its rows with either
// Fill or AddCall, never both.
func NewEventRows() *EventRows {
	b := NewBlock("events")
	return &EventRows{
		Block:         b,
		org:           b.Column("org", "UInt32"),
		slice:         b.Column("slice", "DateTime('UTC')"),
		project:       b.Column("project", "UInt32"),
		user:          b.Column("user", "UInt32"),
		timestamp:     b.Column("timestamp", "DateTime64(3, 'UTC')"),
		idUUID:        b.Column("id_uuid", "UUID"),
		idText:        b.Column("id_text", "String"),
		version:       b.Column("version", "UInt64"),
		kind:          b.Column("type", typeEnum),
		device:        b.Column("device", "String"),
		session:       b.Column("session", "String"),
		application:   b.Dictionary("application"),
		domain:        b.Dictionary("domain"),
		title:         b.Column("window_title", "String"),
		aiApplication: b.Dictionary("ai_application"),
		provider:      b.Dictionary("provider"),
		model:         b.Dictionary("model"),
		aiUsage:       b.Column("ai_usage_ms", "UInt32"),
		input:         b.Column("input_tokens", "UInt64"),
		cached:        b.Column("cached_tokens", "UInt64"),
		output:        b.Column("output_tokens", "UInt64"),
		cost:          b.Column("cost_nanos", "UInt64"),
		priced:        b.Column("priced", "Bool"),
		insertedAt:    b.Column("inserted_at", "DateTime('UTC')"),
		knownText:     b.Column("known_text", "Bool"),
	}
}

// seenTexts remembers which texts have been indexed for search.
//
// The view texts_of_events indexes each inserted row unless its known_text is set.
// Indexing every row would double the cost of an insert, and most rows repeat a window
// that their user has had that day. So this is a table of hashes, each of a user, a UTC
// day and an event's content. A new hash evicts whichever had its slot, and the only cost
// is that the evicted text is indexed again.
type seenTexts []uint64

// seenTextSlots makes the table 16 MiB.
const seenTextSlots = 1 << 21

// add notes the hash of an event's content, and reports whether it had been seen.
func (s seenTexts) add(k wire.Key, content uint64) (seen bool) {
	const mixer = 0x9e3779b97f4a7c15 // 2^64 over the golden ratio, which spreads small numbers
	user := uint64(k.Project)<<32 | uint64(k.User)
	orgDay := uint64(k.Org)<<32 + uint64(k.Slice/calendar.DaySeconds)
	hash := content ^ (user*mixer+orgDay)*mixer
	slot := &s[hash%seenTextSlots]
	seen = *slot == hash
	*slot = hash
	return seen
}

// ForgetTexts must be called if rows that were filled are not going to be
// inserted, or if rows of texts have been deleted.
func (r *EventRows) ForgetTexts() { clear(r.texts) }

// Fill replaces the rows and marks by those of the messages. It leaves out their reports.
//
// The table's order begins with a run's key, so Fill sorts the runs, which are few, and
// then sorts the events only within each group of runs that share a key. Each such group
// gives one mark.
func (r *EventRows) Fill(messages [][]wire.Run) {
	if r.texts == nil {
		r.texts = make(seenTexts, seenTextSlots)
	}
	r.Block.Reset()
	r.Marks = r.Marks[:0]
	r.InsertedAt = uint32(time.Now().Unix())
	runs := r.runs[:0]
	for _, m := range messages {
		for i := range m {
			if m[i].Report == nil {
				runs = append(runs, &m[i])
			}
		}
	}
	slices.SortFunc(runs, compareRuns)
	for i, run := range runs {
		seed := xxh3.HashSeed(run.Session, xxh3.Hash(run.Device))
		for record := range run.Records {
			r.group = append(r.group, eventRow{record: record, run: run, seed: seed})
		}
		if i+1 < len(runs) && runs[i+1].Key == run.Key {
			continue
		}
		slices.SortFunc(r.group, compareRows)
		for j := range r.group {
			r.add(&r.group[j])
		}
		r.Marks = append(r.Marks, Mark(run.Key))
		clear(r.group) // or the scratch would keep the messages alive
		r.group = r.group[:0]
	}
	clear(runs)
	r.runs = runs
}

// compareRuns orders by organization, slice, project and user, two of them at a time.
func compareRuns(a, b *wire.Run) int {
	if c := cmp.Compare(uint64(a.Org)<<32|uint64(a.Slice), uint64(b.Org)<<32|uint64(b.Slice)); c != 0 {
		return c
	}
	return cmp.Compare(uint64(a.Project)<<32|uint64(a.User), uint64(b.Project)<<32|uint64(b.User))
}

// compareRows orders the events of one key by their timestamp and id.
func compareRows(a, b eventRow) int {
	if c := cmp.Compare(a.record.Offset(), b.record.Offset()); c != 0 {
		return c
	}
	aUUID, aText, _ := a.record.Split()
	bUUID, bText, _ := b.record.Split()
	aHi, aLo := halves(aUUID)
	bHi, bLo := halves(bUUID)
	// ClickHouse orders UUIDs by their second half.
	return cmp.Or(cmp.Compare(aLo, bLo), cmp.Compare(aHi, bHi), bytes.Compare(aText, bText))
}

func halves(uuid []byte) (hi, lo uint64) {
	if uuid == nil {
		return 0, 0
	}
	return binary.BigEndian.Uint64(uuid), binary.BigEndian.Uint64(uuid[8:])
}

func (r *EventRows) add(e *eventRow) {
	uuid, text, encoded := e.record.Split()
	var c wire.Content
	c.Decode(encoded) // Parse has checked it

	r.org.Uint32(e.run.Org)
	r.slice.Uint32(e.run.Slice)
	r.project.Uint32(e.run.Project)
	r.user.Uint32(e.run.User)
	r.timestamp.Uint64(uint64(e.run.Slice)*1000 + uint64(e.record.Offset()))
	r.idUUID.UUID(halves(uuid))
	r.idText.Bytes(text)
	// Of the copies of one event, the table keeps the one with the highest version. That is
	// the longest, and their content settles a tie.
	rank := tieBreak(xxh3.HashSeed(encoded, e.seed), &c)
	r.version.Uint64(uint64(e.record.Duration())<<32 | rank)
	known := true // an event without text has nothing to index
	if len(c.Application)+len(c.Domain)+len(c.WindowTitle) > 0 {
		known = r.texts.add(e.run.Key, xxh3.Hash(encoded))
	}
	r.knownText.Bool(known)
	r.addContent(e.run.Device, e.run.Session, &c)
}

// tieBreak is the lower half of a version. A window without its title ranks below
// any with one, so that sending events again with titles off takes no stored title.
//
// Windows without a title get the lowest 65,536 ranks. That number balances two small
// risks. Titles that an earlier version stored may have any 32-bit rank, so one of them in
// 130,000 loses to a copy without the title. And of two equally long copies without a
// title that differ, one pair in 65,000 has the same rank.
func tieBreak(contentHash uint64, c *wire.Content) uint64 {
	const lowestTitled = 1 << 16
	switch {
	case len(c.WindowTitle) > 0:
		return max(contentHash>>32, lowestTitled)
	case c.Type == event.Activity || c.Type == event.AIUsage:
		return contentHash >> 48
	}
	return contentHash >> 32
}

func (r *EventRows) addContent(device, session []byte, c *wire.Content) {
	r.kind.Uint8(uint8(c.Type))
	r.device.Bytes(device)
	r.session.Bytes(session)
	r.application.Bytes(c.Application)
	r.domain.Bytes(c.Domain)
	r.title.Bytes(c.WindowTitle)
	r.aiApplication.Bytes(c.AIApplication)
	r.provider.Bytes(c.Provider)
	r.model.Bytes(c.Model)
	r.aiUsage.Uint32(uint32(c.AIUsageTime))
	r.input.Uint64(c.InputTokens)
	r.cached.Uint64(c.CachedInputTokens)
	r.output.Uint64(c.OutputTokens)
	r.cost.Uint64(c.Cost)
	r.priced.Bool(c.Priced)
	r.insertedAt.Uint32(r.InsertedAt)
}
