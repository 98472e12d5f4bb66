package tenant

import (
	"context"
	"errors"
	"net/netip"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Account is a login. It belongs to no organization, and may be a member of several.
type Account struct {
	ID string
	// Email is folded by event.FoldName.
	Email string
	// PasswordHash is empty for an account that has no password.
	PasswordHash string
}

// Account finds the account with that folded address. If none has it, ID is empty.
func (s *Store) Account(ctx context.Context, foldedEmail string) (Account, error) {
	var found []Account
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`SELECT id, email, coalesce(password_hash, '') FROM accounts WHERE email = $1`, foldedEmail).
			Query(pg.Collect(&found, pgx.RowToStructByPos[Account]))
	})
	if err != nil || len(found) == 0 {
		return Account{Email: foldedEmail}, pg.Failure("look up an account", err)
	}
	return found[0], nil
}

// ErrAccountExists means that someone else made the account first.
var ErrAccountExists = errors.New("the address already has an account")

// Membership is an account's place in one organization.
type Membership struct {
	OrganizationID   string `json:"organizationId"`
	OrganizationName string `json:"organizationName"`
	UserID           string `json:"userId"`
	Role             string `json:"role"`
}

var (
	errSSOSwitch = refusal.New(refusal.Forbidden, "single_sign_on",
		"single sign-on opens one organization only; to reach another, log in with a password")
	errNoPassword = refusal.New(refusal.Forbidden, "single_sign_on",
		"this sign-in came through the identity provider; if you have a password here, sign in with it first")
	// errNoSuchMembership is the same for an organization that does not exist.
	errNoSuchMembership = refusal.New(refusal.NotFound, "not_found", "this account is not an active member of an organization with that id")
)

// signInAccountSQL finds the account that began sign-in $1, and whether it used single
// sign-on. The account must still be that of member $2, whom the caller's token names.
const signInAccountSQL = `
	SELECT s.account_id, s.sso FROM sign_ins s
	WHERE s.id = $1 AND s.expires_at > now() AND s.account_id = (SELECT account_id FROM members WHERE id = $2)`

// passwordAccount locks a sign-in that was made with a password, and returns its
// account's id. For one made with single sign-on, it returns ifSSO.
func passwordAccount(ctx context.Context, tx pgx.Tx, scope *Scope, signIn string, ifSSO error) (id string, err error) {
	var sso bool
	err = tx.QueryRow(ctx, signInAccountSQL+` FOR UPDATE`, signIn, scope.Member.ID).Scan(&id, &sso)
	switch {
	case errors.Is(err, pgx.ErrNoRows):
		return "", ErrSignInEnded
	case sso:
		return "", ifSSO
	}
	return id, err
}

// Memberships lists the organizations that a sign-in may be in, oldest membership first.
func (s *Store) Memberships(ctx context.Context, scope *Scope, signIn string) (found []Membership, err error) {
	err = s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			SELECT o.id, o.name, m.id, (SELECT name FROM roles WHERE id = m.role_id)
			FROM (`+signInAccountSQL+`) proof
			JOIN members m ON m.account_id = proof.account_id AND (m.id = $2 OR NOT proof.sso)
			CROSS JOIN LATERAL (SELECT * FROM organizations WHERE num = m.org LIMIT 1) o
			WHERE m.status <> 'deactivated' AND o.status <> 'suspended'
			ORDER BY m.num`, signIn, scope.Member.ID).Query(pg.Collect(&found, pgx.RowToStructByPos[Membership]))
	})
	return found, pg.Failure("list an account's organizations", err)
}

// Switch moves a sign-in to another of its account's organizations, and makes next its
// only unused refresh token. It does not begin a new sign-in, which would let a thief
// with a copied token stay for good. In the same sign-in, the owner's next refresh is a
// reuse, and ends it.
func (s *Store) Switch(ctx context.Context, from *Scope, signIn, organizationID string, next Hash) (to *Scope, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		account, err := passwordAccount(ctx, tx, from, signIn, errSSOSwitch)
		if err != nil {
			return err
		}
		to, err = usableScope(membership(ctx, tx, account, organizationID), errNoSuchMembership)
		if errors.Is(err, errDeactivated) {
			return errNoSuchMembership // errDeactivated would say that the caller's own token is bad
		}
		if err != nil {
			return err
		}
		var b pgx.Batch
		b.Queue(`UPDATE sign_ins SET org = $2, member = $3, switched = true WHERE id = $1`, signIn, to.Org.Num, to.Member.Num)
		b.Queue(`UPDATE refresh_tokens SET used_at = now() WHERE sign_in_id = $1 AND used_at IS NULL`, signIn)
		b.Queue(`INSERT INTO refresh_tokens (hash, org, sign_in_id) VALUES ($1, $2, $3)`, next[:], to.Org.Num, signIn)
		if err := tx.SendBatch(ctx, &b).Close(); err != nil {
			return err
		}
		// Neither organization learns of the other.
		return auditOwn(ctx, tx, to, "auth.login", map[string]string{"method": "switch"})
	})
	return to, pg.Failure("switch organizations", err)
}

// AccountOf returns the account whose password began a sign-in.
func (s *Store) AccountOf(ctx context.Context, scope *Scope, signIn string) (a Account, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		a.ID, err = passwordAccount(ctx, tx, scope, signIn, errNoPassword)
		if err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT email, coalesce(password_hash, '') FROM accounts WHERE id = $1`, a.ID).Scan(&a.Email, &a.PasswordHash)
	})
	return a, pg.Failure("look up an account", err)
}

// holdPassword fails if the password has changed since it was compared, and keeps
// it from changing until tx ends. So a change ends every sign-in made with the old one.
func holdPassword(ctx context.Context, tx pgx.Tx, a Account) error {
	held, err := tx.Exec(ctx, `SELECT FROM accounts WHERE id = $1 AND coalesce(password_hash, '') = $2 FOR SHARE`, a.ID, a.PasswordHash)
	if err == nil && held.RowsAffected() == 0 {
		return errOldPassword
	}
	return err
}

// createOrHoldAccount creates an account that has no ID yet, and for any other calls
// holdPassword. It returns the account's id.
func createOrHoldAccount(ctx context.Context, tx pgx.Tx, a Account) (id string, err error) {
	if a.ID != "" {
		return a.ID, holdPassword(ctx, tx, a)
	}
	err = tx.QueryRow(ctx, `
		INSERT INTO accounts (email, password_hash) VALUES ($1, $2)
		ON CONFLICT DO NOTHING RETURNING id`, a.Email, a.PasswordHash).Scan(&id)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", ErrAccountExists
	}
	return id, err
}

// ChangePassword replaces the password that a has, and ends all its sign-ins but one.
func (s *Store) ChangePassword(ctx context.Context, scope *Scope, signIn string, a Account, newHash string) error {
	return pg.Failure("change a password", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		members, err := setPassword(ctx, tx, a, newHash, signIn)
		if err != nil {
			return err
		}
		for _, m := range members {
			ctx := ctx
			if m.Org.Num != scope.Org.Num {
				ctx = audit.WithAddress(ctx, netip.Addr{}) // where they are is not another organization's business
			}
			if err := auditOwn(ctx, tx, m, "password.change", nil); err != nil {
				return err
			}
		}
		return nil
	}))
}

// ResetPassword is ChangePassword for the operator. It ends every sign-in, and also any
// link to single sign-on, which an intruder may have made. It returns the memberships
// that the new password opens.
func (s *Store) ResetPassword(ctx context.Context, a Account, newHash string) (opens []Membership, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		members, err := setPassword(ctx, tx, a, newHash, "")
		if err != nil {
			return err
		}
		for _, m := range members {
			if m.Usable() == nil {
				opens = append(opens, Membership{OrganizationID: m.Org.ID, OrganizationName: m.Org.Name, UserID: m.Member.ID, Role: m.Member.Role})
			}
			if err := auditAbout(ctx, tx, m, "password.reset", nil); err != nil {
				return err
			}
		}
		_, err = unlink(ctx, tx, a.ID)
		return err
	})
	return opens, pg.Failure("reset a password", err)
}

// setPassword replaces a's password, unless that has changed meanwhile, and ends its
// sign-ins except keptSignIn. It returns the scopes of the account's members.
func setPassword(ctx context.Context, tx pgx.Tx, a Account, newHash, keptSignIn string) ([]*Scope, error) {
	set, err := tx.Exec(ctx, `
		UPDATE accounts SET password_hash = $3 WHERE id = $1 AND coalesce(password_hash, '') = $2`, a.ID, a.PasswordHash, newHash)
	if err != nil {
		return nil, err
	}
	if set.RowsAffected() == 0 {
		return nil, errOldPassword
	}
	if _, err := tx.Exec(ctx, `DELETE FROM sign_ins WHERE account_id = $1 AND id::text <> $2`, a.ID, keptSignIn); err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, tokenScopesSQL+` WHERE m.account_id = $1 ORDER BY m.num`, a.ID) // rows carries the error
	return pgx.CollectRows(rows, scanTokenScope)
}
