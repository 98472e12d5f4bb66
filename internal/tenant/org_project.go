package tenant

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Project is a part of an organization with its own keys, events and settings.
type Project struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// IsDefault marks the project to which tokens send.
	IsDefault         bool `json:"isDefault"`
	StoreWindowTitles bool `json:"storeWindowTitles"`
	// EffectiveStoreWindowTitles is false too if the organization refuses titles.
	EffectiveStoreWindowTitles bool      `json:"effectiveStoreWindowTitles"`
	CreatedAt                  time.Time `json:"createdAt"`
}

// ProjectSettings are what may be set of a project. Nil leaves one as it is.
type ProjectSettings struct {
	Name              *string `json:"name"`
	StoreWindowTitles *bool   `json:"storeWindowTitles"`
}

const (
	projectColumns = `p.id, p.name, p.is_default, p.store_window_titles,
		p.store_window_titles AND (SELECT o.store_window_titles FROM organizations o WHERE o.num = p.org), p.created_at`
	projectSQL = `SELECT ` + projectColumns + ` FROM projects p WHERE p.org = $1 AND p.id = $2`
)

// Projects lists the organization's projects, oldest first.
func (s *Store) Projects(ctx context.Context, scope *Scope, page paging.Page) (*paging.List[Project], error) {
	return pg.ListByAge(ctx, s.DB, scope.reach(), page, func(p Project) (time.Time, string) { return p.CreatedAt, p.ID }, `
		SELECT `+projectColumns+` FROM projects p
		WHERE p.org = $4 AND (p.created_at, p.id) > ($1, $2)
		ORDER BY p.created_at, p.id LIMIT $3`, scope.Org.Num)
}

// Project finds one of the organization's projects. Any other id is not found.
func (s *Store) Project(ctx context.Context, scope *Scope, id string) (Project, error) {
	return pg.FetchRow[Project](ctx, s.DB, scope.reach(), notFound("project"), projectSQL, scope.Org.Num, pg.UUIDOrNull(id))
}

// ProjectNum finds one of the organization's projects. Any other id is not found.
func (s *Store) ProjectNum(ctx context.Context, scope *Scope, id string) (uint32, error) {
	var nums []uint32
	if pg.IsUUID(id) {
		err := s.DB.Send(ctx, scope.reach(), func(b *pgx.Batch) {
			b.Queue(`SELECT num FROM projects WHERE org = $1 AND id = $2`, scope.Org.Num, strings.ToLower(id)).
				Query(pg.Collect(&nums, pgx.RowTo[uint32]))
		})
		if err != nil {
			return 0, fmt.Errorf("look up a project: %w", err)
		}
	}
	if len(nums) == 0 {
		return 0, notFound("project")
	}
	return nums[0], nil
}

// ProjectID is the id of the organization's project with that number, or "" if there is none.
func (s *Store) ProjectID(ctx context.Context, scope *Scope, num uint32) (string, error) {
	found, err := pg.FetchRows[struct{ ID string }](ctx, s.DB, scope.reach(), `SELECT id FROM projects WHERE org = $1 AND num = $2`, scope.Org.Num, num)
	if len(found) == 0 {
		return "", err
	}
	return found[0].ID, err
}

// CreateProject adds a project, if the plan has room for it.
func (s *Store) CreateProject(ctx context.Context, scope *Scope, name string, storeTitles bool) (p Project, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		p, err = pg.OneRow[Project](ctx, tx, notFound("project"), `
			INSERT INTO projects AS p (org, name, store_window_titles) VALUES ($1, $2, $3)
			RETURNING `+projectColumns, scope.Org.Num, name, storeTitles)
		return audit.Action{Name: "project.create", EntityType: "project", EntityID: p.ID,
			Details: map[string]string{"name": name, "storeWindowTitles": strconv.FormatBool(storeTitles)}}, projectNameTaken(err, name)
	})
	return p, err
}

// UpdateProject stores settings that have been validated.
func (s *Store) UpdateProject(ctx context.Context, scope *Scope, id string, in ProjectSettings) (p Project, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		p, err = pg.OneRow[Project](ctx, tx, notFound("project"), projectSQL+` FOR NO KEY UPDATE`, scope.Org.Num, pg.UUIDOrNull(id))
		if err != nil {
			return audit.Action{}, err
		}
		e := edits{}
		edit(e, "name", &p.Name, in.Name)
		edit(e, "storeWindowTitles", &p.StoreWindowTitles, in.StoreWindowTitles)
		if len(e) == 0 {
			return audit.Action{}, nil
		}
		p, err = pg.OneRow[Project](ctx, tx, notFound("project"), `
			UPDATE projects p SET name = $2, store_window_titles = $3 WHERE id = $1
			RETURNING `+projectColumns, p.ID, p.Name, p.StoreWindowTitles)
		return e.action("project", p.ID), projectNameTaken(err, e["name"])
	})
	return p, err
}

func projectNameTaken(err error, name string) error {
	if pg.Breaks(err, "projects_name") {
		return refusal.New(refusal.Conflict, "name_taken", "this organization already has a project named %q", name)
	}
	return err
}
