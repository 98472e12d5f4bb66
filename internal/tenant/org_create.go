package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/store/pg"
)

// Signup is a new organization with its first admin. Its text has been validated.
type Signup struct {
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

// CreateOrganization makes the organization with its default project, its admin and its
// ingest key, all in one transaction. It signs the admin in, and returns their scope.
func (s *Store) CreateOrganization(ctx context.Context, in Signup) (scope *Scope, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		role := "admin"
		if in.SetupToken != nil {
			if err := useSetupToken(ctx, tx, *in.SetupToken); err != nil {
				return err
			}
			role = "superadmin"
		}
		accountID, err := createOrHoldAccount(ctx, tx, in.Account)
		if err != nil {
			return err
		}
		var memberID string
		err = tx.QueryRow(ctx, createOrganizationSQL, pgx.StrictNamedArgs{
			"organization_name": in.OrganizationName, "timezone": in.Timezone, "sample": in.Sample,
			"account": accountID, "role": role, "email": in.Email, "name": in.Name, "alias": in.Account.Email,
			"key_prefix": in.Key.Prefix, "key_hash": in.Key.Hash[:],
		}).Scan(&memberID)
		if err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, tokenScopesSQL+` WHERE m.id = $1`, memberID) // rows carries the error
		scope, err = pgx.CollectOneRow(rows, scanTokenScope)
		if err != nil {
			return err
		}
		if err := beginSignIn(ctx, tx, scope, in.RefreshToken); err != nil {
			return err
		}
		by := scope.Actor()
		if in.ByOperator {
			by = audit.Actor{Org: scope.Org.Num}
		}
		return audit.Record(ctx, tx, by, audit.Action{
			Name: "organization.create", EntityType: "organization", EntityID: scope.Org.ID, Subject: scope.Member.ID,
			Details: map[string]string{"name": in.OrganizationName, "email": in.Email, "role": scope.Member.Role},
		})
	})
	return scope, pg.Failure("create an organization", err)
}

const createOrganizationSQL = `
	WITH org AS (
		INSERT INTO organizations (name, timezone, sample, plan_id)
		VALUES (@organization_name, @timezone, @sample, (SELECT id FROM plans WHERE is_default))
		RETURNING num
	), project AS (
		INSERT INTO projects (org, name, is_default) SELECT num, 'Default', true FROM org
		RETURNING org, num
	), member AS (
		INSERT INTO members (org, account_id, role_id, email, name)
		SELECT num, @account, (SELECT id FROM roles WHERE lower(name) = @role AND roles.org IS NULL), @email, @name FROM org
		RETURNING org, num, id
	), alias AS (
		INSERT INTO aliases (org, name, member) SELECT org, @alias, num FROM member
	), key AS (
		INSERT INTO keys (org, project, scope, name, prefix, hash)
		SELECT org, num, 'ingest', 'Organization key', @key_prefix, @key_hash FROM project
	)
	SELECT id FROM member`
