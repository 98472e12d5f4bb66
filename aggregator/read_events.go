package aggregator

import (
	"bytes"
	"context"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/event"
	"sluice/internal/store/warehouse"
	"sluice/internal/summary"
)

// eventsQuery lacks its condition. It has no FINAL: a summary.EventSet deduplicates
// faster than that does. A row that withdraws its event comes with the type 0.
const eventsQuery = `
SELECT org, toUInt32(slice), project, user,
       toUInt32(toUnixTimestamp64Milli(timestamp) % 300000), sipHash64(id_uuid) + cityHash64(id_text), version,
       if(deleted = 0, toUInt8(type), 0), device, session, application, domain, ai_application, model,
       ai_usage_ms, input_tokens, cached_tokens, output_tokens, cost_nanos, toUInt8(priced)
FROM events
PREWHERE `

// readEvents adds the rows that q finds to their sets, and skips those without one.
// Every event passes through here, so it allocates nothing for a row.
func readEvents(ctx context.Context, db *warehouse.DB, q ch.Query, names *summary.Names, sets map[warehouse.Key]*summary.EventSet) error {
	var (
		keys                                      warehouse.KeyColumns
		offset, reportedAI                        proto.ColUInt32
		id, version, input, cached, output, cost  proto.ColUInt64
		kind, priced                              proto.ColUInt8
		device, session                           textColumn
		application, domain, aiApplication, model wordColumn
	)
	wordColumns := []*wordColumn{&application, &domain, &aiApplication, &model}
	for _, c := range wordColumns {
		c.Index = &c.words
	}
	q.Result = keys.Results(&offset, &id, &version, &kind, &device, &session, &application, &domain, &aiApplication, &model,
		&reportedAI, &input, &cached, &output, &cost, &priced)
	q.Settings = []ch.Setting{{Key: "max_block_size", Value: "16384"}}
	q.OnResult = func(context.Context, proto.Block) error {
		for _, c := range wordColumns {
			c.nameWords(names)
		}
		// The rows of one set mostly come together.
		var last warehouse.Key
		var set *summary.EventSet
		for i := range offset {
			if k := keys.Key(i); k != last {
				last = k
				set = sets[k]
			}
			if set == nil {
				continue
			}
			content := summary.Content{
				Type:          event.Type(kind[i]),
				Device:        device.at(i, names),
				Session:       session.at(i, names),
				Application:   application.at(i),
				Domain:        domain.at(i),
				AIApplication: aiApplication.at(i),
				Model:         model.at(i),
			}
			if uint64(reportedAI[i])|input[i]|output[i]|cost[i] != 0 {
				set.SetNumbers(&content, summary.Numbers{
					ReportedAI: uint64(reportedAI[i]), Input: input[i], Cached: cached[i], Output: output[i], Cost: cost[i], Priced: priced[i] != 0,
				})
			}
			set.Add(offset[i], id[i], version[i], content)
		}
		return nil
	}
	return db.Do(ctx, q)
}

// wordColumn is a LowCardinality(String) of a block that was read: a list of the block's
// distinct words, and an index of that list for each row.
type wordColumn struct {
	proto.ColLowCardinalityRaw
	words proto.ColStr
	names []summary.Name // of words
}

// nameWords looks up each word once. Call it for each block, before at.
func (c *wordColumn) nameWords(names *summary.Names) {
	c.names = c.names[:0]
	for i := range c.words.Rows() {
		c.names = append(c.names, names.Of(c.words.RowBytes(i)))
	}
}

func (c *wordColumn) at(row int) summary.Name {
	switch c.Key {
	case proto.KeyUInt8:
		return c.names[c.Keys8[row]]
	case proto.KeyUInt16:
		return c.names[c.Keys16[row]]
	case proto.KeyUInt32:
		return c.names[c.Keys32[row]]
	}
	return c.names[c.Keys64[row]]
}

// textColumn is a String in which a value mostly repeats the one before.
type textColumn struct {
	proto.ColStr
	last summary.Name
}

func (c *textColumn) at(row int, names *summary.Names) summary.Name {
	if text := c.RowBytes(row); !bytes.Equal(text, names.Text(c.last)) {
		c.last = names.Of(text)
	}
	return c.last
}
