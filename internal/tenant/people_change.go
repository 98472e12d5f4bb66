package tenant

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Every change to people, roles or teams keeps three rules:
//
//  1. Nobody gains authority by it. The actor may change only a member or a role that holds
//     no more than they do, both before and after the change.
//  2. Nobody gains someone's data by it. A change that could hand a member's history to
//     another login needs an actor who may read that history already.
//  3. The organization keeps an Admin who can sign in.
//
// The checks read several rows, so changePeople runs such changes one at a time in each
// organization, and reads the actor afresh once it is their turn.

// authority is what a member or a role holds.
type authority struct {
	level       int
	permissions []string
	// teams are the ids of the teams that it reads, if it has read.teams.
	teams []string
}

func (a authority) can(permission string) bool { return slices.Contains(a.permissions, permission) }

// covers refuses if other holds anything that a does not. The message calls other what.
func (a authority) covers(other authority, what string) error {
	if other.level > a.level {
		return exceeds("%s has level %d, above your %d", what, other.level, a.level)
	}
	for _, permission := range other.permissions {
		if !a.can(permission) {
			return exceeds("%s has the permission %s, which your role lacks", what, permission)
		}
	}
	if other.can(ReadTeams) && !a.can(ReadEveryone) {
		for _, team := range other.teams {
			if !slices.Contains(a.teams, team) {
				return exceeds("%s reads team %s, which you do not", what, team)
			}
		}
	}
	return nil
}

func exceeds(format string, args ...any) error {
	return refusal.New(refusal.Forbidden, "exceeds_own_role", format, args...)
}

// person is a member whose row a change has locked, with what the rules need to know of
// them.
type person struct {
	Member
	// account is empty for a member without a login.
	account string
	teams   []string
}

func (p *person) authority() authority {
	return authority{level: p.Level, permissions: p.Permissions, teams: p.teams}
}

// personSQL locks the row, so that nothing new can refer to a member who is being merged.
const personSQL = `
	SELECT ` + memberColumns + `, coalesce(m.account_id::text, ''),
	       ARRAY(SELECT team::text FROM team_members t WHERE t.org = m.org AND t.member = m.num AND t.manager IS NOT FALSE)
	FROM members m JOIN roles r ON r.id = m.role_id
	WHERE m.id = $2 AND m.org = $1
	FOR UPDATE OF m`

func lockPerson(ctx context.Context, tx pgx.Tx, org uint32, id string) (*person, error) {
	if !pg.IsUUID(id) {
		return nil, notFound("user")
	}
	p := new(person)
	err := tx.QueryRow(ctx, personSQL, org, id).Scan(append(p.fields(), &p.account, &p.teams)...)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, notFound("user")
	}
	return p, err
}

// peopleLockSQL makes an organization's changes to people, roles and teams take
// turns, so that what one of them has checked still holds when it commits.
const peopleLockSQL = `SELECT pg_advisory_xact_lock(x'50656f70'::integer, $1)`

// peopleChange is a transaction that changes people, roles or teams.
type peopleChange struct {
	pgx.Tx
	org uint32
	// actor is the caller as they are now, which a cached Scope may not yet show.
	actor *person
}

// changePeople is change under the organization's lock, for a caller who still
// has the permission once they hold it.
func (s *Store) changePeople(
	ctx context.Context, scope *Scope, permission string, run func(context.Context, peopleChange) (audit.Action, error),
) error {
	if err := scope.Require(permission); err != nil {
		return err
	}
	return s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		if _, err := tx.Exec(ctx, peopleLockSQL, scope.Org.Num); err != nil {
			return audit.Action{}, err
		}
		actor, err := lockPerson(ctx, tx, scope.Org.Num, scope.Member.ID)
		if err != nil {
			return audit.Action{}, err
		}
		current := Scope{Kind: Token, Org: scope.Org, Member: &actor.Member}
		if err := current.Usable(); err != nil {
			return audit.Action{}, err
		}
		if err := current.Require(permission); err != nil {
			return audit.Action{}, err
		}
		return run(ctx, peopleChange{Tx: tx, org: scope.Org.Num, actor: actor})
	})
}

// manageable locks a member, and refuses if they hold more than the actor does.
func (c peopleChange) manageable(ctx context.Context, id string) (*person, error) {
	p, err := lockPerson(ctx, c, c.org, id)
	if err != nil {
		return nil, err
	}
	return p, c.actor.authority().covers(p.authority(), fmt.Sprintf("user %s, as %s,", p.ID, p.Role))
}

// changedUser returns a member as the change leaves them. It refuses if they now hold
// more than the actor did, which undoes the change.
func (c peopleChange) changedUser(ctx context.Context, id string) (*User, error) {
	p, err := c.manageable(ctx, id)
	if err != nil {
		return nil, err
	}
	rows, _ := c.Query(ctx, shownUsersSQL+` AND m.num = $2`, c.org, p.Num) // rows carries the error
	return pgx.CollectOneRow(rows, scanUser)
}

func userAction(name string, p *person, details map[string]string) audit.Action {
	return audit.Action{Name: name, EntityType: "user", EntityID: p.ID, Subject: p.ID, Details: details}
}

// mayRead refuses unless the actor may read p's data. It guards the changes that hand
// that data to a login, which could be the actor's own.
func (c peopleChange) mayRead(ctx context.Context, p *person) error {
	if c.actor.Can(ReadEveryone) {
		return nil
	}
	readable, err := c.readable(ctx)
	if err == nil && !slices.Contains(readable, p.Num) {
		return exceeds("this would hand over the history of user %s, which you may not read", p.ID)
	}
	return err
}

// readable lists the members whom an actor without read.everyone may read.
func (c peopleChange) readable(ctx context.Context) ([]uint32, error) {
	rows, _ := c.Query(ctx, readableSQL, c.org, c.actor.Num, c.actor.Can(ReadTeams)) // rows carries the error
	return pgx.CollectRows(rows, pgx.RowTo[uint32])
}

// keepAdmin refuses to give p that role, or with "" to take p away, if the organization
// would lose its last Admin or its last SuperAdmin. Only active members with a login
// count, and a SuperAdmin counts as an Admin.
func (c peopleChange) keepAdmin(ctx context.Context, p *person, role string) error {
	var successors []string
	switch p.Role {
	case superAdminRole:
		successors = []string{superAdminRole}
	case adminRole:
		successors = []string{superAdminRole, adminRole}
	}
	if successors == nil || slices.Contains(successors, role) || p.account == "" || p.Status == deactivated {
		return nil
	}
	var another bool
	err := c.QueryRow(ctx, `
		SELECT EXISTS (
			SELECT FROM members m JOIN roles r ON r.id = m.role_id
			WHERE m.org = $1 AND m.num <> $2 AND m.status = 'active' AND m.account_id IS NOT NULL
			  AND r.org IS NULL AND r.name = ANY($3))`, c.org, p.Num, successors).Scan(&another)
	if err == nil && !another {
		return refusal.New(refusal.Conflict, "last_admin",
			"user %s is the last %s who can sign in; give that role to someone else first", p.ID, p.Role)
	}
	return err
}
