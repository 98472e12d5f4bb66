package tenant

import (
	"context"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
)

// MergeUsers moves all that the member formerID has to the member id, and deletes the
// former. The events follow later, as the aggregator rebuilds their history.
func (s *Store) MergeUsers(ctx context.Context, scope *Scope, id, formerID string) (user *User, err error) {
	err = s.changePeople(ctx, scope, ManagePeople, func(ctx context.Context, c peopleChange) (audit.Action, error) {
		kept, err := c.mergeable(ctx, id)
		if err != nil {
			return audit.Action{}, err
		}
		former, err := c.mergeable(ctx, formerID)
		if err != nil {
			return audit.Action{}, err
		}
		if former.Num == kept.Num {
			return audit.Action{}, refusal.BadValue("userId", "%s is the user in the path; name the one who is to disappear", former.ID)
		}
		merged, err := c.merge(ctx, kept, former)
		if err != nil {
			return audit.Action{}, err
		}
		user, err = c.changedUser(ctx, id)
		return merged, err
	})
	return user, err
}

// merge merges former into kept. The caller has checked that the actor may.
func (c peopleChange) merge(ctx context.Context, kept, former *person) (audit.Action, error) {
	if err := c.keepAdmin(ctx, former, ""); err != nil {
		return audit.Action{}, err
	}
	if err := mergeHistory(ctx, c, c.org, former.Num, kept.Num); err != nil {
		return audit.Action{}, err
	}
	details := map[string]string{"formerId": former.ID, "formerEmail": former.Email, "formerName": former.Name}
	return userAction("user.merge", kept, details), c.absorb(ctx, kept, former)
}

// mergeable locks a member whom the actor may both change and read.
func (c peopleChange) mergeable(ctx context.Context, id string) (*person, error) {
	p, err := c.manageable(ctx, id)
	if err != nil {
		return nil, err
	}
	return p, c.mayRead(ctx, p)
}

// moveSQL gives member $3 what is member $2's. Where both have a device with one
// fingerprint, both devices stay, since events name them, and $3's keeps it.
// Where both are in a team, $3's place there stands.
var moveSQL = []string{
	`UPDATE aliases SET member = $3 WHERE org = $1 AND member = $2`,
	`INSERT INTO aliases (org, name, member) SELECT org, id, $3 FROM members WHERE org = $1 AND num = $2
	 ON CONFLICT (org, name) DO UPDATE SET member = excluded.member`,
	`UPDATE devices d
	 SET member = $3,
	     fingerprint = CASE WHEN NOT EXISTS (
	         SELECT FROM devices k WHERE k.member = $3 AND k.project = d.project AND k.fingerprint = d.fingerprint
	     ) THEN fingerprint END
	 WHERE org = $1 AND member = $2`,
	`UPDATE keys SET member = $3 WHERE org = $1 AND member = $2`,
	`UPDATE invitations SET inviter = $3 WHERE org = $1 AND inviter = $2`,
	`INSERT INTO team_members (org, team, member, manager)
	 SELECT org, team, $3, manager FROM team_members WHERE org = $1 AND member = $2
	 ON CONFLICT DO NOTHING`,
}

// absorb moves everything but history. A deactivated member's login and keys are
// not moved, or merging would put them back in service.
func (c peopleChange) absorb(ctx context.Context, kept, former *person) error {
	var b pgx.Batch
	if former.Status == deactivated {
		b.Queue(revokeDeviceKeysSQL, c.org, former.Num)
	}
	loginMoves := kept.account == "" && former.account != "" && former.Status != deactivated
	if loginMoves {
		b.Queue(`UPDATE members SET sso_address = (SELECT sso_address FROM members WHERE org = $1 AND num = $2) WHERE org = $1 AND num = $3`,
			c.org, former.Num, kept.Num)
	} else {
		// former loses their login but has seen their invitations' tokens, which would
		// otherwise pass to kept and be judged by kept's role.
		b.Queue(`DELETE FROM invitations WHERE org = $1 AND inviter = $2`, c.org, former.Num)
	}
	for _, sql := range moveSQL {
		b.Queue(sql, c.org, former.Num, kept.Num)
	}
	b.Queue(`DELETE FROM members WHERE org = $1 AND num = $2`, c.org, former.Num)
	b.Queue(`UPDATE members SET email = $3 WHERE org = $1 AND num = $2 AND email = ''`, c.org, kept.Num, former.Email)
	if loginMoves {
		// The role comes along, so that no login changes its role by a merge.
		b.Queue(`
			UPDATE members SET account_id = $3, role_id = $4, status = CASE status WHEN 'invited' THEN 'active' ELSE status END
			WHERE org = $1 AND num = $2`, c.org, kept.Num, former.account, former.RoleID)
		b.Queue(`DELETE FROM invitations WHERE org = $1 AND member = $2`, c.org, kept.Num)
	}
	// An invitation to kept would open former's history too, and its inviter has seen the
	// token. It stays only if the inviter is the actor, or may read everyone.
	b.Queue(`
		DELETE FROM invitations i USING members m JOIN roles r ON r.id = m.role_id
		WHERE i.org = $1 AND i.member = $2 AND m.org = $1 AND m.num = i.inviter
		  AND m.num <> $3 AND $4 <> ALL(r.permissions)`, c.org, kept.Num, c.actor.Num, ReadEveryone)
	return c.SendBatch(ctx, &b).Close()
}
