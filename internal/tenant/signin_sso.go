package tenant

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/event"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// ssoLifetime is not extended by use, since only a new sign-in asks the provider
// whether the person still belongs.
const ssoLifetime = 12 * time.Hour

// Identity is a person for whom an OpenID provider has vouched. Its text has been validated.
type Identity struct {
	Issuer, Subject string
	// OrganizationID is where the provider's people sign in.
	OrganizationID string
	Name           string
	// Address is an email or a login name that is known to be theirs, or empty.
	Address string
	// ClaimedAddress is what the provider gave, verified or not. It grants nothing.
	ClaimedAddress string
	// Domain is that of the company to which they surely belong, in lower case, or empty.
	Domain string
	// DomainBarred refuses them. NeedsAdminDomain refuses a first sign-in, unless
	// Domain is that of an Admin's email.
	DomainBarred, NeedsAdminDomain bool
	// Roles are the names of the roles that their groups allow. They get the one with the
	// highest level, and with none they are refused.
	Roles []string
	// KeepRole applies Roles to a first sign-in only.
	KeepRole bool
}

var (
	errNoGroup = refusal.New(refusal.Forbidden, "no_role",
		"you are in no group that may use Sluice; ask whoever runs your identity provider")
	errSuperAdminBySSO   = refusal.New(refusal.Forbidden, "password_required", "single sign-on never signs in a SuperAdmin; use your password")
	errNoSSOOrganization = refusal.New(refusal.Forbidden, "sso_misconfigured",
		"the organization that --oidc-organization names does not exist; ask the server's operator")
)

// refusal says why the identity may not sign in, judging only by what the provider said.
// It is nil if nothing there forbids it.
func (id Identity) refusal() *refusal.Error {
	switch {
	case id.DomainBarred:
		return id.domainRefusal()
	case len(id.Roles) == 0:
		return errNoGroup
	}
	return nil
}

func (id Identity) domainRefusal() *refusal.Error {
	reason := "the identity provider confirms no company domain for this account"
	if id.Domain != "" {
		reason = fmt.Sprintf("accounts of %s may not sign in here", id.Domain)
	}
	return refusal.New(refusal.Forbidden, "domain_not_allowed", "%s; use your work account, or ask the server's operator", reason)
}

func (id Identity) foldedClaim() string { return event.FoldName(id.ClaimedAddress) }

const (
	// noteSSOAddressSQL writes only a change, as every write reaches each process's cache.
	noteSSOAddressSQL = `UPDATE members SET sso_address = $3 WHERE org = $1 AND num = $2 AND sso_address IS DISTINCT FROM $3`
	endSSOSignInsSQL  = `DELETE FROM sign_ins WHERE account_id = $1 AND sso`
)

// SignInIdentity starts a sign-in for the account that is linked to an issuer and
// subject, and makes the account and its member if need be. It never looks for an account
// by address, because an address does not prove who has the account.
//
// If the provider's word refuses the person, the transaction still commits, to end the
// sign-ins that they had.
func (s *Store) SignInIdentity(ctx context.Context, id Identity, refreshToken Hash) (scope *Scope, err error) {
	refused := id.refusal()
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		c, p, err := findIdentity(ctx, tx, id)
		if err != nil {
			return err
		}
		if refused != nil {
			return c.turnAway(ctx, p, refused.Code)
		}
		if p == nil {
			id.KeepRole = false
			p, err = c.admit(ctx, id)
		} else {
			err = c.readmit(ctx, p, id)
		}
		if err != nil {
			return err
		}
		if err := c.followGroups(ctx, p, id); err != nil {
			return err
		}
		scope, err = scopeOfMember(ctx, tx, c.org, p.Num)
		if err != nil {
			return err
		}
		if err := scope.Usable(); err != nil {
			return err
		}
		var b pgx.Batch
		b.Queue(noteSSOAddressSQL, c.org, p.Num, id.foldedClaim())
		b.Queue(signInSQL, c.org, p.Num, ssoLifetime, refreshToken[:])
		b.Queue(`UPDATE sign_ins SET sso = true WHERE id = $1`, SignInID(refreshToken))
		if err := tx.SendBatch(ctx, &b).Close(); err != nil {
			return err
		}
		return auditOwn(ctx, tx, scope, "auth.login", map[string]string{"method": "sso", "issuer": id.Issuer})
	})
	if err == nil && refused != nil {
		return nil, refused
	}
	return scope, pg.Failure("sign in through the provider", err)
}

// findIdentity takes the organization's lock, and returns the identity's member or nil.
func findIdentity(ctx context.Context, tx pgx.Tx, id Identity) (c peopleChange, p *person, err error) {
	c.Tx = tx
	err = tx.QueryRow(ctx, `SELECT num FROM organizations WHERE id = $1`, id.OrganizationID).Scan(&c.org)
	if errors.Is(err, pgx.ErrNoRows) {
		return c, nil, errNoSSOOrganization
	}
	if err != nil {
		return c, nil, err
	}
	if _, err := tx.Exec(ctx, peopleLockSQL, c.org); err != nil {
		return c, nil, err
	}
	var memberID string
	err = tx.QueryRow(ctx, `
		SELECT id FROM members
		WHERE org = $1 AND account_id = (SELECT account_id FROM identities WHERE issuer = $2 AND subject = $3)`,
		c.org, id.Issuer, id.Subject).Scan(&memberID)
	if errors.Is(err, pgx.ErrNoRows) {
		return c, nil, nil
	}
	if err != nil {
		return c, nil, err
	}
	p, err = lockPerson(ctx, tx, c.org, memberID)
	return c, p, err
}

// hasPassword reports whether a member's account has one.
func (c peopleChange) hasPassword(ctx context.Context, p *person) (has bool, err error) {
	err = c.QueryRow(ctx, `SELECT password_hash IS NOT NULL FROM accounts WHERE id = $1`, p.account).Scan(&has)
	return has, err
}

// readmit checks an identity that already has a member, and follows a change of its
// address.
func (c peopleChange) readmit(ctx context.Context, p *person, id Identity) error {
	linked, err := c.hasPassword(ctx, p)
	switch {
	case err != nil:
		return err
	case !linked:
		return c.claimAddress(ctx, p, id.Address)
	case p.NeedsPassword():
		return errSuperAdminBySSO // rather than take the role from someone who has another way in
	}
	return nil // their email stays the one that they log in with
}

// turnAway ends the single sign-ons of someone who has left all their groups, or the allowed domains.
func (c peopleChange) turnAway(ctx context.Context, p *person, reason string) error {
	if p == nil {
		return nil
	}
	if _, err := c.Exec(ctx, endSSOSignInsSQL, p.account); err != nil {
		return err
	}
	// They can try as often as they like, and one entry an hour says enough.
	key := sha256.Sum256([]byte("turned away " + p.ID))
	due, err := c.Exec(ctx, `
		INSERT INTO throttles AS t (key, empty_at) VALUES ($1, now() + interval '1 hour')
		ON CONFLICT (key) DO UPDATE SET empty_at = excluded.empty_at WHERE t.empty_at < now()`, key[:])
	if err != nil || due.RowsAffected() == 0 {
		return err
	}
	return audit.Record(ctx, c, audit.Actor{Org: c.org}, userAction("auth.login_failed", p, map[string]string{"method": "sso", "reason": reason}))
}

// checkNewcomer refuses an identity that may not join the organization.
func (c peopleChange) checkNewcomer(ctx context.Context, id Identity) error {
	var adminDomain, wasDeactivated bool
	err := c.QueryRow(ctx, `
		SELECT $2 <> '' AND EXISTS (
		           SELECT FROM members m JOIN roles r ON r.id = m.role_id
		           WHERE m.org = $1 AND m.status = 'active' AND m.account_id IS NOT NULL
		             AND r.org IS NULL AND r.name = ANY($4) AND lower(split_part(m.email, '@', -1)) = $2),
		       EXISTS (SELECT FROM members
		               WHERE org = $1 AND num = (SELECT member FROM aliases WHERE org = $1 AND name = $3) AND status = 'deactivated')`,
		c.org, id.Domain, id.foldedClaim(), []string{adminRole, superAdminRole}).Scan(&adminDomain, &wasDeactivated)
	switch {
	case err != nil:
		return err
	case id.NeedsAdminDomain && !adminDomain:
		return id.domainRefusal()
	case wasDeactivated:
		// A new member would undo the admin's decision. The address may be unverified,
		// which is enough to refuse someone.
		return errDeactivated
	}
	return nil
}

// identityAccountSQL finds or makes the account of an identity.
const identityAccountSQL = `
	WITH account AS (
		INSERT INTO accounts (email)
		SELECT NULL WHERE NOT EXISTS (SELECT FROM identities WHERE issuer = $1 AND subject = $2)
		RETURNING id
	), identity AS (
		INSERT INTO identities (issuer, subject, account_id) SELECT $1, $2, id FROM account
	)
	SELECT id FROM account UNION ALL SELECT account_id FROM identities WHERE issuer = $1 AND subject = $2`

// admit gives an identity its first member. If a member without a login has its address,
// it gets that one, and so the history that agents have sent. Otherwise it gets a new
// one.
func (c peopleChange) admit(ctx context.Context, id Identity) (*person, error) {
	if err := c.checkNewcomer(ctx, id); err != nil {
		return nil, err
	}
	p, err := c.memberWithAddress(ctx, id.Address)
	if err != nil {
		return nil, err
	}
	if p == nil || p.account != "" {
		var memberID string
		err := c.QueryRow(ctx, `
			INSERT INTO members (org, role_id, email, name)
			VALUES ($1, (SELECT id FROM roles WHERE org IS NULL AND name = $2), '', $3) RETURNING id`, c.org, userRole, id.Name).Scan(&memberID)
		if err != nil {
			return nil, err
		}
		p, err = lockPerson(ctx, c, c.org, memberID)
		if err != nil {
			return nil, err
		}
	}
	// A linked account that has left the organization must not come back with its password.
	_, err = c.Exec(ctx, `
		DELETE FROM identities i
		WHERE issuer = $1 AND subject = $2 AND (SELECT password_hash IS NOT NULL FROM accounts WHERE id = i.account_id)`, id.Issuer, id.Subject)
	if err != nil {
		return nil, err
	}
	var account string
	if err := c.QueryRow(ctx, identityAccountSQL, id.Issuer, id.Subject).Scan(&account); err != nil {
		return nil, err
	}
	var b pgx.Batch
	// The provider's name replaces one that is only an address or alias, which nobody chose.
	b.Queue(`
		UPDATE members m SET account_id = $3, status = 'active',
			name = CASE WHEN m.name = $5 OR EXISTS (SELECT FROM aliases WHERE member = m.num AND name = m.name) THEN $4 ELSE m.name END
		WHERE org = $1 AND num = $2`, c.org, p.Num, account, id.Name, id.Address)
	b.Queue(`DELETE FROM invitations WHERE org = $1 AND member = $2`, c.org, p.Num)
	if err := c.SendBatch(ctx, &b).Close(); err != nil {
		return nil, err
	}
	// p.account stays empty: a role that came without a login makes nobody the last Admin.
	details := map[string]string{"issuer": id.Issuer, "subject": id.Subject, "address": id.Address}
	return p, audit.Record(ctx, c, audit.Actor{Org: c.org}, userAction("user.link", p, details))
}

// memberWithAddress finds or makes the member with an address, as an event that names it would.
func (c peopleChange) memberWithAddress(ctx context.Context, address string) (*person, error) {
	if address == "" {
		return nil, nil
	}
	folded := event.FoldName(address)
	_, err := c.Exec(ctx, `
		WITH claimed AS (
			INSERT INTO aliases (org, name, member) VALUES ($1, $2, nextval('members_num_seq'))
			ON CONFLICT DO NOTHING RETURNING member
		)
		INSERT INTO members (org, num, role_id, email, name)
		SELECT $1, member, (SELECT id FROM roles WHERE org IS NULL AND name = $4), `+emailSQL+`, $3 FROM claimed`,
		c.org, folded, address, userRole)
	if err != nil {
		return nil, err
	}
	var id string
	err = c.QueryRow(ctx, `
		SELECT id FROM members WHERE org = $1 AND num = (SELECT member FROM aliases WHERE org = $1 AND name = $2)`, c.org, folded).Scan(&id)
	if err != nil {
		return nil, err
	}
	return lockPerson(ctx, c, c.org, id)
}

// emailSQL is the address $3, unless that is a login name.
const emailSQL = `CASE WHEN $3::text LIKE '_%@_%' THEN $3 ELSE '' END`

// claimAddress adds a changed address to a member's aliases, if nobody has it.
func (c peopleChange) claimAddress(ctx context.Context, p *person, address string) error {
	if address == "" {
		return nil
	}
	claimed, err := c.Exec(ctx, `
		WITH claimed AS (
			INSERT INTO aliases (org, name, member) VALUES ($1, $2, $4) ON CONFLICT DO NOTHING RETURNING member
		)
		UPDATE members SET email = coalesce(nullif(`+emailSQL+`, ''), email)
		WHERE org = $1 AND num = (SELECT member FROM claimed)`, c.org, event.FoldName(address), address, p.Num)
	if err != nil || claimed.RowsAffected() == 0 {
		return err
	}
	return audit.Record(ctx, c, audit.Actor{Org: c.org}, userAction("user.update", p, map[string]string{"address": address, "method": "sso"}))
}

// followGroups gives a member the role that their groups at the provider call for. The
// provider cannot make a SuperAdmin or sign in as one, and cannot take away the last
// Admin.
func (c peopleChange) followGroups(ctx context.Context, p *person, id Identity) error {
	if id.KeepRole {
		if !p.NeedsPassword() {
			return nil
		}
		id.Roles = []string{adminRole}
	}
	roleID, role, err := c.highestRole(ctx, id.Roles)
	if err != nil {
		return err
	}
	asAdmin := *p
	if p.Role == superAdminRole {
		asAdmin.Role = adminRole
	}
	err = c.keepAdmin(ctx, &asAdmin, role)
	if refusal.Is(err) { // they are the last Admin, and stay one
		roleID, role, err = c.highestRole(ctx, []string{adminRole})
	}
	if err != nil || roleID == p.RoleID {
		return err
	}
	if _, err := c.Exec(ctx, `UPDATE members SET role_id = $3 WHERE org = $1 AND num = $2`, c.org, p.Num, roleID); err != nil {
		return err
	}
	return audit.Record(ctx, c, audit.Actor{Org: c.org}, userAction("user.update", p, map[string]string{"role": role, "method": "sso"}))
}

// highestRole picks, of the named roles that single sign-on may give, the one with the
// highest level.
func (c peopleChange) highestRole(ctx context.Context, names []string) (id, name string, err error) {
	err = c.QueryRow(ctx, `
		SELECT id, name FROM roles
		WHERE lower(name) IN (SELECT lower(n) FROM unnest($2::text[]) n) AND (org IS NULL OR org = $1) AND $3 <> ALL(permissions)
		ORDER BY level DESC, name LIMIT 1`, c.org, names, ManageInstallation).Scan(&id, &name)
	if errors.Is(err, pgx.ErrNoRows) {
		err = refusal.New(refusal.Forbidden, "sso_misconfigured",
			"the organization has no role %q that single sign-on may give; ask the server's operator", names[0])
	}
	return id, name, err
}
