package query

// An event that was sent more than once may have several copies in the table events, of
// which one wins. FINAL picks the winners, but with it ClickHouse would read the whole
// period before it sorts. So a page is found in rounds of two statements:
//
//  1. copiesSQL finds the newest copies that match, whether or not they win. It reads
//     in the table's order, and stops early.
//  2. winnersSQL reads just their slices (a slice is one user's five minutes) with
//     FINAL, and keeps the events whose winning copy matches.
//
// If that leaves the page short, the next round goes on from the last copy.

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
)

// eventKeySQL is an event's recordKey.
const eventKeySQL = `(toUnixTimestamp64Milli(timestamp), project, user, id)`

// In both, %s stands for the conditions of an eventFilter.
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

const (
	// rangeGrowth takes a search from one day to the longest period in six ranges.
	rangeGrowth = 6
	// maxCopies bounds the list of slices in a statement.
	maxCopies = 4096
)

// findEvents returns the first events that come after a key, up to limit. Even a
// read that stops early pays for every part of the table in its range of time, so it
// begins with a short range, and goes back through longer and longer ones.
func (s *Service) findEvents(ctx context.Context, v view, f *eventFilter, after recordKey, limit int) ([]Event, error) {
	var events []Event
	last := min(f.last, after.millis/1000)
	for span := f.span; last >= f.first && len(events) < limit; span *= rangeGrowth {
		lastSlice := last - last%wire.SliceSeconds
		since := max(f.first, lastSlice-span)
		f.params["since"] = strconv.FormatInt(since, 10)
		var err error
		events, err = s.appendEvents(ctx, events, v, f, after, limit)
		if err != nil {
			return nil, err
		}
		last = since - 1
		after = olderThan(since * 1000)
	}
	return events, nil
}

// appendEvents is findEvents for one range. It runs rounds until there are limit events,
// or the range has no more copies. The first round has room for two copies of each event,
// and each further round asks for four times as many.
func (s *Service) appendEvents(ctx context.Context, events []Event, v view, f *eventFilter, after recordKey, limit int) ([]Event, error) {
	for copies := 2 * limit; len(events) < limit; copies = min(4*copies, maxCopies) {
		after.bind("after", f.params)
		f.params["copies"] = strconv.Itoa(copies)
		f.params["limit"] = strconv.Itoa(limit - len(events))

		var last recordKey
		var inSlices, users []string
		err := s.read(ctx, v, fmt.Sprintf(copiesSQL, f.hints+f.matches("")), f.params, func(row warehouse.Row) error {
			var slice uint32
			if err := row.Scan(&last.millis, &last.project, &last.user, &last.id, &slice); err != nil {
				return err
			}
			inSlices = append(inSlices, fmt.Sprintf("(%d,%d,%d)", slice, last.project, last.user))
			users = append(users, fmt.Sprint(last.user))
			return nil
		})
		if err != nil || len(users) == 0 {
			return events, err
		}

		last.bind("until", f.params)
		slices.Sort(inSlices)
		f.params["slices"] = arrayOf(slices.Compact(inSlices))
		f.params["found"] = arrayOf(users)
		sql := fmt.Sprintf(winnersSQL, f.matches(" AND user IN {found:Array(UInt32)}"))
		err = s.read(ctx, v, sql, f.params, func(row warehouse.Row) error {
			e, err := scanSentEvent(row)
			events = append(events, e)
			return err
		})
		if err != nil || len(users) < copies {
			return events, err
		}
		after = last
	}
	return events, nil
}

// arrayOf joins literals into the value of an array parameter.
func arrayOf(literals []string) string { return "[" + strings.Join(literals, ",") + "]" }
