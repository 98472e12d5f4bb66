package summary

import (
	"time"

	"sluice/internal/catalog"
)

// Rules are the settings of an organization that decide how its events are summed.
//
// Retention closes a day and then deletes its events. The day's sums are then all that
// is left of it, and can never be made again. Three rules keep them, and keep every
// event counted once:
//
//   - No rebuild writes to a closed day. The aggregator's output drops such rows,
//     whoever made them. Only a merge of members and an erasure write there.
//   - What would newly fall on a closed day counts on the first open one (OpenDay).
//   - A session that was counted on a closed day stays as it was then, whatever is
//     heard of it later, so that it cannot move to an open day and count again.
type Rules struct {
	Zone *time.Location
	// Catalog names the AI tools, and prices their requests.
	Catalog *catalog.Catalog
	// FirstOpenDay is the first local day, counted from 1970, that is not closed.
	FirstOpenDay uint32
	// ExpiredBefore is the Unix second before which events are gone, or about to go.
	ExpiredBefore uint32
}

// IsClosed reports whether retention has closed a local day.
func (r *Rules) IsClosed(day uint32) bool { return day < r.FirstOpenDay }

// IsExpired reports whether the events of a slice are gone, or about to go.
func (r *Rules) IsExpired(slice uint32) bool { return slice < r.ExpiredBefore }

// OpenDay returns the day on which a Unix millisecond counts: its local date, in days
// since 1970, or the first open day if that date is closed.
//
// It also returns a later instant until which the answer surely holds. That is the next
// midnight, or a change of the clocks before it, so a skipped or repeated midnight is
// no special case.
func (r *Rules) OpenDay(millis int64) (day uint32, until int64) {
	const dayMillis = 24 * 3600 * 1000
	t := time.UnixMilli(millis).In(r.Zone)
	_, offset := t.Zone()
	local := max(millis+int64(offset)*1000, 0)
	until = millis + dayMillis - local%dayMillis
	if _, change := t.ZoneBounds(); change.After(t) {
		until = min(until, change.UnixMilli())
	}
	return max(uint32(local/dayMillis), r.FirstOpenDay), until
}
