package pg

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/lib/refusal"
)

// PlanLimitCode is the code of the refusal that a PlanLimit gives.
const PlanLimitCode = "plan_limit"

// PlanLimit is a plan's limit that was reached. It is in this package because a trigger
// enforces the limits, so any transaction can end with one.
type PlanLimit struct {
	What string
	Most int64
	Plan string
}

func (l PlanLimit) String() string {
	return fmt.Sprintf("the limit on %s is %d on the plan %q; ask the server's operator for more", l.What, l.Most, l.Plan)
}

// Refusal tells the caller of the limit.
func (l PlanLimit) Refusal() error { return refusal.New(refusal.Forbidden, PlanLimitCode, "%s", l) }

// overLimit turns the error of the trigger enforce_plan into a refusal.
func overLimit(err error) error {
	const planLimitReached = "SL001" // the SQLSTATE that the trigger raises
	e, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || e.Code != planLimitReached {
		return err
	}
	var reached PlanLimit
	if json.Unmarshal([]byte(e.Detail), &reached) != nil {
		return err
	}
	return reached.Refusal()
}
