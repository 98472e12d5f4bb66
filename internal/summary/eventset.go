package aggregator

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/event"
	"sluice/internal/store/warehouse"
)

// eventSet is a user's events in one slice. Adding a copy that it has already,
// or one that loses, changes nothing once it is deduplicated.
type eventSet struct {
	rows     []eventRow
	contents []content
	numbers  []numbers
	// settled is how many of the rows were there after the last deduplication.
	settled int
	kept    keptSums
}

type eventRow struct {
	offset  uint32 // milliseconds into the slice
	content uint32 // in contents
	id      uint64 // a hash
	version uint64
}

// content is what the summaries need of an event besides its times.
type content struct {
	kind                                                       event.Type
	device, session, application, domain, aiApplication, model name
	numbers                                                    uint32 // if not 0, of one event only: see numbersOf
}

type numbers struct {
	reportedAI, input, cached, output, cost uint64
	priced                                  bool
}

// numbersOf finds them by place, as the collector would have to scan pointers.
func (s *eventSet) numbersOf(c *content) numbers {
	if c.numbers == 0 {
		return numbers{}
	}
	return s.numbers[c.numbers-1]
}

func (s *eventSet) add(row eventRow, c content) {
	// The search is bounded, as listing a content twice costs only memory.
	i := len(s.contents) - 1
	for least := max(0, i-48); i >= least && s.contents[i] != c; {
		i--
	}
	if i < 0 || s.contents[i] != c {
		i, s.contents = len(s.contents), append(s.contents, c)
	}
	if n := len(s.rows); n == cap(s.rows) { // append would double it
		s.rows = append(make([]eventRow, 0, n+max(n/4, 32)), s.rows...)
	}
	row.content = uint32(i)
	s.rows = append(s.rows, row)
}

// deduplicate keeps the greatest version of each event, as FINAL would, in order of
// time. Unless a new row has replaced a settled one, it returns the events gained.
func (s *eventSet) deduplicate() (gained []eventRow, onlyGained bool) {
	old, added := s.rows[:s.settled], s.rows[s.settled:]
	slices.SortFunc(added, func(a, b eventRow) int { return cmp.Or(compareEvents(a, b), cmp.Compare(b.version, a.version)) })
	added = slices.CompactFunc(added, func(a, b eventRow) bool { return compareEvents(a, b) == 0 })
	if len(old) == 0 {
		s.rows, s.settled = added, len(added)
		return added, true
	}
	gained, onlyGained = make([]eventRow, 0, len(added)), true
	for _, row := range added {
		if i, found := slices.BinarySearchFunc(old, row, compareEvents); !found {
			gained = append(gained, row)
		} else if row.version > old[i].version {
			old[i], onlyGained = row, false
		}
	}
	s.settled += len(gained)
	s.rows = s.rows[:s.settled]
	for i, j := len(old)-1, len(gained)-1; j >= 0; { // merge, from the end
		if i >= 0 && compareEvents(old[i], gained[j]) > 0 {
			s.rows[i+j+1], i = old[i], i-1
		} else {
			s.rows[i+j+1], j = gained[j], j-1
		}
	}
	return gained, onlyGained
}

func compareEvents(a, b eventRow) int {
	if a.offset != b.offset {
		return cmp.Compare(a.offset, b.offset)
	}
	return cmp.Compare(a.id, b.id)
}

// eventsQuery lacks its condition. It has no FINAL: an eventSet deduplicates
// faster than that does. A row that withdraws its event comes with the type 0.
const eventsQuery = `
SELECT org, toUInt32(slice), project, user,
       toUInt32(toUnixTimestamp64Milli(timestamp) % 300000), sipHash64(id_uuid) + cityHash64(id_text), version,
       if(deleted = 0, toUInt8(type), 0), device, session, application, domain, ai_application, model,
       ai_usage_ms, input_tokens, cached_tokens, output_tokens, cost_nanos, toUInt8(priced)
FROM events
PREWHERE `

// wordColumn is a LowCardinality(String) of a block that was read.
type wordColumn struct {
	proto.ColLowCardinalityRaw
	words proto.ColStr
	names []name
}

func (c *wordColumn) intern(n *names) {
	c.names = c.names[:0]
	for i := range c.words.Rows() {
		c.names = append(c.names, n.of(c.words.RowBytes(i)))
	}
}

func (c *wordColumn) at(i int) name {
	switch c.Key {
	case proto.KeyUInt8:
		return c.names[c.Keys8[i]]
	case proto.KeyUInt16:
		return c.names[c.Keys16[i]]
	case proto.KeyUInt32:
		return c.names[c.Keys32[i]]
	}
	return c.names[c.Keys64[i]]
}

// textColumn is a String in which a value mostly repeats the one before.
type textColumn struct {
	proto.ColStr
	last name
}

func (c *textColumn) at(i int, n *names) name {
	if text := c.RowBytes(i); !bytes.Equal(text, n.texts[c.last]) {
		c.last = n.of(text)
	}
	return c.last
}

// readEvents adds the rows that q finds to their sets, and skips those without one.
func readEvents(ctx context.Context, db *warehouse.DB, q ch.Query, n *names, sets map[key]*eventSet) error {
	var (
		keys                                     keyColumns
		offset, reportedAI                       proto.ColUInt32
		id, version, input, cached, output, cost proto.ColUInt64
		kind, priced                             proto.ColUInt8
		device, session                          textColumn
		words                                    [4]wordColumn
	)
	for i := range words {
		words[i].Index = &words[i].words
	}
	q.Result = results(&keys.org, &keys.when, &keys.project, &keys.user, &offset, &id, &version, &kind, &device, &session,
		&words[0], &words[1], &words[2], &words[3], &reportedAI, &input, &cached, &output, &cost, &priced)
	q.Settings = []ch.Setting{{Key: "max_block_size", Value: "16384"}}
	q.OnResult = func(context.Context, proto.Block) error {
		for i := range words {
			words[i].intern(n)
		}
		var (
			last key
			set  *eventSet
		)
		for i := range offset {
			if k := keys.key(i); k != last {
				last, set = k, sets[k]
			}
			if set == nil {
				continue
			}
			c := content{
				kind: event.Type(kind[i]), device: device.at(i, n), session: session.at(i, n),
				application: words[0].at(i), domain: words[1].at(i), aiApplication: words[2].at(i), model: words[3].at(i),
			}
			if uint64(reportedAI[i])|input[i]|output[i]|cost[i] != 0 {
				set.numbers = append(set.numbers, numbers{uint64(reportedAI[i]), input[i], cached[i], output[i], cost[i], priced[i] != 0})
				c.numbers = uint32(len(set.numbers))
			}
			set.add(eventRow{offset: offset[i], id: id[i], version: version[i]}, c)
		}
		return nil
	}
	return db.Do(ctx, q)
}
