package tenant

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/store/pg"
)

// Founding is a new organization with its first admin. Its text has been validated.
type Founding struct {
	OrganizationName, Timezone string
	Sample                     bool
	Email, Name                string
	// Account is the admin's. One without an ID is created.
	Account Account
	// Key becomes the organization's ingest key, and RefreshToken signs the admin in.
	Key          Key
	RefreshToken Hash
	// SetupToken, if given, is used up, and makes the admin a SuperAdmin.
	SetupToken *Hash
	// ByOperator says that the admin did not ask for this themselves.
	ByOperator bool
}

// CreateOrganization makes all of f or none of it, and returns the admin's scope.
func (s *Store) CreateOrganization(ctx context.Context, f Founding) (scope *Scope, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		role := "admin"
		if f.SetupToken != nil {
			if err := useSetupToken(ctx, tx, *f.SetupToken); err != nil {
				return err
			}
			role = "superadmin"
		}
		if f.Account.ID == "" {
			err := tx.QueryRow(ctx, `
				INSERT INTO accounts (email, password_hash) VALUES ($1, $2)
				ON CONFLICT DO NOTHING RETURNING id`, f.Account.Email, f.Account.PasswordHash).Scan(&f.Account.ID)
			if errors.Is(err, pgx.ErrNoRows) {
				return ErrAccountExists
			} else if err != nil {
				return err
			}
		} else if err := holdPassword(ctx, tx, f.Account); err != nil {
			return err
		}
		var memberID string
		err := tx.QueryRow(ctx, foundSQL, f.OrganizationName, f.Timezone, f.Sample,
			f.Account.ID, role, f.Email, f.Name, f.Account.Email, f.Key.Prefix, f.Key.Hash[:]).Scan(&memberID)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, tokenScopesSQL+` WHERE m.id = $1`, memberID) // rows carries the error
		if scope, err = pgx.CollectOneRow(rows, scanTokenScope); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, signInSQL, scope.Org.Num, scope.Member.Num, signInLifetime, f.RefreshToken[:]); err != nil {
			return err
		}
		by := scope.Actor()
		if f.ByOperator {
			by = audit.Actor{Org: scope.Org.Num}
		}
		return audit.Record(ctx, tx, by, audit.Action{
			Name: "organization.create", EntityType: "organization", EntityID: scope.Org.ID, Subject: scope.Member.ID,
			Details: map[string]string{"name": f.OrganizationName, "email": f.Email, "role": scope.Member.Role},
		})
	})
	return scope, pg.Failure("create an organization", err)
}

const foundSQL = `
	WITH org AS (
		INSERT INTO organizations (name, timezone, sample, plan_id)
		VALUES ($1, $2, $3, (SELECT id FROM plans WHERE is_default))
		RETURNING num
	), project AS (
		INSERT INTO projects (org, name, is_default) SELECT num, 'Default', true FROM org
		RETURNING org, num
	), member AS (
		INSERT INTO members (org, account_id, role_id, email, name)
		SELECT num, $4, (SELECT id FROM roles WHERE lower(name) = $5 AND roles.org IS NULL), $6, $7 FROM org
		RETURNING org, num, id
	), alias AS (
		INSERT INTO aliases (org, name, member) SELECT org, $8, num FROM member
	), key AS (
		INSERT INTO keys (org, project, scope, name, prefix, hash)
		SELECT org, num, 'ingest', 'Organization key', $9, $10 FROM project
	)
	SELECT id FROM member`
