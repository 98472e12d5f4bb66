package lifecycle

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"sluice/internal/event/wire"
	"sluice/internal/job"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
)

// erase is the job that deletes a user, a project, an organization or a range of events.
func (k *keeper) erase(ctx context.Context, a *job.Attempt) error {
	var e tenant.Erasure
	if err := json.Unmarshal(a.Input, &e); err != nil {
		return err
	}
	if e.Version != tenant.ErasureVersion {
		return fmt.Errorf("the erasure is of version %d, but this sluice knows only %d", e.Version, tenant.ErasureVersion)
	}
	var err error
	if e.What == tenant.OfEvents {
		err = k.deleteEvents(ctx, a, e)
	} else {
		err = k.eraseOwners(ctx, a, e)
	}
	if err != nil {
		return err
	}
	// The job's own record must not go on naming who was erased.
	a.Input, err = json.Marshal(tenant.Erasure{Version: e.Version, What: e.What, From: e.From, To: e.To})
	if err != nil {
		return err
	}
	return auditCompletion(a, map[string]string{"what": e.What})
}

// eraseOwners deletes all that belongs to a user, a project or an organization: an owner,
// in the warehouse's word.
//
// It shuts each way in before it deletes what came that way. Postgres forgets the owner,
// so that ingest takes no more of their events. Then the processors drop those that are
// still on their way. Only then are the tables purged, and last the exports that were
// made from them.
func (k *keeper) eraseOwners(ctx context.Context, a *job.Attempt, e tenant.Erasure) error {
	owners := []warehouse.Owner{{Org: e.Org, Project: e.Project}}
	if e.What == tenant.OfUser {
		owners = nil
		for _, user := range e.Users {
			owners = append(owners, warehouse.Owner{Org: e.Org, User: user})
		}
	}
	lastHeard := a.CreatedAt
	return runSteps(ctx, a,
		simpleStep("Deleting records in Postgres", func(ctx context.Context) error { return k.Store.Erase(ctx, e) }),
		simpleStep(awaitingStream, func(ctx context.Context) (err error) {
			lastHeard, err = k.barNames(ctx, e, a.CreatedAt)
			return err
		}),
		// From here on, no processor stores another of their rows.
		k.awaitStream(owners...),
		step{name: "Deleting events and summaries", weight: 12, run: func(ctx context.Context, progress func(float64)) error {
			if err := k.eraseDevices(ctx, e, lastHeard); err != nil {
				return err
			}
			return k.purgeOwners(ctx, e.Org, owners, progress)
		}},
		simpleStep("Deleting exports", func(ctx context.Context) error {
			// Again, for an entry that a request in flight has added since.
			if err := k.Store.Erase(ctx, e); err != nil {
				return err
			}
			if err := k.discardExports(ctx, e.Org); err != nil {
				return err
			}
			return k.Store.DB.Vacuum(ctx)
		}),
		k.awaitDisk(),
	)
}

// newestEventSQL finds when the newest of the rows that meet a condition began, in Unix
// milliseconds. A cumulative reading may have been filed under the start of its slice, so
// it counts as the slice's last millisecond.
func newestEventSQL(condition string) string {
	return `
SELECT toUInt64(max(began)) FROM (
    SELECT toUnixTimestamp64Milli(timestamp) AS began FROM events WHERE ` + condition + `
    UNION ALL SELECT at_ms - duration_ms FROM calls WHERE ` + condition + `
    UNION ALL SELECT at_ms + if(cumulative AND start != 0, ` + strconv.Itoa(wire.SliceSeconds*1000-1) + `, 0) FROM readings WHERE ` + condition + `)`
}

// barNames has ingest refuse old events that are sent again under an erased user's names.
// It returns the time up to which they are refused: that of the erasure, or of the user's
// newest event if a fast clock stamped that later. It must come before the processors drop
// the user's events, or one that is still in the stream would go unseen.
func (k *keeper) barNames(ctx context.Context, e tenant.Erasure, erasedAt time.Time) (time.Time, error) {
	if e.What != tenant.OfUser {
		return erasedAt, nil
	}
	if err := k.Warehouse.AwaitStream(ctx); err != nil {
		return erasedAt, err
	}
	since := dateTime(erasedAt.Unix() - wire.SliceSeconds)
	theirs := fmt.Sprintf("org = %d AND user IN %s AND slice >= %s", e.Org, warehouse.List(e.Users), since)
	newest, err := k.Warehouse.Count(ctx, newestEventSQL(theirs))
	if err != nil {
		return erasedAt, fmt.Errorf("find a user's newest event: %w", err)
	}
	until := time.UnixMilli(max(int64(newest), erasedAt.UnixMilli()))
	return until, k.Store.SettleErasedNames(ctx, e.Org, e.Users[0], until)
}

// eraseDevices keeps a user's old heartbeats from listing their devices again.
func (k *keeper) eraseDevices(ctx context.Context, e tenant.Erasure, at time.Time) error {
	if e.What != tenant.OfUser {
		return nil
	}
	if err := k.Warehouse.AwaitSummaries(ctx); err != nil {
		return err
	}
	sql := fmt.Sprintf(`
		SELECT DISTINCT device FROM daily ARRAY JOIN parts.device AS device
		WHERE org = %d AND user IN %s AND device != ''`, e.Org, warehouse.List(e.Users))
	var ids []string
	var id string
	err := k.Warehouse.Each(ctx, sql, func() error {
		ids = append(ids, id)
		return nil
	}, &id)
	if err != nil {
		return fmt.Errorf("list a user's devices: %w", err)
	}
	return k.Store.EraseDevices(ctx, e.Org, ids, at)
}

// discardExports leaves no file that was made from rows that are now gone.
func (k *keeper) discardExports(ctx context.Context, org uint32) error {
	if err := k.Store.Jobs.Discard(ctx, org, job.KindExport); err != nil {
		return err
	}
	return k.Store.Jobs.DeleteExpired(ctx, org)
}

// purgeOwners deletes in rounds, until one finds nothing: a pass of the aggregator that was
// under way may write again what it had read before. A rollup mixes everyone's figures, so
// the organization has none meanwhile.
func (k *keeper) purgeOwners(ctx context.Context, org uint32, owners []warehouse.Owner, progress func(float64)) error {
	release, err := k.dropRollups(ctx, org)
	defer release()
	if err != nil {
		return err
	}
	for {
		if err := k.Warehouse.AwaitSummaries(ctx); err != nil {
			return err
		}
		found, err := k.purge(ctx, rowsOf(org, owners), progress)
		if err != nil {
			return err
		}
		if !found {
			return k.Warehouse.CompactChanges(ctx)
		}
		progress = ignoreProgress // or it would go back to 0
	}
}

// ownedTables have a project and a user. Each comes after those that it is made from.
var ownedTables = []string{"calls", "readings", "tool_sessions", "events", "texts", "slice_sums", "hour_sums", "sessions", "daily", "user_days"}

// rowsOf lists every row of some owners in one organization, but for the rollups.
func rowsOf(org uint32, owners []warehouse.Owner) []deletion {
	inOrg := fmt.Sprintf("org = %d", org)
	var projects, users []uint32
	for _, o := range owners {
		switch {
		case o.User != 0:
			users = append(users, o.User)
		case o.Project != 0:
			projects = append(projects, o.Project)
		default: // the whole organization
			return append([]deletion{{table: "day_versions", condition: inOrg}}, fromOwnedTables(inOrg)...)
		}
	}
	theirs := fmt.Sprintf("(user IN %s OR project IN %s)", warehouse.List(users), warehouse.List(projects))
	// A tool's session also has a row for user 0, which stands for anyone. That goes too, if
	// nobody else has the session. It goes first, while the users' rows can still tell.
	forAnyone := deletion{table: "tool_sessions", condition: inOrg + ` AND user = 0 AND (project, tool, session) IN (
		SELECT project, tool, session FROM tool_sessions WHERE ` + inOrg + ` AND user != 0 AND session != ''
		GROUP BY project, tool, session HAVING min(` + theirs + `))`}
	return append([]deletion{forAnyone}, fromOwnedTables(inOrg+" AND "+theirs)...)
}

func fromOwnedTables(condition string) []deletion {
	var deletions []deletion
	for _, table := range ownedTables {
		deletions = append(deletions, deletion{table: table, condition: condition})
	}
	return deletions
}

// sweep finds what a process that was paused through an erasure may have written
// on waking, and deletes that too.
func (k *keeper) sweep(ctx context.Context) error {
	barred, err := k.Warehouse.ReadBarred(ctx)
	if err != nil || len(barred) == 0 {
		return err
	}
	var orgs []uint32
	for o := range barred {
		orgs = append(orgs, o.Org)
	}
	strays := map[uint32][]warehouse.Owner{}
	for _, table := range ownedTables {
		sql := fmt.Sprintf("SELECT DISTINCT org, project, user FROM %s WHERE org IN %s", table, warehouse.List(orgs))
		stored, err := k.Warehouse.Owners(ctx, sql)
		if err != nil {
			return fmt.Errorf("look for erased rows in %s: %w", table, err)
		}
		for _, s := range stored {
			for _, o := range []warehouse.Owner{{Org: s.Org}, {Org: s.Org, Project: s.Project}, {Org: s.Org, User: s.User}} {
				if barred[o] {
					strays[o.Org] = append(strays[o.Org], o)
				}
			}
		}
	}
	for org, owners := range strays {
		if err := k.purgeOwners(ctx, org, owners, ignoreProgress); err != nil {
			return err
		}
	}
	return nil
}
