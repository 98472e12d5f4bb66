package tenant

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"sluice/internal/job"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// scopeColumns are the parts of a Scope that come from organization o, member m and role
// r.
const scopeColumns = orgColumns + `, ` + memberColumns + `,
	ARRAY(SELECT a.name FROM aliases a WHERE a.member = m.num),
	(SELECT max(erased_at(a.org, 'user', a.name)) FROM aliases a
	 WHERE a.member = m.num AND EXISTS (SELECT FROM erased_names e WHERE e.org = o.num))`

// scanScope reads scopeColumns into s, and the columns before those into credential.
func scanScope(row pgx.Row, s *Scope, credential ...any) error {
	s.Org = new(Org)
	s.Member = new(Member)
	fields := slices.Concat(credential, s.Org.fields(), s.Member.fields(), []any{&s.aliases, &s.erasedAt})
	if err := row.Scan(fields...); err != nil {
		return err
	}
	if s.Member.Num == 0 {
		s.Member = nil
	}
	return s.Org.loadLocation()
}

// tokenScopesSQL, like the query for keys, spells its joins as LATERAL look-ups.
// That fixes their order, which the planner gets badly wrong just after a fleet
// has enrolled, while its statistics still say that the tables are tiny.
const tokenScopesSQL = `
	SELECT ` + scopeColumns + `
	FROM members m
	CROSS JOIN LATERAL (SELECT * FROM roles WHERE id = m.role_id LIMIT 1) r
	CROSS JOIN LATERAL (SELECT * FROM organizations WHERE num = m.org LIMIT 1) o`

func scanTokenScope(row pgx.CollectableRow) (*Scope, error) {
	s := &Scope{Kind: Token}
	err := scanScope(row, s)
	s.Project = s.Org.DefaultProject
	return s, err
}

// TokenScopes finds members who have a login by their ids, in any organization.
func (s *Store) TokenScopes(ctx context.Context, ids []string) (map[string]*Scope, error) {
	var scopes []*Scope
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(tokenScopesSQL+` WHERE m.id = ANY($1::uuid[]) AND m.account_id IS NOT NULL`, ids).
			Query(pg.Collect(&scopes, scanTokenScope))
	})
	if err != nil {
		return nil, fmt.Errorf("look up signed-in members: %w", err)
	}
	found := make(map[string]*Scope, len(scopes))
	for _, scope := range scopes {
		found[scope.Member.ID] = scope
	}
	return found, nil
}

// KeyScopes finds the keys that are not revoked, in any organization.
func (s *Store) KeyScopes(ctx context.Context, hashes []Hash) (map[Hash]*Scope, error) {
	found := make(map[Hash]*Scope, len(hashes))
	err := s.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(`
			SELECT k.hash, k.scope, k.id, k.project, coalesce(k.device, ''), `+scopeColumns+`
			FROM unnest($1::bytea[]) AS wanted (hash)
			CROSS JOIN LATERAL (SELECT * FROM keys WHERE hash = wanted.hash LIMIT 1) k
			CROSS JOIN LATERAL (SELECT * FROM organizations WHERE num = k.org LIMIT 1) o
			LEFT JOIN LATERAL (SELECT * FROM members WHERE org = k.org AND num = k.member LIMIT 1) m ON true
			LEFT JOIN LATERAL (SELECT * FROM roles WHERE id = m.role_id LIMIT 1) r ON true
			WHERE k.revoked_at IS NULL`, hashBytes(hashes),
		).Query(func(rows pgx.Rows) error {
			for rows.Next() {
				var hash []byte
				var kind string
				k := new(Scope)
				if err := scanScope(rows, k, &hash, &kind, &k.KeyID, &k.Project, &k.Device); err != nil {
					return err
				}
				k.Kind = keyKinds[kind]
				found[Hash(hash)] = k
			}
			return rows.Err()
		})
	})
	if err != nil {
		return nil, fmt.Errorf("look up keys: %w", err)
	}
	return found, nil
}

// RequesterScope returns the present scope of the member or key that asked for a job, or
// the refusal that they would get today. A job can wait a long time, and must not read
// more than its requester still may.
func (s *Store) RequesterScope(ctx context.Context, j *job.Job) (*Scope, error) {
	members, err := s.TokenScopes(ctx, []string{j.Requester})
	if err != nil {
		return nil, err
	}
	if scope := members[j.Requester]; scope != nil {
		return scope, scope.Usable()
	}
	gone := refusal.New(refusal.Unauthenticated, "invalid_credential", "the user or key that asked for this %s no longer exists", j.Kind)
	key, err := pg.FetchRow[struct{ Hash []byte }](ctx, s.DB, pg.OneOrg(j.Org), gone, `SELECT hash FROM keys WHERE id = $1`, j.Requester)
	if err != nil {
		return nil, err
	}
	keys, err := s.KeyScopes(ctx, []Hash{Hash(key.Hash)})
	if err != nil {
		return nil, err
	}
	if scope := keys[Hash(key.Hash)]; scope != nil {
		return scope, scope.Usable()
	}
	return nil, gone
}
