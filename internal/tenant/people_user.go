package tenant

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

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
const (
	OnlySingleSignOn = "sso"
	OnlyDuplicates   = "duplicates"
)

// Users lists by name the members whom the caller may know of.
func (s *Store) Users(ctx context.Context, scope *Scope, f UserFilter, page paging.Page) (*paging.List[*User], error) {
	if err := scope.mayListPeople(); err != nil {
		return nil, err
	}
	after, err := parseNameCursor(page)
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
			scope.Org.Num, scope.Member.Num, scope.Can(ReadTeams), scope.seesAllPeople(), // $1 to $4
			f.Status, f.Role, f.Query, event.FoldName(f.Query), // $5 to $8
			after.name, after.id, page.Size()+1, // $9 to $11
			f.Only == OnlySingleSignOn, f.Only == OnlyDuplicates, // $12 and $13
		).Query(pg.Collect(&users, scanUser))
	})
	if err != nil {
		return nil, pg.Failure("list users", err)
	}
	hideDuplicates(scope, users)
	return paging.NewList(page, users, func(u *User) string { return nameCursor{id: u.ID, name: u.Name}.String() }), nil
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
		_, visible, err := s.Visible(ctx, scope)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(visible, member.Num) {
			return nil, refusal.New(refusal.Forbidden, "forbidden", "your role may not see user %s", member.ID)
		}
	}
	var users []*User
	err = s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(shownUsersSQL+` AND m.num = $2`, scope.Org.Num, member.Num).Query(pg.Collect(&users, scanUser))
	})
	if err != nil {
		return nil, pg.Failure("look up a user", err)
	}
	if len(users) == 0 {
		return nil, notFound("user")
	}
	hideDuplicates(scope, users)
	return users[0], nil
}
