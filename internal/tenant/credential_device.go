package tenant

import (
	"context"
	"encoding/base64"
	"time"

	"github.com/jackc/pgx/v5"

	"sluice/internal/audit"
	"sluice/internal/event"
	"sluice/internal/lib/paging"
	"sluice/internal/store/pg"
)

// Device describes a device to register. Only Name is required.
type Device struct {
	Name, Type, AgentVersion, Fingerprint string
}

// RegisterDevice gives a member a device in the scope's project, with key as its
// only key. A fingerprint that the member already has there keeps its device, and
// puts it back in service if it was revoked.
func (s *Store) RegisterDevice(ctx context.Context, scope *Scope, member uint32, d Device, key Key) (id string, replaced bool, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		// The row stays locked, so of two registrations only the later key survives.
		var owner string
		err := tx.QueryRow(ctx, `
			INSERT INTO devices AS d (org, project, member, id, registered, name, type, agent_version, fingerprint)
			VALUES ($1, $2, $3, gen_random_uuid(), true, $4, $5, $6, nullif($7, ''))
			ON CONFLICT (member, project, fingerprint) DO UPDATE SET
				name = excluded.name,
				type = coalesce(nullif(excluded.type, ''), d.type),
				agent_version = coalesce(nullif(excluded.agent_version, ''), d.agent_version),
				revoked_at = NULL
			RETURNING id, (SELECT m.id FROM members m WHERE m.org = $1 AND m.num = $3)`,
			scope.Org.Num, scope.Project, member, d.Name, d.Type, d.AgentVersion, d.Fingerprint).Scan(&id, &owner)
		if err != nil {
			return audit.Action{}, err
		}
		err = tx.QueryRow(ctx, `
			WITH replaced AS (DELETE FROM keys WHERE org = $1 AND device = $4 RETURNING id)
			INSERT INTO keys (org, project, scope, member, device, name, prefix, hash)
			VALUES ($1, $2, 'device', $3, $4, $5, $6, $7)
			RETURNING EXISTS (SELECT FROM replaced)`,
			scope.Org.Num, scope.Project, member, id, d.Name, key.Prefix, key.Hash[:]).Scan(&replaced)
		return audit.Action{Name: "device.register", EntityType: "device", EntityID: id, Subject: owner,
			Details: map[string]string{"name": d.Name, "prefix": key.Prefix}}, err
	})
	return id, replaced, err
}

// revokeDeviceKeysSQL takes all the devices of member $2 out of service.
const revokeDeviceKeysSQL = `UPDATE keys SET revoked_at = now() WHERE org = $1 AND member = $2 AND revoked_at IS NULL`

// DeviceInfo is a device as it is listed.
type DeviceInfo struct {
	// ID is a UUID if the device is Registered, and else the name that events gave.
	ID           string `json:"id"`
	Registered   bool   `json:"registered"`
	Name         string `json:"name"`
	Type         string `json:"type"`
	AgentVersion string `json:"agentVersion"`
	Fingerprint  string `json:"fingerprint"`
	// Status is revoked, or else the latest that a heartbeat gave, or else active.
	Status    string     `json:"status"`
	LastSeen  *time.Time `json:"lastSeen"`
	ProjectID string     `json:"projectId"`
	// The user is unknown for a device that has only sent heartbeats without one.
	UserID    *string    `json:"userId"`
	UserEmail *string    `json:"userEmail"`
	UserName  *string    `json:"userName"`
	CreatedAt time.Time  `json:"createdAt"`
	RevokedAt *time.Time `json:"revokedAt"`

	// Member is the user's number, or 0.
	Member uint32 `json:"-"`
}

const (
	deviceStatusSQL = `CASE WHEN d.revoked_at IS NOT NULL THEN 'revoked' ELSE coalesce(nullif(d.status, ''), 'active') END`
	deviceInfoSQL   = `
		SELECT d.id, d.registered, d.name, d.type, d.agent_version, coalesce(d.fingerprint, ''), ` + deviceStatusSQL + `,
		       d.last_seen, (SELECT p.id FROM projects p WHERE p.org = d.org AND p.num = d.project),
		       m.id, m.email, m.name, d.created_at, d.revoked_at, coalesce(d.member, 0)
		FROM devices d
		LEFT JOIN LATERAL (SELECT * FROM members WHERE org = d.org AND num = d.member LIMIT 1) m ON true`
	deviceByIDSQL = deviceInfoSQL + ` WHERE d.org = $1 AND d.id = $2`
)

// ErrNoDevice refuses a device that does not exist, or that the caller may not know of.
var ErrNoDevice = notFound("device")

// DeviceQuery narrows a list of devices. A zero field matches all.
type DeviceQuery struct {
	Members []uint32
	Project uint32
	// Search is a part of the name. It, Type and Status match in any letter case.
	Search, Type, Status string
	Registered           *bool
}

// Devices lists the organization's devices, in the order of their ids.
func (s *Store) Devices(ctx context.Context, scope *Scope, q DeviceQuery, page paging.Page) (*paging.List[DeviceInfo], error) {
	after, err := base64.RawURLEncoding.DecodeString(page.Cursor)
	if err != nil || len(after) > event.MaxNameBytes || !pg.IsText(string(after)) {
		return nil, paging.BadCursor(page)
	}
	// Two statements, so that each has a cached plan with the index that suits it.
	owners := `$8::bigint[] IS NULL`
	if q.Members != nil {
		owners = `d.member = ANY($8::bigint[])`
	}
	items, err := pg.FetchRows[DeviceInfo](ctx, s.DB, scope.reach(), deviceInfoSQL+`
		WHERE d.org = $1 AND d.id > $2 AND $3 IN (0, d.project) AND d.registered = coalesce($4, d.registered)
		  AND strpos(lower(d.name), lower($5)) > 0 AND lower($6) IN ('', lower(d.type))
		  AND lower($7) IN ('', lower(`+deviceStatusSQL+`)) AND `+owners+`
		ORDER BY d.id LIMIT $9`,
		scope.Org.Num, string(after), q.Project, q.Registered, // $1 to $4
		q.Search, q.Type, q.Status, q.Members, page.Size()+1) // $5 to $9
	if err != nil {
		return nil, err
	}
	return paging.NewList(page, items, func(d DeviceInfo) string { return base64.RawURLEncoding.EncodeToString([]byte(d.ID)) }), nil
}

// DeviceByID finds one of the organization's devices. Any other id is not found.
func (s *Store) DeviceByID(ctx context.Context, scope *Scope, id string) (DeviceInfo, error) {
	if !pg.IsText(id) {
		return DeviceInfo{}, ErrNoDevice
	}
	return pg.FetchRow[DeviceInfo](ctx, s.DB, scope.reach(), ErrNoDevice, deviceByIDSQL, scope.Org.Num, id)
}

// DeviceNames finds the names of the organization's devices. Other ids are left out.
func (s *Store) DeviceNames(ctx context.Context, scope *Scope, ids []string) (map[string]string, error) {
	type device struct{ ID, Name string }
	devices, err := pg.FetchRows[device](ctx, s.DB, scope.reach(), `
		SELECT d.id, d.name
		FROM unnest($2::text[]) AS wanted (id)
		CROSS JOIN LATERAL (SELECT * FROM devices WHERE org = $1 AND id = wanted.id COLLATE "C" LIMIT 1) d`, scope.Org.Num, ids)
	names := make(map[string]string, len(devices))
	for _, d := range devices {
		names[d.ID] = d.Name
	}
	return names, err
}

// DeviceSettings are what may be changed of a device. Nil leaves one as it is.
type DeviceSettings struct {
	Name         *string `json:"name"`
	Type         *string `json:"type"`
	AgentVersion *string `json:"agentVersion"`
}

// UpdateDevice stores settings that have been validated, for an id from DeviceByID.
func (s *Store) UpdateDevice(ctx context.Context, scope *Scope, id string, in DeviceSettings) (DeviceInfo, error) {
	return s.changeDevice(ctx, scope, id, func(ctx context.Context, tx pgx.Tx, d *DeviceInfo) (audit.Action, error) {
		e := edits{}
		edit(e, "name", &d.Name, in.Name)
		edit(e, "type", &d.Type, in.Type)
		edit(e, "agentVersion", &d.AgentVersion, in.AgentVersion)
		_, err := tx.Exec(ctx, `
			WITH key AS (UPDATE keys SET name = $3 WHERE org = $1 AND device = $2)
			UPDATE devices SET name = $3, type = $4, agent_version = $5 WHERE org = $1 AND id = $2`,
			scope.Org.Num, d.ID, d.Name, d.Type, d.AgentVersion)
		return e.action("device", d.ID), err
	})
}

// RevokeDevice ends the key of a device, for an id from DeviceByID. One that is not
// registered has no key, and is forgotten until an event names it again.
func (s *Store) RevokeDevice(ctx context.Context, scope *Scope, id string) error {
	_, err := s.changeDevice(ctx, scope, id, func(ctx context.Context, tx pgx.Tx, d *DeviceInfo) (audit.Action, error) {
		if d.RevokedAt != nil {
			return audit.Action{}, nil
		}
		name := "device.revoke"
		sql := `UPDATE keys SET revoked_at = now() WHERE org = $1 AND device = $2`
		if !d.Registered {
			name = "device.forget"
			sql = `DELETE FROM devices WHERE org = $1 AND id = $2`
		}
		_, err := tx.Exec(ctx, sql, scope.Org.Num, d.ID)
		return audit.Action{Name: name, EntityType: "device", EntityID: d.ID, Details: map[string]string{"name": d.Name}}, err
	})
	return err
}

func (s *Store) changeDevice(
	ctx context.Context, scope *Scope, id string, run func(context.Context, pgx.Tx, *DeviceInfo) (audit.Action, error),
) (d DeviceInfo, err error) {
	err = s.change(ctx, scope, func(ctx context.Context, tx pgx.Tx) (audit.Action, error) {
		d, err = pg.OneRow[DeviceInfo](ctx, tx, ErrNoDevice, deviceByIDSQL+` FOR NO KEY UPDATE OF d`, scope.Org.Num, id)
		if err != nil {
			return audit.Action{}, err
		}
		a, err := run(ctx, tx, &d)
		if d.UserID != nil {
			a.Subject = *d.UserID
		}
		if !d.Registered && a.Name != "" {
			// Its id is a name, so it goes in the details, which erasure can clear.
			a.EntityID = ""
			a.Details["deviceId"] = d.ID
		}
		return a, err
	})
	return d, err
}
