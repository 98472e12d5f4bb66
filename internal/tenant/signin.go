package tenant

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// A sign-in is one login on one client, and lasts through a chain of refresh tokens. Each
// refresh token works once and yields the next. If a used one comes back, two parties
// have a copy, and nothing says which is the owner, so the whole sign-in ends.
//
// Browsers are the exception: several tabs may send the same cookie at once. For them a
// used token has a grace, a few seconds in which it works again.

// signInLifetime is how long a refresh token may go unused.
const signInLifetime = 30 * 24 * time.Hour

// ErrSignInEnded is the answer to a token whose sign-in was cut short.
var ErrSignInEnded = refusal.New(refusal.Unauthenticated, "signed_out", "this token's sign-in has ended; log in again")

var (
	errNotAMember   = refusal.New(refusal.Unauthenticated, "not_a_member", "this account is not a member of that organization")
	errOldPassword  = refusal.New(refusal.Unauthenticated, "invalid_login", "the password has just been changed; log in with the new one")
	errRefreshToken = refusal.New(refusal.Unauthenticated, "invalid_refresh_token", "refreshToken is unknown, expired or already used; log in again")
)

// signInSQL starts a sign-in for a member who has an account.
const signInSQL = `
	WITH sign_in AS (
		INSERT INTO sign_ins (id, org, member, account_id, expires_at)
		VALUES (encode(substr($4::bytea, 1, 16), 'hex')::uuid, $1, $2,
		        (SELECT account_id FROM members WHERE org = $1 AND num = $2), now() + $3::interval)
		RETURNING org, id
	)
	INSERT INTO refresh_tokens (hash, org, sign_in_id) SELECT $4, org, id FROM sign_in`

// beginSignIn starts a sign-in that was made with a password.
func beginSignIn(ctx context.Context, tx pgx.Tx, as *Scope, refreshToken Hash) error {
	_, err := tx.Exec(ctx, signInSQL, as.Org.Num, as.Member.Num, signInLifetime, refreshToken[:])
	return err
}

// SignInID is the id of the sign-in that began with a refresh token.
func SignInID(first Hash) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", first[:4], first[4:6], first[6:8], first[8:10], first[10:16])
}

// SignIn starts a chain of refresh tokens for an account whose password was given.
// With no organizationID it picks the account's oldest membership that is in service.
func (s *Store) SignIn(ctx context.Context, account Account, organizationID string, refreshToken Hash) (scope *Scope, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		if err := holdPassword(ctx, tx, account); err != nil {
			return err
		}
		scope, err = usableScope(membership(ctx, tx, account.ID, organizationID), errNotAMember)
		if err != nil {
			return err
		}
		if err := beginSignIn(ctx, tx, scope, refreshToken); err != nil {
			return err
		}
		return auditOwn(ctx, tx, scope, "auth.login", map[string]string{"method": "password"})
	})
	return scope, pg.Failure("sign in", err)
}

// membership finds the account's member in an organization, or with no
// organizationID the one that a login picks. The rows carry any error.
func membership(ctx context.Context, tx pgx.Tx, accountID, organizationID string) pgx.Rows {
	if organizationID != "" && !pg.IsUUID(organizationID) {
		organizationID = "none" // it may not even be text
	}
	rows, _ := tx.Query(ctx, tokenScopesSQL+`
		WHERE m.account_id = $1 AND $2 IN ('', o.id::text)
		ORDER BY m.status = 'deactivated', o.status = 'suspended', m.num
		LIMIT 1`, accountID, strings.ToLower(organizationID))
	return rows
}

// usableScope reads the one row of a tokenScopesSQL query, or returns missing. It refuses
// a member who is out of service.
func usableScope(rows pgx.Rows, missing error) (*Scope, error) {
	scope, err := pgx.CollectOneRow(rows, scanTokenScope)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, missing
	}
	if err != nil {
		return nil, err
	}
	return scope, scope.Usable()
}

// scopeOfMember returns a member's scope, whether or not it is in service.
func scopeOfMember(ctx context.Context, tx pgx.Tx, org, member uint32) (*Scope, error) {
	rows, _ := tx.Query(ctx, tokenScopesSQL+` WHERE m.org = $1 AND m.num = $2`, org, member) // rows carries the error
	return pgx.CollectOneRow(rows, scanTokenScope)
}

// auditOwn records what a member did to their own login.
func auditOwn(ctx context.Context, tx pgx.Tx, by *Scope, action string, details map[string]string) error {
	return audit.Record(ctx, tx, by.Actor(), aboutLogin(by, action, details))
}

// auditAbout records what someone unknown, or the operator, did to a member's login.
func auditAbout(ctx context.Context, tx pgx.Tx, of *Scope, action string, details map[string]string) error {
	return audit.Record(ctx, tx, audit.Actor{Org: of.Org.Num}, aboutLogin(of, action, details))
}

func aboutLogin(of *Scope, action string, details map[string]string) audit.Action {
	return audit.Action{Name: action, EntityType: "user", EntityID: of.Member.ID, Subject: of.Member.ID, Details: details}
}

// rotateSQL adds the token $2 to the chain of the token $1. It adds nothing if $1 has
// been used, unless the caller gives a grace ($3, or null) and $1 is still within its
// own. Using a token also uses up all the others of its chain, so of the tokens that
// several tabs got at once, only one can carry the chain on.
const rotateSQL = `
	WITH presented AS (
		SELECT org, sign_in_id, used_at FROM refresh_tokens
		WHERE hash = $1 AND (used_at IS NULL OR $3::interval IS NOT NULL AND grace_until > now())
	), used AS (
		UPDATE refresh_tokens SET used_at = now(), grace_until = now() + $3::interval
		WHERE sign_in_id = (SELECT sign_in_id FROM presented WHERE used_at IS NULL) AND used_at IS NULL
	)
	INSERT INTO refresh_tokens (hash, org, sign_in_id) SELECT $2, org, sign_in_id FROM presented`

// Rotate exchanges a refresh token for the next of its chain. A token that was already
// used ends the sign-in, and the refusal then comes with that sign-in's id. With a grace
// above 0, the old token works again for that long, but only for callers that also give a
// grace.
func (s *Store) Rotate(ctx context.Context, old, next Hash, grace time.Duration) (scope *Scope, signIn string, err error) {
	var reused bool
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		// This locks the chain, so that its tokens are used one at a time.
		var account string
		var org, member uint32
		err := tx.QueryRow(ctx, `
			UPDATE sign_ins SET expires_at = CASE WHEN sso THEN expires_at ELSE now() + $2::interval END
			WHERE id = (SELECT sign_in_id FROM refresh_tokens WHERE hash = $1) AND expires_at > now()
			RETURNING id, account_id, org, member`, old[:], signInLifetime).Scan(&signIn, &account, &org, &member)
		if errors.Is(err, pgx.ErrNoRows) {
			return errRefreshToken
		}
		if err != nil {
			return err
		}
		added, err := tx.Exec(ctx, rotateSQL, old[:], next[:], pgtype.Interval{Microseconds: grace.Microseconds(), Valid: grace > 0})
		if err != nil {
			return err
		}
		reused = added.RowsAffected() == 0
		if reused {
			scope, err = endSignIn(ctx, tx, signIn)
			if err != nil {
				return err
			}
			return auditAbout(ctx, tx, scope, "auth.refresh_reuse", nil)
		}
		rows, _ := tx.Query(ctx, tokenScopesSQL+`
			WHERE m.org = $1 AND m.num = $2 AND m.account_id = $3`, org, member, account) // rows carries the error
		scope, err = usableScope(rows, errRefreshToken)
		return err
	})
	switch {
	case err != nil:
		return nil, "", pg.Failure("refresh a sign-in", err)
	case reused:
		return nil, signIn, errRefreshToken
	}
	return scope, signIn, nil
}

// endSignIn returns whose sign-in it was, or pgx.ErrNoRows.
func endSignIn(ctx context.Context, tx pgx.Tx, id string) (*Scope, error) {
	var org, member uint32
	if err := tx.QueryRow(ctx, `DELETE FROM sign_ins WHERE id = $1 RETURNING org, member`, id).Scan(&org, &member); err != nil {
		return nil, err
	}
	return scopeOfMember(ctx, tx, org, member)
}

// SignInOf returns the id of the sign-in that a refresh token belongs to, or "".
func (s *Store) SignInOf(ctx context.Context, refreshToken Hash) (id string, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT coalesce((SELECT sign_in_id::text FROM refresh_tokens WHERE hash = $1), '')`, refreshToken[:]).
			QueryRow(pg.Scan(&id))
	})
	return id, pg.Failure("look up a sign-in", err)
}

// SignInExists is false for a sign-in that has ended, or that this database never had.
func (s *Store) SignInExists(ctx context.Context, id string) (exists bool, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT EXISTS (SELECT FROM sign_ins WHERE id = $1)`, pg.UUIDOrNull(id)).
			QueryRow(pg.Scan(&exists))
	})
	return exists, pg.Failure("look up a sign-in", err)
}

// SignOutEveryone ends every sign-in of the installation, and returns how many.
func (s *Store) SignOutEveryone(ctx context.Context) (ended int64, err error) {
	err = s.DB.TransactLong(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		deleted, err := tx.Exec(ctx, `DELETE FROM sign_ins WHERE expires_at > now()`)
		if err != nil {
			return err
		}
		ended = deleted.RowsAffected()
		return audit.RecordForInstallation(ctx, tx, audit.Action{
			Name: "auth.logout_all", EntityType: "installation", Details: map[string]string{"signIns": strconv.FormatInt(ended, 10)},
		})
	})
	return ended, pg.Failure("sign everyone out", err)
}

// SignOut ends a sign-in, unless it has ended already.
func (s *Store) SignOut(ctx context.Context, signIn string) error {
	return pg.Failure("sign out", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		scope, err := endSignIn(ctx, tx, signIn)
		if errors.Is(err, pgx.ErrNoRows) {
			return nil
		}
		if err != nil {
			return err
		}
		return auditOwn(ctx, tx, scope, "auth.logout", nil)
	}))
}
