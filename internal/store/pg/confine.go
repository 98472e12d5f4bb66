package pg

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// confinedNameSQL names the confined role after the URL's role. Roles span databases, so
// two installations that shared one could read each other's tables.
const confinedNameSQL = `(left(current_user, 50) || '_confined')::name`

// confineSQL creates the confined role, unless the operator already has, and grants it
// what Sluice needs. It runs at each start, so the grants cover the tables of later
// migrations. The role gets no grant on a partition, and so can reach one only through
// its parent table.
const confineSQL = `
	DO $$
	DECLARE
		confined CONSTANT name := ` + confinedNameSQL + `;
		previous CONSTANT text := current_setting('role');
		tab regclass;
	BEGIN
		IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = confined) THEN
			BEGIN
				EXECUTE format('CREATE ROLE %I NOLOGIN', confined);
			EXCEPTION WHEN duplicate_object OR unique_violation THEN
				NULL; -- roles span databases, and our lock does not
			END;
		END IF;
		IF (SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = confined) THEN
			RAISE 'the role % bypasses row-level security; make it NOSUPERUSER NOBYPASSRLS', confined;
		END IF;
		BEGIN
			PERFORM set_config('role', confined, true);
			PERFORM set_config('role', previous, true);
		EXCEPTION WHEN insufficient_privilege THEN
			EXECUTE format('GRANT %I TO CURRENT_USER', confined);
		END;

		EXECUTE format('GRANT USAGE ON SCHEMA %I TO %I', current_schema(), confined);
		FOR tab IN
			SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE n.nspname = current_schema() AND c.relkind IN ('r', 'p', 'v', 'S') AND NOT c.relispartition
			  AND pg_has_role(c.relowner, 'USAGE') AND c.relname NOT LIKE 'goose%'
		LOOP
			EXECUTE format('GRANT %s ON %s TO %I', CASE
				WHEN tab = 'audit_log'::regclass THEN 'SELECT, INSERT (org, member_id, key_id, action, entity_type, entity_id)'
				WHEN tab = 'audit_details'::regclass THEN 'SELECT, INSERT, DELETE'
				WHEN (SELECT relkind FROM pg_class WHERE oid = tab) = 'S' THEN 'USAGE'
				ELSE 'SELECT, INSERT, UPDATE, DELETE'
			END, tab, confined);
		END LOOP;
	END $$`

const insufficientPrivilege = "42501"

// confine makes every transaction run as the confined role, which owns nothing. Row-level
// security binds that role even if the URL's role is a superuser, and it may add to the
// audit log but not change it.
//
// If the role cannot be created, Sluice carries on as the URL's role, provided that
// row-level security binds that one.
func (db *DB) confine(ctx context.Context) error {
	var own, confined string
	var bypasses bool
	err := db.pool.QueryRow(ctx, `
		SELECT rolname, `+confinedNameSQL+`, rolsuper OR rolbypassrls
		FROM pg_roles WHERE rolname = current_user`).Scan(&own, &confined, &bypasses)
	if err != nil {
		return fmt.Errorf("read the Postgres role: %w", err)
	}
	var b pgx.Batch
	b.Queue(LockSQL, grantLock)
	b.Queue(confineSQL)
	err = db.pool.SendBatch(ctx, &b).Close()
	if err == nil {
		db.role = confined
		return nil
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); !ok || e.Code != insufficientPrivilege {
		return fmt.Errorf("set up the Postgres role %s: %w", confined, err)
	}
	remedy := fmt.Sprintf("CREATE ROLE %s; GRANT %[1]s TO %s", pgx.Identifier{confined}.Sanitize(), pgx.Identifier{own}.Sanitize())
	if bypasses {
		return fmt.Errorf(
			"the Postgres role %s bypasses row-level security, and cannot create one that does not; have an administrator run %s",
			own, remedy)
	}
	slog.Warn("the Postgres role cannot create a confined one, so only triggers protect the audit log", "remedy", remedy)
	return nil
}
