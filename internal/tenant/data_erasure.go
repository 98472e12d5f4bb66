package tenant

import (
	"context"
	"encoding/json"
	"net/netip"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/job"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// An erasure has two halves. The request does what must hold at once, such as ending the
// credentials, and queues a job in the same transaction. The job, which package lifecycle
// runs, deletes the events and summaries, and calls Erase for what is left in Postgres. A
// job may start again from its beginning, so each of its steps can be repeated.

// ErasureVersion is the version of the format in which an Erasure is stored.
const ErasureVersion = 1

// What an Erasure takes away.
const (
	OfUser         = "user"
	OfProject      = "project"
	OfOrganization = "organization"
	OfEvents       = "events"
)

// Erasure is the input of a job of the kind job.KindErasure. Once that has completed, only Version,
// What and the dates remain.
type Erasure struct {
	Version int    `json:"version"`
	What    string `json:"what"`
	Org     uint32 `json:"org,omitempty"`
	Project uint32 `json:"project,omitempty"`
	// Users and IDs are a member's, and those of all who were merged into them.
	Users []uint32 `json:"users,omitempty"`
	IDs   []string `json:"ids,omitempty"`

	// The rest is for OfEvents. From and To are dates, both included, which run from
	// the Unix second Start to before End.
	Device string `json:"device,omitempty"`
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
	Start  uint32 `json:"start,omitempty"`
	End    uint32 `json:"end,omitempty"`
}

// formerIDsSQL returns the numbers and the ids of member $2 and of all who were merged
// into them. A merged member's id is kept as an alias.
const formerIDsSQL = `
	SELECT $2::integer || ARRAY(SELECT former FROM merged_members WHERE org = $1 AND member = $2),
	       ARRAY(SELECT id::text FROM members WHERE org = $1 AND num = $2
	             UNION SELECT name FROM aliases a WHERE member = $2 AND name ~ '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$'
	                   AND NOT EXISTS (SELECT FROM members m WHERE m.org = $1 AND m.id::text = a.name))`

// EraseUser deletes a member at once, with their devices, keys and sign-ins, and
// their account unless it belongs elsewhere too. The job deletes the rest.
func (s *Store) EraseUser(ctx context.Context, scope *Scope, id string) (j job.Job, err error) {
	err = s.changePeople(ctx, scope, ManageData, func(ctx context.Context, c peopleChange) (a audit.Action, err error) {
		p, err := c.manageable(ctx, id)
		if err != nil {
			return a, err
		}
		if err := c.keepAdmin(ctx, p, ""); err != nil {
			return a, err
		}
		e := Erasure{What: OfUser, Org: c.org}
		if err := c.QueryRow(ctx, formerIDsSQL, c.org, p.Num).Scan(&e.Users, &e.IDs); err != nil {
			return a, err
		}
		if _, err := c.Exec(ctx, rememberErasedSQL, c.org, p.Num, e.IDs); err != nil {
			return a, err
		}
		if _, err := c.Exec(ctx, `DELETE FROM rebuilds WHERE org = $1 AND member = ANY($2::bigint[])`, c.org, e.Users); err != nil {
			return a, err
		}
		if err := deleteMembers(ctx, c, c.org, p.Num); err != nil {
			return a, err
		}
		j, a, err = queueErasure(ctx, c, c.org, e)
		a.Name = "user.erase"
		return a, err
	})
	return j, err
}

// deleteMembers deletes one member, or with 0 all of the organization's, and those of
// their accounts that then belong nowhere. It also finds accounts by alias, because a
// merge may have left one behind without a member.
//
// Accounts belong to no organization, so it widens the transaction to all of them, and
// narrows it again at the end.
func deleteMembers(ctx context.Context, tx pgx.Tx, org, member uint32) error {
	var allOrgsBefore string
	var accounts []string
	var b pgx.Batch
	b.Queue(`SELECT current_setting('sluice.all_orgs')`).QueryRow(pg.Scan(&allOrgsBefore))
	b.Queue(`SELECT set_config('sluice.all_orgs', 'on', true)`)
	// The lock keeps one from joining another organization meanwhile.
	b.Queue(`
		SELECT id::text FROM accounts
		WHERE id = ANY(ARRAY(SELECT account_id FROM members WHERE org = $1 AND $2 IN (0, num)))
		   OR email = ANY(ARRAY(SELECT name COLLATE "default" FROM aliases WHERE org = $1 AND $2 IN (0, member)))
		ORDER BY id FOR UPDATE`, org, member).Query(pg.Collect(&accounts, pgx.RowTo[string]))
	b.Queue(`DELETE FROM members WHERE org = $1 AND $2 IN (0, num)`, org, member)
	if err := tx.SendBatch(ctx, &b).Close(); err != nil {
		return err
	}
	b = pgx.Batch{}
	b.Queue(`DELETE FROM accounts a WHERE id = ANY($1::uuid[]) AND NOT EXISTS (SELECT FROM members WHERE account_id = a.id)`, accounts)
	b.Queue(`SELECT set_config('sluice.all_orgs', $1, true)`, allOrgsBefore)
	return tx.SendBatch(ctx, &b).Close()
}

// DeleteEvents queues the deletion of a device's events, or else those of the
// member with that id. e has the range, and maybe a project.
func (s *Store) DeleteEvents(ctx context.Context, scope *Scope, userID string, device *DeviceInfo, e Erasure) (j job.Job, err error) {
	err = s.changePeople(ctx, scope, ManageData, func(ctx context.Context, c peopleChange) (a audit.Action, err error) {
		e.What = OfEvents
		e.Org = c.org
		if device != nil {
			e.Device = device.ID
			if device.UserID != nil {
				userID = *device.UserID
			}
		}
		if userID != "" {
			p, err := c.manageable(ctx, userID)
			if err != nil {
				return a, err
			}
			userID = p.ID
			if device == nil {
				if err := c.QueryRow(ctx, formerIDsSQL, c.org, p.Num).Scan(&e.Users, new([]string)); err != nil {
					return a, err
				}
			}
		}
		j, a, err = queueErasure(ctx, c, c.org, e)
		if err != nil {
			return a, err
		}
		a.Name = "events.delete"
		a.Subject = userID
		a.Details["from"] = e.From
		a.Details["to"] = e.To
		if device != nil {
			a.Details["deviceId"] = device.ID
		} else {
			a.Details["userId"] = userID
		}
		return a, nil
	})
	return j, err
}

var (
	errDefaultProject       = refusal.New(refusal.Conflict, "default_project", "the default project cannot be deleted, as tokens send to it")
	errProjectDeleting      = refusal.New(refusal.Conflict, "being_deleted", "this project is being deleted, so it takes no new key")
	errOrganizationDeleting = refusal.New(refusal.Conflict, "being_deleted",
		"this organization is being deleted, which cannot be undone, so it cannot be restored or changed")
)

// unfinishedErasureSQL selects the jobs that have yet to delete what their input names.
const unfinishedErasureSQL = `SELECT FROM jobs WHERE kind = '` + job.KindErasure + `' AND finished_at IS NULL`

// refuseDeletedProject refuses a project whose deletion has been queued.
func refuseDeletedProject(ctx context.Context, tx pgx.Tx, project uint32) error {
	var deleting bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (`+unfinishedErasureSQL+` AND input ->> 'what' = $1 AND (input -> 'project')::bigint = $2)`,
		OfProject, project).Scan(&deleting)
	if err == nil && deleting {
		return errProjectDeleting
	}
	return err
}

// DeleteProject queues the deletion of a project, with its keys, devices and events.
func (s *Store) DeleteProject(ctx context.Context, scope *Scope, id string) (j job.Job, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (a audit.Action, err error) {
		type project struct {
			ID, Name  string
			Num       uint32
			IsDefault bool
		}
		p, err := pg.OneRow[project](ctx, tx, notFound("project"),
			`SELECT id, name, num, is_default FROM projects WHERE org = $1 AND id = $2`, scope.Org.Num, pg.UUIDOrNull(id))
		if err != nil {
			return a, err
		}
		if p.IsDefault {
			return a, errDefaultProject
		}
		// Its devices' keys may be too many for a request, so the job deletes those.
		_, err = tx.Exec(ctx, `UPDATE keys SET revoked_at = now() WHERE org = $1 AND project = $2 AND scope <> 'device' AND revoked_at IS NULL`,
			scope.Org.Num, p.Num)
		if err != nil {
			return a, err
		}
		j, _, err = queueErasure(ctx, tx, scope.Org.Num, Erasure{What: OfProject, Org: scope.Org.Num, Project: p.Num})
		return audit.Action{Name: "project.delete", EntityType: "project", EntityID: p.ID, Details: map[string]string{"name": p.Name, "jobId": j.ID}}, err
	})
	return j, err
}

// DeleteOrganization suspends an organization at once, and queues its deletion. It
// is the caller's own, unless they are a SuperAdmin.
func (s *Store) DeleteOrganization(ctx context.Context, by *Scope, id string) (j job.Job, err error) {
	err = s.changeInstallation(ctx, by, func(ctx context.Context, tx pgx.Tx) (a audit.Action, err error) {
		o, err := pg.OneRow[Organization](ctx, tx, errNoOrganization, lockOrganizationSQL, pg.UUIDOrNull(id))
		if err != nil {
			return a, err
		}
		if err := refuseOperators(ctx, tx, o.Num); err != nil {
			return a, err
		}
		if _, err := tx.Exec(ctx, `UPDATE organizations SET status = 'suspended' WHERE num = $1`, o.Num); err != nil {
			return a, err
		}
		j, _, err = queueErasure(ctx, tx, 0, Erasure{What: OfOrganization, Org: o.Num})
		if err != nil {
			return a, err
		}
		a = audit.Action{Name: "organization.delete", EntityType: "organization", EntityID: o.ID, Details: map[string]string{"jobId": j.ID}}
		other := a
		other.EntityType = audit.OtherOrganization
		if o.Num != by.Org.Num {
			return other, nil
		}
		// Nobody will be left to read its own log, so the SuperAdmins' logs get an entry too.
		return a, audit.RecordForInstallation(audit.WithAddress(ctx, netip.Addr{}), tx, other)
	})
	return j, err
}

// Erase deletes what Postgres still holds of a user, a project or an organization.
// Entries of the audit log stay, without their details. It may be repeated.
func (s *Store) Erase(ctx context.Context, e Erasure) error {
	return pg.Failure("erase in Postgres", s.DB.TransactLong(ctx, pg.OneOrg(e.Org), func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		switch e.What {
		case OfUser:
			b.Queue(`DELETE FROM audit_details WHERE org = $1 AND (member_id = ANY($2::uuid[]) OR subject_id = ANY($2::uuid[]))`, e.Org, e.IDs)
		case OfProject:
			b.Queue(`DELETE FROM projects WHERE org = $1 AND num = $2`, e.Org, e.Project)
		case OfOrganization:
			if err := deleteMembers(ctx, tx, e.Org, 0); err != nil {
				return err
			}
			b.Queue(`DELETE FROM organizations WHERE num = $1`, e.Org)
			b.Queue(`DELETE FROM jobs WHERE org = $1`, e.Org)
			b.Queue(`DELETE FROM audit_details WHERE org = $1`, e.Org)
		}
		return tx.SendBatch(ctx, &b).Close()
	}))
}

// EraseDevices erases the devices that an erased member's events named, but that were not
// listed as theirs. A device that is listed as someone else's stays.
func (s *Store) EraseDevices(ctx context.Context, org uint32, ids []string, at time.Time) error {
	return pg.Failure("erase devices", s.DB.TransactLong(ctx, pg.OneOrg(org), func(ctx context.Context, tx pgx.Tx) error {
		var b pgx.Batch
		b.Queue(`
			INSERT INTO erased_names AS e (org, hash, at)
			SELECT num, name_hash(erasure_key, 'device', device), $3 FROM organizations, unnest($2::text[]) AS named (device) WHERE num = $1
			ON CONFLICT (org, hash) DO UPDATE SET at = greatest(e.at, excluded.at)`, org, ids, at)
		b.Queue(`DELETE FROM devices WHERE org = $1 AND id = ANY($2) AND member IS NULL`, org, ids)
		return tx.SendBatch(ctx, &b).Close()
	}))
}

// queueErasure returns the job, and the action that tells of it.
func queueErasure(ctx context.Context, tx pgx.Tx, org uint32, e Erasure) (job.Job, audit.Action, error) {
	e.Version = ErasureVersion
	input, err := json.Marshal(e)
	if err != nil {
		return job.Job{}, audit.Action{}, err
	}
	j, err := job.Enqueue(ctx, tx, org, job.KindErasure, input, 0)
	return j, audit.Action{EntityType: "job", EntityID: j.ID, Details: map[string]string{}}, err
}
