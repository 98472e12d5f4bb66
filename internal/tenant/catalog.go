package tenant

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/catalog"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// maxOwnTools bounds a catalog, which is loaded and held in memory whole.
const maxOwnTools = 500

const toolsSQL = `
	SELECT org, id, name, vendor, category, domains, applications, disabled, approved, seats, seat_price::float8
	FROM tools WHERE org = ANY($1::bigint[])`

// scanTools reads the rows of toolsSQL into lists by organization.
func scanTools(rows pgx.Rows, into map[uint32][]catalog.Entry) error {
	defer rows.Close()
	for rows.Next() {
		var org uint32
		var e catalog.Entry
		err := rows.Scan(&org, &e.ID, &e.Name, &e.Vendor, &e.Category, &e.Domains, &e.Applications, &e.Disabled, &e.Approved, &e.Seats, &e.SeatPrice)
		if err != nil {
			return err
		}
		into[org] = append(into[org], e)
	}
	return rows.Err()
}

func (s *Store) storedTools(ctx context.Context, r pg.Reach, orgs []uint32) (map[uint32][]catalog.Entry, error) {
	stored := map[uint32][]catalog.Entry{}
	err := s.DB.Send(ctx, r, func(b *pgx.Batch) {
		b.Queue(toolsSQL, orgs).Query(func(rows pgx.Rows) error { return scanTools(rows, stored) })
	})
	return stored, pg.Failure("read the catalog", err)
}

// Tools lists the organization's catalog to anyone who may read. Seats and their
// prices are left out unless the caller reads everyone or manages the catalog.
func (s *Store) Tools(ctx context.Context, scope *Scope) ([]catalog.Entry, error) {
	if scope.Kind != Token && scope.Kind != ReadKey {
		return nil, errCannotRead
	}
	stored, err := s.storedTools(ctx, scope.reach(), []uint32{scope.Org.Num})
	if err != nil {
		return nil, err
	}
	tools := catalog.Entries(stored[scope.Org.Num])
	if !scope.Can(ReadEveryone) && !scope.Can(ManageCatalog) {
		for i := range tools {
			tools[i].Seats, tools[i].SeatPrice = nil, nil
		}
	}
	return tools, nil
}

// Tool finds one of Tools. Any other id is not found.
func (s *Store) Tool(ctx context.Context, scope *Scope, id string) (catalog.Entry, error) {
	tools, err := s.Tools(ctx, scope)
	if err != nil {
		return catalog.Entry{}, err
	}
	return toolByID(tools, id)
}

func toolByID(tools []catalog.Entry, id string) (catalog.Entry, error) {
	i := slices.IndexFunc(tools, func(e catalog.Entry) bool { return strings.EqualFold(e.ID, id) })
	if i < 0 {
		return catalog.Entry{}, notFound("tool")
	}
	return tools[i], nil
}

// catalogChange is a transaction that holds the lock on an organization's tools and prices.
type catalogChange struct {
	pgx.Tx
	org   uint32
	tools []catalog.Entry
}

func (s *Store) changeCatalog(ctx context.Context, scope *Scope, run func(context.Context, catalogChange) (audit.Action, error)) error {
	return s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		org := scope.Org.Num
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(x'546f6f6c'::integer, $1)`, org); err != nil {
			return audit.Action{}, err
		}
		stored := map[uint32][]catalog.Entry{}
		rows, _ := tx.Query(ctx, toolsSQL, []uint32{org}) // rows carries the error
		if err := scanTools(rows, stored); err != nil {
			return audit.Action{}, err
		}
		return run(ctx, catalogChange{Tx: tx, org: org, tools: catalog.Entries(stored[org])})
	})
}

// CreateTool stores a new tool, whose fields fill sets. If a built-in tool has the name,
// fill is given that one to override.
func (s *Store) CreateTool(ctx context.Context, scope *Scope, name string, fill func(*catalog.Entry) error) (e catalog.Entry, err error) {
	err = s.changeCatalog(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		before, err := c.toolToFill(ctx, name)
		if err != nil {
			return audit.Action{}, err
		}
		e = before
		if err := fill(&e); err != nil {
			return audit.Action{}, err
		}
		a, err := c.save(ctx, &before, &e)
		if !e.Builtin {
			a.Name = "tool.create"
		}
		return a, err
	})
	return e, err
}

// toolToFill returns the built-in tool with that name, or else one that matches nothing yet.
func (c catalogChange) toolToFill(ctx context.Context, name string) (catalog.Entry, error) {
	own := 0
	for _, e := range c.tools {
		if !e.Builtin {
			own++
		} else if strings.EqualFold(e.Name, name) {
			return e, nil
		}
	}
	e := catalog.Entry{Tool: catalog.Tool{Name: name}, Disabled: true, Approved: catalog.Undecided}
	if own >= maxOwnTools {
		return e, refusal.New(refusal.Conflict, "too_many_tools",
			"this organization has %d tools of its own, which is the limit; delete one first", own)
	}
	err := c.QueryRow(ctx, `SELECT gen_random_uuid()::text`).Scan(&e.ID)
	return e, err
}

// UpdateTool stores a tool as alter changes it. alter must replace a list, not write to it.
func (s *Store) UpdateTool(ctx context.Context, scope *Scope, id string, alter func(*catalog.Entry)) (e catalog.Entry, err error) {
	err = s.changeCatalog(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		before, err := toolByID(c.tools, id)
		if err != nil {
			return audit.Action{}, err
		}
		e = before
		alter(&e)
		return c.save(ctx, &before, &e)
	})
	return e, err
}

// DeleteTool forgets what the organization has stored of a tool.
func (s *Store) DeleteTool(ctx context.Context, scope *Scope, id string) error {
	return s.changeCatalog(ctx, scope, func(ctx context.Context, c catalogChange) (audit.Action, error) {
		e, err := toolByID(c.tools, id)
		if err != nil {
			return audit.Action{}, err
		}
		if _, err := c.Exec(ctx, `DELETE FROM tools WHERE org = $1 AND id = $2`, c.org, e.ID); err != nil {
			return audit.Action{}, err
		}
		return audit.Action{Name: "tool.delete", EntityType: "tool", EntityID: e.ID, Details: map[string]string{"name": e.Name}}, c.relabel(ctx)
	})
}

// save stores e. If that changes what the tool matches, it has history relabelled.
func (c catalogChange) save(ctx context.Context, before, e *catalog.Entry) (audit.Action, error) {
	if field, value, other := e.Clash(c.tools); field != "" {
		return audit.Action{}, refusal.New(refusal.Conflict, field+"_taken",
			"the %s %q already belongs to the tool %q; change that one", field, value, other)
	}
	// A built-in tool that is not overridden keeps following Sluice's definition.
	stored := e.Tool
	shipped, _ := catalog.Shipped(e.ID)
	e.Overridden = e.Builtin && !reflect.DeepEqual(e.Tool, shipped)
	if e.Builtin && !e.Overridden {
		stored = catalog.Tool{Domains: []string{}, Applications: []string{}}
	}
	_, err := c.Exec(ctx, `
		INSERT INTO tools (org, id, name, vendor, category, domains, applications, disabled, approved, seats, seat_price)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11::float8)
		ON CONFLICT (org, id) DO UPDATE SET
			(name, vendor, category, domains, applications, disabled, approved, seats, seat_price) =
			($3, $4, $5, $6, $7, $8, $9, $10, $11::float8)`,
		c.org, e.ID, stored.Name, stored.Vendor, stored.Category, stored.Domains, stored.Applications, e.Disabled, e.Approved, e.Seats, e.SeatPrice)
	if err == nil && !e.MatchesLike(before) {
		err = c.relabel(ctx)
	}
	return toolEdits(before, e).action("tool", e.ID), err
}

// relabel gives the catalog a new version, and has the aggregator apply it to all
// history.
func (c catalogChange) relabel(ctx context.Context) error {
	_, err := c.Exec(ctx, `
		INSERT INTO catalogs (org) VALUES ($1)
		ON CONFLICT (org) DO UPDATE SET version = excluded.version`, c.org)
	if err != nil {
		return err
	}
	return requestRebuild(ctx, c, c.org, 0)
}

// toolEdits lists the fields that differ. If any does, it adds the tool's name, so that
// the audit log says which tool it was.
func toolEdits(before, after *catalog.Entry) edits {
	fields := func(e *catalog.Entry) map[string]string {
		return map[string]string{
			"name": e.Name, "vendor": e.Vendor, "category": e.Category,
			"domains": strings.Join(e.Domains, ", "), "applications": strings.Join(e.Applications, ", "),
			"disabled": fmt.Sprint(e.Disabled), "approved": string(e.Approved),
			"seats": numberOrNone(e.Seats), "seatPriceUsd": numberOrNone(e.SeatPrice),
		}
	}
	changed := edits{}
	old := fields(before)
	for name, value := range fields(after) {
		if value != old[name] {
			changed[name] = value
			changed["name"] = after.Name
		}
	}
	return changed
}
