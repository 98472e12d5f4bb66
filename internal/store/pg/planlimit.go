package pg

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/lib/refusal"
)

// PlanLimitCode is that of the refusal for a PlanLimit.
const PlanLimitCode = "plan_limit"

// PlanLimit is a limit that was reached.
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
	var reached PlanLimit
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.Code == "SL001" && json.Unmarshal([]byte(e.Detail), &reached) == nil {
		return reached.Refusal()
	}
	return err
}
