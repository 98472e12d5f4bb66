package query

import (
	"strings"
	"time"

	"sluice/internal/lib/calendar"
	"sluice/internal/lib/refusal"
)

// Filter narrows a read. Its fields are as a caller wrote them, and optional.
type Filter struct {
	// From and To are dates in the organization's time zone, both included.
	// To defaults to today, and From to 29 days before To.
	From, To                  string
	ProjectID, TeamID, UserID string
	// Compare is "previous" to add the figures of the equally long period before.
	Compare string
	// Tool narrows TopUsers to the use of one AI tool. Other reads ignore it.
	Tool string
	// Fresh bypasses the cache.
	Fresh bool
}

// setPeriod checks the filter's dates and its comparison. now is in the organization's time zone.
func (v *view) setPeriod(f Filter, now time.Time) error {
	period, err := parsePeriod(f.From, f.To, now)
	if err != nil {
		return err
	}
	v.Period = period
	if f.Compare == "" {
		return nil
	}
	if !strings.EqualFold(f.Compare, "previous") {
		return refusal.InvalidParameter("compare %.64q is not previous", f.Compare)
	}
	if from := period.previous().From; from.midnight.Year() < calendar.FirstYear {
		return refusal.InvalidParameter("compare needs a period from %s, before the year %d", from, calendar.FirstYear)
	}
	v.compare = true
	return nil
}

// maxNameBytes is the limit on an id or a name in an event, so nothing longer can match.
const maxNameBytes = 256

// checkLength refuses a parameter that is longer than limit.
func checkLength(name, value string, limit int) error {
	if len(value) > limit {
		return refusal.InvalidParameter("%s is %d bytes long; the limit is %d", name, len(value), limit)
	}
	return nil
}
