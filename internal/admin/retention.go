package admin

import (
	"context"
	"errors"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/internal/upkeep/lifecycle"
)

// LossError refuses a change that would delete events, until the caller confirms it.
type LossError struct{ Loss lifecycle.Loss }

// Consequence says what going ahead would do.
func (e *LossError) Consequence() string {
	return "the shorter retention would delete " + lossInWords(e.Loss) + " for good, and keep the daily summaries"
}

func (e *LossError) Error() string {
	return e.Consequence() + `; to go ahead, send the same request with "confirm": true`
}

// Unwrap returns the refusal that the API reports.
func (e *LossError) Unwrap() error {
	return refusal.New(refusal.Conflict, "confirmation_required", "%s", e.Error())
}

// changeRetention makes a change that may shorten retention, and so delete events.
//
// Unless the caller has confirmed that, the change is first tried unconfirmed. The store then
// refuses it with a tenant.Shortening if any organization's retention would shrink. If that
// would in fact delete something, the caller gets a LossError. If not, the change is made
// after all.
func changeRetention[T any](ctx context.Context, s *Service, confirmed bool, change func(context.Context) (T, error)) (T, error) {
	if !confirmed {
		result, err := change(ctx)
		shorter, shortens := errors.AsType[tenant.Shortening](err)
		if !shortens {
			return result, s.applied(ctx, err)
		}
		loss, err := lifecycle.Expiring(ctx, s.store, s.warehouse, shorter)
		if err != nil {
			return result, err
		}
		if loss != (lifecycle.Loss{}) {
			return result, &LossError{Loss: loss}
		}
	}
	result, err := change(tenant.Confirmed(ctx))
	return result, s.applied(ctx, err)
}

func lossInWords(loss lifecycle.Loss) string {
	var parts []string
	add := func(n uint64, noun string) {
		if n > 0 {
			parts = append(parts, humanize.Comma(int64(n))+" "+english.PluralWord(int(min(n, 2)), noun, ""))
		}
	}
	add(loss.Events, "raw event")
	add(loss.Readings, "OpenTelemetry reading")
	return strings.Join(parts, " and ")
}
