package tenant

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Linking lets an identity at the provider sign in as a member who has a password. An
// address proves nothing, so linking takes both proofs within one sign-in. First the
// provider vouches for the identity, which is kept as an offer. Then the person sees who
// that is, and confirms it with their password.
//
// The identity may already have a member of its own, from an earlier single sign-on. That
// member is called the twin, and linking merges it into the one with the password.

// offerLifetime is how long the person has to confirm.
const offerLifetime = 15 * time.Minute

var (
	errLinkBySSO = refusal.New(refusal.Forbidden, "single_sign_on",
		"you signed in with single sign-on; sign in with your password to change how the two are linked")
	errLinkElsewhere = refusal.New(refusal.Forbidden, "forbidden", "single sign-on belongs to another organization; switch to that one first")
	errNoOffer       = refusal.New(refusal.Conflict, "link_expired",
		"the identity provider's answer has expired or been replaced; begin linking again")
	errLinkedToAnother = refusal.New(refusal.Conflict, "already_linked",
		"that person at the identity provider is linked to another password account; unlink it there first")
	errTwinDeactivated = refusal.New(refusal.Conflict, "member_deactivated",
		"that person at the identity provider is a deactivated member here; ask an admin to reactivate them first")
)

// LinkOffer is an identity that waits to be linked.
type LinkOffer struct {
	Identity
	// Twin is the other member that the identity signs in as so far, or nil.
	Twin *Member
}

// pendingLink is a link that has been checked, under the organization's lock. The
// change's actor is the member with the password.
type pendingLink struct {
	peopleChange
	identity Identity
	twin     *person
}

// checkLink gives the reason why the caller may not link an identity, if there is one.
func checkLink(ctx context.Context, tx pgx.Tx, scope *Scope, signIn string, id Identity) (l pendingLink, err error) {
	if refused := id.refusal(); refused != nil {
		return l, refused
	}
	l.identity = id
	l.peopleChange, l.twin, err = findIdentity(ctx, tx, id)
	if err != nil {
		return l, err
	}
	if l.org != scope.Org.Num {
		return l, errLinkElsewhere
	}
	// Deactivating ends a member's sign-ins, so this also shows that they are active.
	if _, err := passwordAccount(ctx, tx, scope, signIn, errLinkBySSO); err != nil {
		return l, err
	}
	l.actor, err = lockPerson(ctx, tx, l.org, scope.Member.ID)
	if err != nil {
		return l, err
	}
	if l.twin == nil || l.twin.Num == l.actor.Num {
		l.twin = nil
		return l, nil
	}
	if l.twin.Status == deactivated {
		return l, errTwinDeactivated
	}
	taken, err := l.hasPassword(ctx, l.twin)
	if taken {
		return l, errLinkedToAnother
	}
	return l, err
}

// OfferLink keeps an identity for the caller to confirm, in place of any other.
func (s *Store) OfferLink(ctx context.Context, scope *Scope, signIn string, id Identity) error {
	return pg.Failure("offer a link", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		if _, err := checkLink(ctx, tx, scope, signIn, id); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `UPDATE sign_ins SET offered_identity = $2, offered_at = now() WHERE id = $1`, signIn, id)
		return err
	}))
}

// offeredLink checks a sign-in's offer again, since the members may have changed.
func offeredLink(ctx context.Context, tx pgx.Tx, scope *Scope, signIn string) (pendingLink, error) {
	var id Identity
	err := tx.QueryRow(ctx, `SELECT offered_identity FROM sign_ins WHERE id = $1 AND offered_at > now() - $2::interval`, signIn, offerLifetime).Scan(&id)
	if errors.Is(err, pgx.ErrNoRows) {
		return pendingLink{}, errNoOffer
	}
	if err != nil {
		return pendingLink{}, err
	}
	return checkLink(ctx, tx, scope, signIn, id)
}

// LinkOffer returns what waits for the caller to confirm.
func (s *Store) LinkOffer(ctx context.Context, scope *Scope, signIn string) (offer LinkOffer, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		l, err := offeredLink(ctx, tx, scope, signIn)
		offer.Identity = l.identity
		if l.twin != nil {
			offer.Twin = &l.twin.Member
		}
		return err
	})
	return offer, pg.Failure("look up an offered link", err)
}

// Link gives the offered identity to an account whose password was given. subject
// is the one that the caller was shown.
func (s *Store) Link(ctx context.Context, scope *Scope, signIn string, a Account, subject string) error {
	return pg.Failure("link single sign-on", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		// The organization's lock comes before an account's, as when joining or erasing.
		if _, err := tx.Exec(ctx, peopleLockSQL, scope.Org.Num); err != nil {
			return err
		}
		if err := holdPassword(ctx, tx, a); err != nil {
			return err
		}
		l, err := offeredLink(ctx, tx, scope, signIn)
		if err != nil {
			return err
		}
		id := l.identity
		if id.Subject != subject {
			return errNoOffer
		}
		if _, err := unlink(ctx, tx, a.ID); err != nil {
			return err
		}
		var b pgx.Batch
		b.Queue(`
			INSERT INTO identities (issuer, subject, account_id) VALUES ($1, $2, $3)
			ON CONFLICT (issuer, subject) DO UPDATE SET account_id = excluded.account_id`, id.Issuer, id.Subject, a.ID)
		b.Queue(noteSSOAddressSQL, l.org, l.actor.Num, id.foldedClaim())
		b.Queue(`UPDATE sign_ins SET offered_identity = NULL, offered_at = NULL WHERE id = $1`, signIn)
		if err := tx.SendBatch(ctx, &b).Close(); err != nil {
			return err
		}
		details := map[string]string{"issuer": id.Issuer, "subject": id.Subject, "address": id.Address, "method": "password"}
		if err := auditOwn(ctx, tx, scope, "user.link", details); err != nil {
			return err
		}
		if l.twin == nil {
			return nil
		}
		merged, err := l.absorbTwin(ctx)
		if err != nil {
			return err
		}
		return audit.Record(ctx, tx, scope.Actor(), merged)
	}))
}

// absorbTwin merges the twin into the actor, who has proved to be both.
func (l pendingLink) absorbTwin(ctx context.Context) (audit.Action, error) {
	// The twin's higher role is kept only where Admins give the roles. One that came from
	// a group may be out of date, and the next single sign-on sets it anyway.
	withRole := l.actor
	if l.identity.KeepRole && l.twin.Level > l.actor.Level && l.twin.Role != superAdminRole {
		withRole = l.twin
	}
	var b pgx.Batch
	b.Queue(`UPDATE members SET role_id = $3 WHERE org = $1 AND num = $2`, l.org, l.actor.Num, withRole.RoleID)
	for _, p := range []*person{l.actor, l.twin} {
		// One's role and the other's place in a team must not add up to reading that team.
		if withRole.Can(ReadTeams) && !withRole.Can(ReadEveryone) && !p.Can(ReadTeams) {
			b.Queue(`UPDATE team_members SET manager = false WHERE org = $1 AND member = $2`, l.org, p.Num)
		}
	}
	if err := l.SendBatch(ctx, &b).Close(); err != nil {
		return audit.Action{}, err
	}
	merged, err := l.merge(ctx, l.actor, l.twin)
	if err != nil {
		return audit.Action{}, err
	}
	noteEdit(merged.Details, "role", l.actor.Role, withRole.Role)
	_, err = l.Exec(ctx, `DELETE FROM accounts a WHERE id = $1 AND NOT EXISTS (SELECT FROM members WHERE account_id = a.id)`, l.twin.account)
	return merged, err
}

// Unlink takes single sign-on from the account whose password began a sign-in.
func (s *Store) Unlink(ctx context.Context, scope *Scope, signIn string) error {
	return pg.Failure("unlink single sign-on", s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, peopleLockSQL, scope.Org.Num); err != nil {
			return err
		}
		account, err := passwordAccount(ctx, tx, scope, signIn, errLinkBySSO)
		if err != nil {
			return err
		}
		linked, err := unlink(ctx, tx, account)
		if err != nil || !linked {
			return err
		}
		return auditOwn(ctx, tx, scope, "user.unlink", nil)
	}))
}

// unlink ends an account's single sign-on, and reports whether it had any.
func unlink(ctx context.Context, tx pgx.Tx, accountID string) (linked bool, err error) {
	var b pgx.Batch
	b.Queue(`SELECT EXISTS (SELECT FROM identities WHERE account_id = $1)`, accountID).
		QueryRow(pg.Scan(&linked))
	b.Queue(`DELETE FROM identities WHERE account_id = $1`, accountID)
	b.Queue(`UPDATE members SET sso_address = NULL WHERE account_id = $1 AND sso_address IS NOT NULL`, accountID)
	b.Queue(endSSOSignInsSQL, accountID)
	err = tx.SendBatch(ctx, &b).Close()
	return linked && err == nil, err
}
