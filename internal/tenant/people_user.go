package tenant

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/event"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// User is a member as an administrator sees them.
type User struct {
	ID       string `json:"id"`
	Email    string `json:"email"`
	Name     string `json:"name"`
	Role     string `json:"role"`
	RoleID   string `json:"roleId"`
	Status   string `json:"status"`
	HasLogin bool   `json:"hasLogin"`
	// SingleSignOn says that the provider can sign them in. They may have a password too.
	SingleSignOn bool `json:"singleSignOn"`
	// Aliases are all the names by which an event may name them, folded, the email included.
	Aliases []string `json:"aliases"`
	// InviteExpiresAt is nil unless there is an invitation, which may have expired.
	InviteExpiresAt *time.Time `json:"inviteExpiresAt"`
	CreatedAt       time.Time  `json:"createdAt"`
	// PossibleDuplicates tell of other people. They are empty for a caller who may not
	// know of every member, and nil in an export.
	PossibleDuplicates []Duplicate `json:"possibleDuplicates,omitzero" db:"-"`
}

const (
	userColumns = `
		m.id, m.email, m.name, r.name, r.id, m.status, m.account_id IS NOT NULL, m.sso_address IS NOT NULL,
		ARRAY(SELECT a.name FROM aliases a WHERE a.member = m.num ORDER BY a.name),
		(SELECT i.expires_at FROM invitations i WHERE i.org = m.org AND i.member = m.num),
		m.created_at`
	fromUsers = ` FROM members m JOIN roles r ON r.id = m.role_id WHERE m.org = $1`
	usersSQL  = `SELECT ` + userColumns + fromUsers
	// shownUsersSQL adds the possible duplicates, for scanUser.
	shownUsersSQL = `SELECT ` + userColumns + `, (` + duplicatesSQL + `)` + fromUsers
)

func scanUser(row pgx.CollectableRow) (*User, error) {
	shown, err := pgx.RowToStructByPos[struct {
		User
		Duplicates []Duplicate
	}](row)
	shown.PossibleDuplicates = shown.Duplicates
	return &shown.User, err
}

// UserFilter narrows a list of users. Its fields are optional.
type UserFilter struct {
	// Query is part of a name, an email or an alias, in any letter case.
	Query  string
	Status string
	// Role is a role's name in any letter case, or its id.
	Role string
	// Only is OnlySingleSignOn or OnlyDuplicates.
	Only string
}

// The values of UserFilter.Only.
const OnlySingleSignOn, OnlyDuplicates = "sso", "duplicates"

// seesAllPeople reports whether the caller may know of every user and team. That
// is not leave to read their data.
func (s *Scope) seesAllPeople() bool {
	return s.Can(ReadEveryone) || s.Can(ManagePeople) || s.Can(ManageTeams)
}

// mayListPeople gives a 403 to a caller who knows of nobody else.
func (s *Scope) mayListPeople() error {
	if s.seesAllPeople() {
		return nil
	}
	return s.Require(ReadTeams)
}

// Users lists by name the members whom the caller may know of.
func (s *Store) Users(ctx context.Context, scope *Scope, f UserFilter, page paging.Page) (*paging.List[*User], error) {
	if err := scope.mayListPeople(); err != nil {
		return nil, err
	}
	after, err := namePlaceOf(page)
	if err != nil {
		return nil, err
	}
	var users []*User
	err = s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(shownUsersSQL+`
			  AND ($4 OR m.num IN (`+readableSQL+`))
			  AND $5 IN ('', m.status)
			  AND lower($6) IN ('', lower(r.name), r.id::text)
			  AND ($7 = '' OR strpos(lower(m.name), lower($7)) > 0
			       OR m.num IN (SELECT member FROM aliases WHERE org = $1 AND strpos(name, $8) > 0))
			  AND (NOT $12 OR m.sso_address IS NOT NULL)
			  AND (NOT $13 OR $4 AND EXISTS (`+duplicateNumsSQL+`))
			  AND (lower(m.name), m.id) > (lower($9), $10)
			ORDER BY lower(m.name), m.id
			LIMIT $11`,
			scope.Org.Num, scope.Member.Num, scope.Can(ReadTeams), scope.seesAllPeople(),
			f.Status, f.Role, f.Query, event.FoldName(f.Query), after.name, after.id, page.Size()+1,
			f.Only == OnlySingleSignOn, f.Only == OnlyDuplicates,
		).Query(pg.Collect(&users, scanUser))
	})
	if err != nil {
		return nil, pg.Failure("list users", err)
	}
	hideDuplicates(scope, users)
	return paging.NewList(page, users, func(u *User) string { return namePlace{u.ID, u.Name}.cursor() }), nil
}

// User finds the caller, or a member whom they may know of.
func (s *Store) User(ctx context.Context, scope *Scope, id string) (*User, error) {
	if scope.Kind != Token {
		return nil, scope.Require(ReadOwn)
	}
	member, err := s.MemberByID(ctx, scope, id)
	if err != nil {
		return nil, err
	}
	if !scope.seesAllPeople() {
		if _, visible, err := s.Visible(ctx, scope); err != nil {
			return nil, err
		} else if !slices.Contains(visible, member.Num) {
			return nil, refusal.New(refusal.Forbidden, "forbidden", "your role may not see user %s", member.ID)
		}
	}
	var users []*User
	err = s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(shownUsersSQL+` AND m.num = $2`, scope.Org.Num, member.Num).Query(pg.Collect(&users, scanUser))
	})
	if err != nil {
		return nil, pg.Failure("look up a user", err)
	} else if len(users) == 0 {
		return nil, notFound("user")
	}
	hideDuplicates(scope, users)
	return users[0], nil
}

// changedUser returns a member as the change leaves them, or a 403 if they now
// hold more than the actor did.
func (c peopleChange) changedUser(ctx context.Context, id string) (*User, error) {
	p, err := c.subordinate(ctx, id)
	if err != nil {
		return nil, err
	}
	rows, _ := c.Query(ctx, shownUsersSQL+` AND m.num = $2`, c.org, p.Num) // rows carries the error
	return pgx.CollectOneRow(rows, scanUser)
}

func userAction(name string, p *person, details map[string]string) audit.Action {
	return audit.Action{Name: name, EntityType: "user", EntityID: p.ID, Subject: p.ID, Details: details}
}

// UserEdit changes the fields that are not nil.
type UserEdit struct {
	// Email is the member's alone: the address that signs in stays as it is.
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
		old, err := c.subordinate(ctx, id)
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
		m.Role, m.RoleID = role.Name, role.ID
	}
	return m, nil
}

// editAction has no name if nothing changes.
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

// noteEdit records a field's two values, if they differ.
func noteEdit(details map[string]string, field, old, next string) {
	if old != next {
		details[field], details[field+"Before"] = next, old
	}
}

func (c peopleChange) saveUser(ctx context.Context, old *person, next Member) error {
	leaves, readdressed := next.Status == deactivated, event.FoldName(next.Email) != event.FoldName(old.Email)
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
	// The token may have gone to the wrong address.
	if leaves || readdressed {
		b.Queue(`DELETE FROM invitations WHERE org = $1 AND member = $2`, c.org, old.Num)
	}
	// Or reactivating would bring back their refresh tokens, and the invitations that they made.
	if leaves {
		b.Queue(`UPDATE invitations SET expires_at = least(expires_at, now()) WHERE org = $1 AND inviter = $2`, c.org, old.Num)
		b.Queue(`DELETE FROM sign_ins WHERE org = $1 AND member = $2`, c.org, old.Num)
	}
	return c.SendBatch(ctx, &b).Close()
}
