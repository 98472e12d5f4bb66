package tenant

import (
	"context"

	"sluice/internal/audit"
	"sluice/internal/event"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// maxAliases bounds what each of a member's cached credentials holds.
const maxAliases = 100

// AddAlias lets events name a member by another folded name.
func (s *Store) AddAlias(ctx context.Context, scope *Scope, id, alias string) (user *User, err error) {
	err = s.changePeople(ctx, scope, ManagePeople, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		p, err := c.manageable(ctx, id)
		if err != nil {
			return audit.Action{}, err
		}
		added, err := c.claimAlias(ctx, p, alias)
		if err != nil {
			return audit.Action{}, err
		}
		user, err = c.changedUser(ctx, id)
		if !added {
			return audit.Action{}, err
		}
		return userAction("user.alias_add", p, map[string]string{"alias": alias}), err
	})
	return user, err
}

// claimAlias gives p a folded name, and reports whether they did not have it yet. It
// refuses a name that is another member's alias or id.
func (c peopleChange) claimAlias(ctx context.Context, p *person, alias string) (added bool, err error) {
	// Insert first: an event may be enrolling this name right now.
	tag, err := c.Exec(ctx, `INSERT INTO aliases (org, name, member) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`, c.org, alias, p.Num)
	if err != nil {
		return false, err
	}
	owner, err := c.named(ctx, alias)
	if err != nil {
		return false, err
	}
	if owner != p.ID {
		return false, refusal.New(refusal.Conflict, "alias_taken",
			"%q already names user %s; if they are one person, merge them with POST /api/users/%s/merge", alias, owner, p.ID)
	}
	if tag.RowsAffected() == 0 {
		return false, nil
	}
	var count int
	err = c.QueryRow(ctx, `SELECT count(*) FROM aliases WHERE org = $1 AND member = $2`, c.org, p.Num).Scan(&count)
	if err == nil && count > maxAliases {
		err = refusal.New(refusal.Conflict, "too_many_aliases",
			"user %s has %d aliases, and the limit is %d; remove some first", p.ID, count-1, maxAliases)
	}
	return true, err
}

// named returns the id of the member whom an existing alias names. As in an
// event, a member's id comes first.
func (c peopleChange) named(ctx context.Context, alias string) (id string, err error) {
	err = c.QueryRow(ctx, `
		SELECT coalesce(
			(SELECT id FROM members WHERE org = $1 AND id = $3),
			(SELECT m.id FROM aliases a JOIN members m ON m.org = a.org AND m.num = a.member WHERE a.org = $1 AND a.name = $2))`,
		c.org, alias, pg.UUIDOrNull(alias)).Scan(&id)
	return id, err
}

// RemoveAlias frees a folded name. Events already sent under it stay the member's.
func (s *Store) RemoveAlias(ctx context.Context, scope *Scope, id, alias string) error {
	return s.changePeople(ctx, scope, ManagePeople, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		p, err := c.manageable(ctx, id)
		if err != nil {
			return audit.Action{}, err
		}
		// A freed name can be claimed, and with it the events still sent under it.
		if err := c.mayRead(ctx, p); err != nil {
			return audit.Action{}, err
		}
		if alias == event.FoldName(p.Email) {
			return audit.Action{}, refusal.New(refusal.Conflict, "alias_is_email", "%q is this user's email; change the email first", alias)
		}
		tag, err := c.Exec(ctx, `DELETE FROM aliases WHERE org = $1 AND name = $2 AND member = $3`, c.org, alias, p.Num)
		if err == nil && tag.RowsAffected() == 0 {
			err = refusal.New(refusal.NotFound, "not_found", "this user has no alias %q", alias)
		}
		return userAction("user.alias_remove", p, map[string]string{"alias": alias}), err
	})
}
