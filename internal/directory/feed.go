package directory

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

// The change feed keeps the cache current. Triggers add a row to the table changes
// whenever a key, member, role, organization or plan changes, with the id of the writing
// transaction.
//
// A counter could not say how far a process has read, because transactions commit out of
// order and a slow one would be skipped. So the position is a Postgres snapshot, and each
// read asks for the rows that were invisible in the last snapshot and are visible now.

// changes is what the feed announced between two snapshots.
type changes struct {
	// everything is set when part of the feed was missed.
	everything bool
	// plans is set when a plan changed, which may bear on any organization.
	plans         bool
	orgs, members map[uint32]bool
	keys, roles   map[string]bool
}

// feedPosition is a moment in Postgres.
type feedPosition struct {
	snapshot string
	at       time.Time
}

// feedSQL returns the present snapshot and time, beside each change since snapshot $1. It
// adds two kinds of change that no trigger writes: 'rewound' if the database has gone
// back in time, as after a failover, and 'org' for a subscription that has begun or ended
// since the time $2.
//
// 'pruned' is returned only if old changes were deleted that $1 may not have seen. After
// 'pruned' or 'rewound', nothing in the cache can be trusted.
const feedSQL = `
	SELECT pg_current_snapshot()::text, now(), coalesce(c.kind, ''), coalesce(c.key, '')
	FROM (SELECT $1::text::pg_snapshot AS last, pg_snapshot_xmax(pg_current_snapshot()) AS xmax) s
	LEFT JOIN LATERAL (
		SELECT kind, key FROM changes
		WHERE xid >= pg_snapshot_xmin(s.last) AND xid < s.xmax AND NOT pg_visible_in_snapshot(xid, s.last)
		  AND CASE kind WHEN 'pruned' THEN key::xid8 >= pg_snapshot_xmin(s.last) ELSE true END
		UNION
		SELECT 'rewound', '' WHERE s.xmax < pg_snapshot_xmax(s.last)
		UNION
		SELECT 'org', num::text FROM organizations
		WHERE plan_starts_at > $2 AND plan_starts_at <= now() AND plan_starts_at <> created_at
		   OR plan_ends_at > $2 AND plan_ends_at <= now()
	) c ON true`

// changesSince returns nil changes if there were none.
func (d *Directory) changesSince(ctx context.Context, last feedPosition) (c *changes, next feedPosition, err error) {
	err = d.store.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(feedSQL, last.snapshot, last.at).Query(func(rows pgx.Rows) error {
			var kind, key string
			_, err := pgx.ForEachRow(rows, []any{&next.snapshot, &next.at, &kind, &key}, func() error {
				if kind == "" {
					return nil
				}
				if c == nil {
					c = &changes{orgs: map[uint32]bool{}, members: map[uint32]bool{}, keys: map[string]bool{}, roles: map[string]bool{}}
				}
				c.add(kind, key)
				return nil
			})
			return err
		})
	})
	if err != nil {
		return nil, last, fmt.Errorf("read the change feed: %w", err)
	}
	return c, next, nil
}

func (c *changes) add(kind, key string) {
	num, err := strconv.ParseUint(key, 10, 32)
	switch {
	case kind == "org" && err == nil:
		c.orgs[uint32(num)] = true
	case kind == "member" && err == nil:
		c.members[uint32(num)] = true
	case kind == "plan":
		c.plans = true
	case kind == "key":
		c.keys[key] = true
	case kind == "role":
		c.roles[key] = true
	default: // 'pruned', 'rewound', or a kind from a newer schema
		c.everything = true
	}
}

// Sync applies every change committed so far. Run calls it each second; call it
// after a write that this process should honor at once.
func (d *Directory) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pg.CallTimeout)
	defer cancel()
	var position feedPosition
	select {
	case position = <-d.position:
		defer func() { d.position <- position }()
	case <-ctx.Done():
		return fmt.Errorf("wait for the change feed: %w", ctx.Err())
	}
	c, next, err := d.changesSince(ctx, position)
	if err != nil {
		return err
	}
	if c != nil {
		if c.plans {
			d.mu.RLock()
			for num := range d.orgs {
				c.orgs[num] = true
			}
			d.mu.RUnlock()
		}
		var orgs map[uint32]*tenant.Org
		if len(c.orgs) > 0 {
			orgs, err = d.store.OrgsByNum(ctx, slices.Collect(maps.Keys(c.orgs)))
			if err != nil {
				return err
			}
		}
		d.apply(c, orgs)
	}
	position = next
	return nil
}

// apply drops what changed. A changed organization is swapped into its scopes
// instead, so that editing a setting does not send its whole fleet to Postgres.
func (d *Directory) apply(c *changes, orgs map[uint32]*tenant.Org) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.generation.Add(1)
	if c.everything || c.plans || len(c.orgs)+len(c.members) > 0 {
		clear(d.refused) // there may be room now, or a new alias
	}
	if c.everything {
		clear(d.keys)
		clear(d.tokens)
		clear(d.names)
		clear(d.orgs)
		return
	}
	for num := range c.orgs {
		if d.orgs[num] != nil && orgs[num] != nil {
			d.orgs[num] = orgs[num]
		} else {
			delete(d.orgs, num)
		}
	}
	applyToScopes(d.keys, c, orgs)
	applyToScopes(d.tokens, c, orgs)
	if len(c.members) > 0 {
		maps.DeleteFunc(d.names, func(_ orgName, s tenant.Subject) bool { return c.members[s.Num] })
	}
}

func applyToScopes[K comparable](cache map[K]*tenant.Scope, c *changes, orgs map[uint32]*tenant.Org) {
	for key, scope := range cache {
		m := scope.Member
		org := orgs[scope.Org.Num]
		memberChanged := m != nil && (c.members[m.Num] || c.roles[m.RoleID])
		orgUnknown := org == nil && (c.plans || c.orgs[scope.Org.Num]) // deleted, or not read again
		switch {
		case c.keys[scope.KeyID] || memberChanged || orgUnknown:
			delete(cache, key)
		case org != nil:
			fresh := *scope // a copy, because requests are still reading the old one
			fresh.Org = org
			if fresh.Kind == tenant.Token {
				fresh.Project = org.DefaultProject
			}
			cache[key] = &fresh
		}
	}
}
