package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/event"
)

// UserEdit changes the fields that are not nil.
type UserEdit struct {
	// Email changes only the member. Their account keeps the address that it logs in with.
	Email *string `json:"email"`
	Name  *string `json:"name"`
	// Role is a role's name in any letter case, or its id.
	Role *string `json:"role"`
	// Status is active or deactivated.
	Status *string `json:"status"`
}

// EditUser applies an edit whose text has been validated.
func (s *Store) EditUser(ctx context.Context, scope *Scope, id string, e UserEdit) (user *User, err error) {
	err = s.changePeople(ctx, scope, ManagePeople, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		old, err := c.manageable(ctx, id)
		if err != nil {
			return audit.Action{}, err
		}
		next, err := c.edited(ctx, old.Member, e)
		if err != nil {
			return audit.Action{}, err
		}
		action := editAction(old, next)
		if action.Name != "" {
			if err := c.saveUser(ctx, old, next); err != nil {
				return audit.Action{}, err
			}
		}
		user, err = c.changedUser(ctx, id)
		return action, err
	})
	return user, err
}

func (c peopleChange) edited(ctx context.Context, m Member, e UserEdit) (Member, error) {
	if e.Email != nil {
		if m.Status == "invited" && event.FoldName(*e.Email) != event.FoldName(m.Email) {
			m.Status = "active" // the invitation is withdrawn
		}
		m.Email = *e.Email
	}
	if e.Name != nil {
		m.Name = *e.Name
	}
	// Someone who is invited becomes active by accepting.
	if e.Status != nil && (*e.Status == deactivated || m.Status == deactivated) {
		m.Status = *e.Status
	}
	if e.Role != nil {
		role, err := c.grantable(ctx, *e.Role)
		if err != nil {
			return m, err
		}
		m.Role = role.Name
		m.RoleID = role.ID
	}
	return m, nil
}

// editAction is the audit entry for an edit. It has no name if nothing changes.
func editAction(old *person, next Member) audit.Action {
	details := map[string]string{}
	noteEdit(details, "email", old.Email, next.Email)
	noteEdit(details, "name", old.Name, next.Name)
	noteEdit(details, "role", old.Role, next.Role)
	noteEdit(details, "status", old.Status, next.Status)
	switch {
	case len(details) == 0:
		return audit.Action{}
	case (next.Status == deactivated) == (old.Status == deactivated):
		return userAction("user.update", old, details)
	case next.Status == deactivated:
		return userAction("user.deactivate", old, details)
	}
	return userAction("user.reactivate", old, details)
}

func (c peopleChange) saveUser(ctx context.Context, old *person, next Member) error {
	leaves := next.Status == deactivated
	readdressed := event.FoldName(next.Email) != event.FoldName(old.Email)
	role := next.Role
	if leaves {
		role = ""
	}
	if err := c.keepAdmin(ctx, old, role); err != nil {
		return err
	}
	if readdressed {
		if _, err := c.claimAlias(ctx, old, event.FoldName(next.Email)); err != nil {
			return err
		}
	}
	var b pgx.Batch
	b.Queue(`UPDATE members SET email = $3, name = $4, role_id = $5, status = $6 WHERE org = $1 AND num = $2`,
		c.org, old.Num, next.Email, next.Name, next.RoleID, next.Status)
	// An invitation to them is withdrawn, as its token may have gone to the wrong person.
	if leaves || readdressed {
		b.Queue(`DELETE FROM invitations WHERE org = $1 AND member = $2`, c.org, old.Num)
	}
	// End their sign-ins and the invitations that they made, so that reactivating them
	// brings neither back.
	if leaves {
		b.Queue(`UPDATE invitations SET expires_at = least(expires_at, now()) WHERE org = $1 AND inviter = $2`, c.org, old.Num)
		b.Queue(`DELETE FROM sign_ins WHERE org = $1 AND member = $2`, c.org, old.Num)
	}
	return c.SendBatch(ctx, &b).Close()
}
