package tenant

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/event"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

const invitationLifetime = 7 * 24 * time.Hour

// Invitee is someone to invite. Name and Role default to those of the member who
// has the address, and for a new member to the address and User.
type Invitee struct {
	Email string `json:"email"`
	Name  string `json:"name"`
	// Role is a role's name in any letter case, or its id.
	Role string `json:"role"`
}

// Invite invites the member with that address, who is created if need be. The token
// replaces any earlier one of theirs. i's text has been validated. Invite does not look
// at accounts, so its answer reveals nothing of other organizations.
func (s *Store) Invite(ctx context.Context, scope *Scope, i Invitee, token Hash) (user *User, err error) {
	err = s.changePeople(ctx, scope, ManagePeople, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		p, err := c.invitee(ctx, i.Email)
		if err != nil {
			return audit.Action{}, err
		}
		role, err := c.grantable(ctx, cmp.Or(i.Role, p.RoleID))
		if err != nil {
			return audit.Action{}, err
		}
		name := cmp.Or(i.Name, p.Name)
		var b pgx.Batch
		if p.Status == deactivated {
			// The invitation is for a person. It must not put their old devices back to work.
			b.Queue(revokeDeviceKeysSQL, c.org, p.Num)
		}
		b.Queue(`UPDATE members SET email = $3, name = $4, role_id = $5, status = 'invited' WHERE org = $1 AND num = $2`,
			c.org, p.Num, i.Email, name, role.ID)
		b.Queue(`
			INSERT INTO invitations (org, member, inviter, hash, expires_at) VALUES ($1, $2, $3, $4, now() + $5::interval)
			ON CONFLICT (org, member) DO UPDATE SET inviter = excluded.inviter, hash = excluded.hash, expires_at = excluded.expires_at`,
			c.org, p.Num, c.actor.Num, token[:], invitationLifetime)
		if err := c.SendBatch(ctx, &b).Close(); err != nil {
			return audit.Action{}, err
		}
		user, err = c.changedUser(ctx, p.ID)
		return userAction("user.invite", p, map[string]string{"email": i.Email, "name": name, "role": role.Name}), err
	})
	return user, err
}

// newInviteeSQL claims the address first, as enrolling does, so that an event
// which names it at the same moment finds the same member.
const newInviteeSQL = `
	WITH claimed AS (
		INSERT INTO aliases (org, name, member) VALUES ($1, $2, nextval('members_num_seq'))
		ON CONFLICT DO NOTHING RETURNING member
	)
	INSERT INTO members (org, num, role_id, email, name, status)
	SELECT $1, member, (SELECT id FROM roles WHERE org IS NULL AND name = $4), $3, $3, 'invited' FROM claimed`

// invitee finds or makes the member with that address, if the actor may invite them.
func (c peopleChange) invitee(ctx context.Context, email string) (*person, error) {
	made, err := c.Exec(ctx, newInviteeSQL, c.org, event.FoldName(email), email, userRole)
	if err != nil {
		return nil, err
	}
	id, err := c.named(ctx, event.FoldName(email))
	if err != nil {
		return nil, err
	}
	if made.RowsAffected() == 1 {
		return lockPerson(ctx, c, c.org, id)
	}
	p, err := c.manageable(ctx, id)
	if err != nil {
		return nil, err
	}
	if p.account != "" {
		return nil, refusal.New(refusal.Conflict, "already_member",
			"%q is user %s, who has a login; edit them with PATCH /api/users/%[2]s", email, p.ID)
	}
	// Renewing an invitation of one's own hands over nothing new.
	var renews bool
	err = c.QueryRow(ctx, `SELECT EXISTS (SELECT FROM invitations WHERE org = $1 AND member = $2 AND inviter = $3)`,
		c.org, p.Num, c.actor.Num).Scan(&renews)
	if err != nil || renews {
		return p, err
	}
	return p, c.mayRead(ctx, p)
}

var (
	errInviteToken = refusal.New(refusal.Unauthenticated, "invalid_invite_token",
		"inviteToken is unknown, expired, withdrawn or already used; ask for a new invitation")
	errInviterLeft = refusal.New(refusal.Unauthenticated, "invalid_invite_token",
		"whoever made this invitation may no longer grant its role; ask for a new invitation")
	errJoinedTwice = refusal.New(refusal.Conflict, "already_member",
		"this account is already a member of the organization; log in, and ask an admin to merge the two users")
)

// Invitation is an invitation that has not expired.
type Invitation struct {
	// Email is the address whose account it admits.
	Email string

	org                 uint32
	memberID, inviterID string
	token               Hash
}

// Invitation finds the invitation with that token, in any organization, or refuses the token.
func (s *Store) Invitation(ctx context.Context, token Hash) (*Invitation, error) {
	i := &Invitation{token: token}
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			SELECT m.email, i.org, m.id, inviter.id
			FROM invitations i
			JOIN members m ON m.org = i.org AND m.num = i.member
			JOIN members inviter ON inviter.org = i.org AND inviter.num = i.inviter
			WHERE i.hash = $1 AND i.expires_at > now()`, token[:],
		).QueryRow(pg.Scan(&i.Email, &i.org, &i.memberID, &i.inviterID))
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, errInviteToken
	}
	return i, pg.Failure("look up an invitation", err)
}

// InvitingOrganization names the organization to which an invitation admits.
func (s *Store) InvitingOrganization(ctx context.Context, i *Invitation) (string, error) {
	orgs, err := s.OrgsByNum(ctx, []uint32{i.org})
	if err != nil {
		return "", err
	}
	if orgs[i.org] == nil {
		return "", errInviteToken
	}
	return orgs[i.org].Name, nil
}

// Accept uses up an invitation, makes the account its member's login, and signs them in.
// An account without an ID is created. The password of any other must have been checked.
func (s *Store) Accept(ctx context.Context, i *Invitation, account Account, refreshToken Hash) (scope *Scope, err error) {
	err = s.DB.Transact(ctx, pg.AllOrgs, func(ctx context.Context, tx pgx.Tx) error {
		p, err := useInvitation(ctx, tx, i)
		if err != nil {
			return err
		}
		if err := attachAccount(ctx, tx, i.org, p, account); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, tokenScopesSQL+` WHERE m.id = $1`, p.ID) // rows carries the error
		scope, err = usableScope(rows, errInviteToken)
		if err != nil {
			return err
		}
		if err := beginSignIn(ctx, tx, scope, refreshToken); err != nil {
			return err
		}
		return audit.Record(ctx, tx, scope.Actor(), userAction("user.accept", p, map[string]string{"role": p.Role}))
	})
	return scope, pg.Failure("accept an invitation", err)
}

// useInvitation deletes an invitation, and returns the invited member. The inviter has
// seen the token and could be the one who uses it, so it is refused if it would grant
// more than the inviter holds today.
func useInvitation(ctx context.Context, tx pgx.Tx, i *Invitation) (*person, error) {
	if _, err := tx.Exec(ctx, peopleLockSQL, i.org); err != nil {
		return nil, err
	}
	used, err := tx.Exec(ctx, `DELETE FROM invitations WHERE hash = $1`, i.token[:])
	if err != nil {
		return nil, err
	}
	if used.RowsAffected() == 0 {
		return nil, errInviteToken
	}
	p, err := lockPerson(ctx, tx, i.org, i.memberID)
	if err != nil {
		return nil, err
	}
	if p.account != "" {
		return nil, errInviteToken
	}
	inviter, err := lockPerson(ctx, tx, i.org, i.inviterID)
	if err != nil {
		return nil, err
	}
	if inviter.Status == deactivated || !inviter.Can(ManagePeople) || inviter.authority().covers(p.authority(), "") != nil {
		return nil, errInviterLeft
	}
	return p, nil
}

// attachAccount gives an invited member their login.
func attachAccount(ctx context.Context, tx pgx.Tx, org uint32, p *person, account Account) error {
	accountID, err := createOrHoldAccount(ctx, tx, account)
	if err != nil {
		return err
	}
	joined, err := tx.Exec(ctx, `
		UPDATE members SET account_id = $3, status = 'active'
		WHERE org = $1 AND num = $2 AND NOT EXISTS (SELECT FROM members WHERE org = $1 AND account_id = $3)`, org, p.Num, accountID)
	if err == nil && joined.RowsAffected() == 0 {
		return errJoinedTwice
	}
	return err
}
