package aggregator

import "sluice/internal/tenant"

// Retention closes a day and then deletes its events, so its sums are all that is
// left of it, and can never be made again. Three rules keep them, and keep every
// event counted once:
//
//   - No rebuild writes to a closed day. output drops such rows, whoever made them.
//     Only a merge (expired.go) and an erasure write there, and neither uses output.
//   - What would newly fall on a closed day counts on the first open one (openDay).
//   - A session that was counted on a closed day stays as it was then, whatever is
//     heard of it later, so that it cannot move to an open day and count again.

// isClosed reports whether a local day, counted from 1970, has been closed.
func isClosed(org *tenant.Org, day uint32) bool { return day < org.FirstOpenDay }

// isExpired reports whether the events of a slice are gone, or about to go.
func isExpired(org *tenant.Org, slice uint32) bool { return slice < org.ExpiredBefore }

// openDay is localDay, but never a closed day.
func openDay(org *tenant.Org, millis int64) (day uint32, until int64) {
	day, until = localDay(org.Location, millis)
	return max(day, org.FirstOpenDay), until
}
