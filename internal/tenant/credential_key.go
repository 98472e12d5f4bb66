package tenant

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/store/pg"
)

// Hash is the SHA-256 of a generated secret. The secret itself is never stored.
type Hash = [sha256.Size]byte

// Key is what is kept of an API key.
type Key struct {
	Hash Hash
	// Prefix is the key's first characters, by which a person can tell it apart.
	Prefix string
}

// KeyInfo is what may be shown of a key.
type KeyInfo struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Prefix string `json:"prefix"`
	// Scope is ingest, read or device. Only the last has a DeviceID.
	Scope       string     `json:"scope"`
	ProjectID   string     `json:"projectId"`
	ProjectName string     `json:"projectName"`
	DeviceID    *string    `json:"deviceId"`
	CreatedAt   time.Time  `json:"createdAt"`
	LastUsedAt  *time.Time `json:"lastUsedAt"`
	RevokedAt   *time.Time `json:"revokedAt"`
}

const keyInfoSQL = `
	SELECT k.id, k.name, k.prefix, k.scope, p.id, p.name, k.device, k.created_at, k.last_used_at, k.revoked_at
	FROM keys k
	CROSS JOIN LATERAL (SELECT * FROM projects WHERE org = k.org AND num = k.project LIMIT 1) p`

// Keys lists the keys with these scopes, oldest first: of one project, or with 0 of all.
func (s *Store) Keys(ctx context.Context, scope *Scope, scopes []string, project uint32, page paging.Page) (*paging.List[KeyInfo], error) {
	kind := `scope <> 'device'` // spelled out, for its index
	if slices.Contains(scopes, "device") {
		kind = `true`
	}
	return pg.ListByAge(ctx, s.DB, scope.reach(), page, func(k KeyInfo) (time.Time, string) { return k.CreatedAt, k.ID }, keyInfoSQL+`
		WHERE k.org = $4 AND k.id = ANY(ARRAY(
			SELECT id FROM keys
			WHERE org = $4 AND `+kind+` AND scope = ANY($5) AND $6 IN (0, project) AND (created_at, id) > ($1, $2)
			ORDER BY created_at, id LIMIT $3))
		ORDER BY k.created_at, k.id`, scope.Org.Num, scopes, project)
}

// CreateKey stores an ingest or read key for one of the organization's projects.
func (s *Store) CreateKey(ctx context.Context, scope *Scope, name, keyScope string, project uint32, key Key) (info KeyInfo, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		if err := refuseDeletedProject(ctx, tx, project); err != nil {
			return audit.Action{}, err
		}
		var id string
		err := tx.QueryRow(ctx, `
			INSERT INTO keys (org, project, scope, name, prefix, hash) VALUES ($1, $2, $3, $4, $5, $6)
			RETURNING id`, scope.Org.Num, project, keyScope, name, key.Prefix, key.Hash[:]).Scan(&id)
		if err != nil {
			return audit.Action{}, err
		}
		info, err = pg.OneRow[KeyInfo](ctx, tx, notFound("key"), keyInfoSQL+` WHERE k.id = $1`, id)
		return audit.Action{Name: "key.create", EntityType: "key", EntityID: id,
			Details: map[string]string{"name": name, "scope": keyScope, "prefix": key.Prefix, "projectId": info.ProjectID}}, err
	})
	return info, err
}

// RevokeKey ends a key for good. A device's key takes the device out of service.
func (s *Store) RevokeKey(ctx context.Context, scope *Scope, id string) error {
	return s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		// The device is locked before its key, as in RegisterDevice.
		_, err := tx.Exec(ctx, `
			SELECT FROM devices WHERE org = $1 AND id = (SELECT device FROM keys WHERE id = $2)
			FOR NO KEY UPDATE`, scope.Org.Num, pg.UUIDOrNull(id))
		if err != nil {
			return audit.Action{}, err
		}
		k, err := pg.OneRow[KeyInfo](ctx, tx, notFound("key"), keyInfoSQL+` WHERE k.org = $1 AND k.id = $2 FOR NO KEY UPDATE OF k`,
			scope.Org.Num, pg.UUIDOrNull(id))
		if err != nil || k.RevokedAt != nil {
			return audit.Action{}, err
		}
		a := audit.Action{Name: "key.revoke", EntityType: "key", EntityID: k.ID, Details: map[string]string{"scope": k.Scope, "prefix": k.Prefix}}
		if k.DeviceID != nil {
			a.Details["deviceId"] = *k.DeviceID
		} else {
			a.Details["name"] = k.Name
		}
		_, err = tx.Exec(ctx, `UPDATE keys SET revoked_at = now() WHERE id = $1`, k.ID)
		return a, err
	})
}
