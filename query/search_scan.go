package query

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

const eventKeySQL = `(toUnixTimestamp64Milli(timestamp), project, user, id)`

// With FINAL, ClickHouse would read the whole period before it sorts. So one
// statement finds the newest copies that match, and stops early. A second reads
// just their slices with FINAL, and keeps the events whose winning copy matches.
var (
	copiesSQL = `
SELECT toUnixTimestamp64Milli(timestamp), project, user, id, toUInt32(slice)
FROM events
WHERE ` + warehouse.InScope + `
  AND slice BETWEEN toDateTime({since:UInt32}, 'UTC') AND toDateTime(least({last:UInt32}, toUInt32(intDiv({afterMillis:Int64}, 1000))), 'UTC')
  %s
  AND ` + eventKeySQL + ` < ` + recordKeySQL("after") + `
ORDER BY org DESC, slice DESC, timestamp DESC, project DESC, user DESC, id DESC
LIMIT {copies:UInt32}`

	winnersSQL = `
SELECT ` + sentEventSQL + `
FROM events FINAL
PREWHERE ` + warehouse.InScope + ` AND (slice, project, user) IN {slices:Array(Tuple(DateTime('UTC'), UInt32, UInt32))}
WHERE ` + eventKeySQL + ` < ` + recordKeySQL("after") + ` AND ` + eventKeySQL + ` >= ` + recordKeySQL("until") + `
  %s
ORDER BY timestamp DESC, project DESC, user DESC, id DESC
LIMIT {limit:UInt32}`
)

// maxCopies bounds the list of slices in a statement.
const maxCopies = 4096

// findEvents returns the first events that come after a key, up to limit. Even a
// read that stops early pays for every part of the table in its range, so it
// goes back through ranges that grow.
func (s *Service) findEvents(ctx context.Context, v view, f *eventFilter, after recordKey, limit int) (events []Event, err error) {
	for last, span := min(f.last, after.millis/1000), f.span; last >= f.first && len(events) < limit && err == nil; span *= 6 {
		since := max(f.first, last-span-last%wire.SliceSeconds)
		f.params["since"] = fmt.Sprint(since)
		events, err = s.appendEvents(ctx, events, v, f, after, limit)
		last, after = since-1, recordKey{millis: since*1000 - 1, project: math.MaxUint32}
	}
	return events, err
}

// appendEvents is findEvents for one range.
func (s *Service) appendEvents(ctx context.Context, events []Event, v view, f *eventFilter, after recordKey, limit int) ([]Event, error) {
	for copies := 2 * limit; len(events) < limit; copies = min(4*copies, maxCopies) {
		after.bind("after", f.params)
		f.params["copies"], f.params["limit"] = strconv.Itoa(copies), strconv.Itoa(limit-len(events))
		var places, users []string
		err := s.read(ctx, v, fmt.Sprintf(copiesSQL, f.hints+f.matches("")), f.params, func(row warehouse.Row) error {
			var slice uint32
			err := row.Scan(&after.millis, &after.project, &after.user, &after.id, &slice)
			places = append(places, fmt.Sprintf("(%d,%d,%d)", slice, after.project, after.user))
			users = append(users, fmt.Sprint(after.user))
			return err
		})
		found := len(places)
		if err != nil || found == 0 {
			return events, err
		}
		after.bind("until", f.params)
		f.params["found"] = "[" + strings.Join(users, ",") + "]"
		slices.Sort(places)
		f.params["slices"] = "[" + strings.Join(slices.Compact(places), ",") + "]"
		err = s.read(ctx, v, fmt.Sprintf(winnersSQL, f.matches(" AND user IN {found:Array(UInt32)}")), f.params, func(row warehouse.Row) error {
			e, err := scanSentEvent(row)
			events = append(events, e)
			return err
		})
		if err != nil || found < copies {
			return events, err
		}
	}
	return events, nil
}
