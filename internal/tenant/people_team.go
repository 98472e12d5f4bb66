package tenant

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Team is a group of members, which bounds what a role with read.teams sees.
type Team struct {
	ID          string    `json:"id"`
	Name        string    `json:"name"`
	MemberCount int       `json:"memberCount"`
	CreatedAt   time.Time `json:"createdAt"`
}

// TeamDetail is a team with its members, by name.
type TeamDetail struct {
	Team
	Members []TeamMember `json:"members"`
}

// TeamMember is a member's place in a team.
type TeamMember struct {
	// Num is what ClickHouse stores.
	Num    uint32 `json:"-"`
	UserID string `json:"userId"`
	Email  string `json:"email"`
	Name   string `json:"name"`
	Role   string `json:"role"`
	Status string `json:"status"`
	// Manager says whether they manage this team. Unless that was set, they do if their
	// role has read.teams.
	Manager bool `json:"manager"`
}

const (
	// managedSQL lists the teams that member $2 of organization $1 reads, given
	// whether their role has read.teams ($3).
	managedSQL = `SELECT team FROM team_members WHERE org = $1 AND member = $2 AND manager IS NOT FALSE AND $3`
	// readableSQL lists that member and the members of those teams.
	readableSQL = `SELECT member FROM team_members WHERE org = $1 AND team IN (` + managedSQL + `) UNION SELECT $2`

	teamsSQL = `
	SELECT t.id, t.name, (SELECT count(*) FROM team_members p WHERE p.org = t.org AND p.team = t.id), t.created_at
	FROM teams t
	WHERE t.org = $1`
)

var scanTeam = pgx.RowToAddrOfStructByPos[Team]

// Teams lists by name the teams that the caller may know of.
func (s *Store) Teams(ctx context.Context, scope *Scope, page paging.Page) (*paging.List[*Team], error) {
	if err := scope.mayListPeople(); err != nil {
		return nil, err
	}
	after, err := parseNameCursor(page)
	if err != nil {
		return nil, err
	}
	var teams []*Team
	err = s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
		b.Queue(teamsSQL+`
			  AND ($4 OR t.id IN (`+managedSQL+`))
			  AND (lower(t.name), t.id) > (lower($5), $6)
			ORDER BY lower(t.name), t.id
			LIMIT $7`,
			scope.Org.Num, scope.Member.Num, scope.Can(ReadTeams), scope.seesAllPeople(), // $1 to $4
			after.name, after.id, page.Size()+1, // $5 to $7
		).Query(pg.Collect(&teams, scanTeam))
	})
	if err != nil {
		return nil, pg.Failure("list teams", err)
	}
	return paging.NewList(page, teams, func(t *Team) string { return nameCursor{id: t.ID, name: t.Name}.String() }), nil
}

// Team finds a team that the caller may know of.
func (s *Store) Team(ctx context.Context, scope *Scope, id string) (*TeamDetail, error) {
	if err := scope.mayListPeople(); err != nil {
		return nil, err
	}
	return s.openTeam(ctx, scope, id, scope.seesAllPeople())
}

// VisibleTeam returns the numbers of a team's members, provided that the scope
// may read the team's data.
func (s *Store) VisibleTeam(ctx context.Context, scope *Scope, id string) ([]uint32, error) {
	team, err := s.openTeam(ctx, scope, id, scope.Kind == ReadKey || scope.Can(ReadEveryone))
	if err != nil {
		return nil, err
	}
	nums := make([]uint32, len(team.Members))
	for i, m := range team.Members {
		nums[i] = m.Num
	}
	return nums, nil
}

// openTeam finds a team that the caller manages, or with anyTeam any team.
func (s *Store) openTeam(ctx context.Context, scope *Scope, id string, anyTeam bool) (team *TeamDetail, err error) {
	err = s.DB.Transact(ctx, scope.reach(), func(ctx context.Context, tx pgx.Tx) error {
		team, err = teamDetail(ctx, tx, scope.Org.Num, id)
		return err
	})
	if err != nil {
		return nil, pg.Failure("look up a team", err)
	}
	if anyTeam || scope.Can(ReadTeams) && team.managedBy(scope.Member.Num) {
		return team, nil
	}
	return nil, refusal.New(refusal.Forbidden, "forbidden", "your role may not read team %s", team.ID)
}

func (t *TeamDetail) managedBy(member uint32) bool {
	return slices.ContainsFunc(t.Members, func(m TeamMember) bool { return m.Num == member && m.Manager })
}

func teamByID(ctx context.Context, tx pgx.Tx, org uint32, id string) (*Team, error) {
	if !pg.IsUUID(id) {
		return nil, notFound("team")
	}
	rows, _ := tx.Query(ctx, teamsSQL+` AND t.id = $2`, org, id) // rows carries the error
	team, err := pgx.CollectOneRow(rows, scanTeam)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, notFound("team")
	}
	return team, err
}

func teamDetail(ctx context.Context, tx pgx.Tx, org uint32, id string) (*TeamDetail, error) {
	team, err := teamByID(ctx, tx, org, id)
	if err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, `
		SELECT m.num, m.id, m.email, m.name, r.name, m.status, coalesce(p.manager, $3 = ANY(r.permissions))
		FROM team_members p
		CROSS JOIN LATERAL (SELECT * FROM members WHERE org = p.org AND num = p.member LIMIT 1) m
		JOIN roles r ON r.id = m.role_id
		WHERE p.org = $1 AND p.team = $2
		ORDER BY lower(m.name), m.id`, org, team.ID, ReadTeams) // rows carries the error
	members, err := pgx.CollectRows(rows, pgx.RowToStructByPos[TeamMember])
	return &TeamDetail{Team: *team, Members: members}, err
}

func (t *Team) action(name string) audit.Action {
	return audit.Action{Name: name, EntityType: "team", EntityID: t.ID, Details: map[string]string{"name": t.Name}}
}

func (t *Team) placeAction(name string, p *person) audit.Action {
	action := t.action(name)
	action.Subject = p.ID
	action.Details["userId"] = p.ID
	return action
}

// CreateTeam makes an empty team. Its name has been validated.
func (s *Store) CreateTeam(ctx context.Context, scope *Scope, name string) (team *Team, err error) {
	err = s.changePeople(ctx, scope, ManageTeams, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		team = &Team{Name: name}
		if err := c.checkTeamName(ctx, team); err != nil {
			return audit.Action{}, err
		}
		err := c.QueryRow(ctx, `INSERT INTO teams (org, name) VALUES ($1, $2) RETURNING id, created_at`, c.org, name).Scan(&team.ID, &team.CreatedAt)
		return team.action("team.create"), err
	})
	return team, err
}

// RenameTeam gives a team a name that has been validated. With nil it keeps its own.
func (s *Store) RenameTeam(ctx context.Context, scope *Scope, id string, name *string) (team *Team, err error) {
	err = s.changePeople(ctx, scope, ManageTeams, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		team, err = teamByID(ctx, c, c.org, id)
		if err != nil {
			return audit.Action{}, err
		}
		if name == nil || *name == team.Name {
			return audit.Action{}, nil
		}
		action := team.action("team.update")
		noteEdit(action.Details, "name", team.Name, *name)
		team.Name = *name
		if err := c.checkTeamName(ctx, team); err != nil {
			return audit.Action{}, err
		}
		_, err := c.Exec(ctx, `UPDATE teams SET name = $3 WHERE org = $1 AND id = $2`, c.org, team.ID, team.Name)
		return action, err
	})
	return team, err
}

func (c peopleChange) checkTeamName(ctx context.Context, t *Team) error {
	var taken bool
	err := c.QueryRow(ctx, `SELECT EXISTS (SELECT FROM teams WHERE org = $1 AND lower(name) = lower($2) AND id::text <> $3)`,
		c.org, t.Name, t.ID).Scan(&taken)
	if err == nil && taken {
		return refusal.New(refusal.Conflict, "name_taken", "there already is a team named %q", t.Name)
	}
	return err
}

// DeleteTeam deletes a team, but not its members.
func (s *Store) DeleteTeam(ctx context.Context, scope *Scope, id string) error {
	return s.changePeople(ctx, scope, ManageTeams, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		team, err := teamByID(ctx, c, c.org, id)
		if err != nil {
			return audit.Action{}, err
		}
		_, err = c.Exec(ctx, `DELETE FROM teams WHERE org = $1 AND id = $2`, c.org, team.ID)
		return team.action("team.delete"), err
	})
}

// PutTeamMember gives a member a place in a team, or replaces the one they have.
// With a nil manager they manage it whenever their role has read.teams.
func (s *Store) PutTeamMember(ctx context.Context, scope *Scope, id, userID string, manager *bool) error {
	return s.changePeople(ctx, scope, ManageTeams, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		team, p, err := c.teamAndPerson(ctx, id, userID)
		if err != nil {
			return audit.Action{}, err
		}
		readable, err := c.readable(ctx)
		if err != nil {
			return audit.Action{}, err
		}
		tag, err := c.Exec(ctx, `
			INSERT INTO team_members AS p (org, team, member, manager) VALUES ($1, $2, $3, $4)
			ON CONFLICT (org, team, member) DO UPDATE SET manager = excluded.manager
			WHERE p.manager IS DISTINCT FROM excluded.manager`, c.org, team.ID, p.Num, manager)
		if err != nil || tag.RowsAffected() == 0 {
			return audit.Action{}, err
		}
		action := team.placeAction("team.member_add", p)
		if manager != nil {
			action.Details["manager"] = strconv.FormatBool(*manager)
		}
		return action, c.refuseWiderReading(ctx, team.ID, readable)
	})
}

// refuseWiderReading refuses a change to a team if it shows the actor someone who is not
// in readable, the members whom they could read before. An actor who manages people is
// held to this even for a team that they do not manage, because they could have invited
// its manager and accepted in that person's place.
func (c peopleChange) refuseWiderReading(ctx context.Context, id string, readable []uint32) error {
	if c.actor.Can(ReadEveryone) || !c.actor.Can(ReadTeams) {
		return nil
	}
	team, err := teamDetail(ctx, c, c.org, id)
	if err != nil {
		return err
	}
	if !team.managedBy(c.actor.Num) && !c.actor.Can(ManagePeople) {
		return nil
	}
	slices.Sort(readable)
	for _, m := range team.Members {
		if _, ok := slices.BinarySearch(readable, m.Num); !ok {
			return exceeds("this could let you read user %s, whom you may not read now; ask someone with %s", m.UserID, ReadEveryone)
		}
	}
	return nil
}

// RemoveTeamMember takes a member out of a team, if they are in it.
func (s *Store) RemoveTeamMember(ctx context.Context, scope *Scope, id, userID string) error {
	return s.changePeople(ctx, scope, ManageTeams, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		team, p, err := c.teamAndPerson(ctx, id, userID)
		if err != nil {
			return audit.Action{}, err
		}
		tag, err := c.Exec(ctx, `DELETE FROM team_members WHERE org = $1 AND team = $2 AND member = $3`, c.org, team.ID, p.Num)
		if err != nil || tag.RowsAffected() == 0 {
			return audit.Action{}, err
		}
		return team.placeAction("team.member_remove", p), nil
	})
}

func (c peopleChange) teamAndPerson(ctx context.Context, id, userID string) (*Team, *person, error) {
	team, err := teamByID(ctx, c, c.org, id)
	if err != nil {
		return nil, nil, err
	}
	p, err := lockPerson(ctx, c, c.org, userID)
	return team, p, err
}
