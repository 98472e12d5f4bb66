package pg

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// transient are the tables that a backup leaves out. Exports' files are among them.
var transient = []string{"changes", "collectors", "ended_sign_ins", "form_claims", "goose_db_version", "job_chunks", "leases", "throttles"}

// DumpedSchema is what Load needs to know before the rows.
type DumpedSchema struct {
	Version int64 `json:"version"`
	// Tables come after those that they refer to.
	Tables []DumpedTable `json:"tables"`
	// Sequences has the last value of each.
	Sequences map[string]int64 `json:"sequences"`
}

// DumpedTable names a table and its columns.
type DumpedTable struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
}

func (t DumpedTable) sql() (table, columns string) {
	quoted := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		quoted[i] = pgx.Identifier{c}.Sanitize()
	}
	return pgx.Identifier{t.Name}.Sanitize(), strings.Join(quoted, ", ")
}

// tablesSQL lists the tables, except those in $1, with their columns. A table's depth is
// the longest chain of foreign keys that leads from it, so in order of depth each table
// comes after those that it refers to.
const tablesSQL = `
	WITH RECURSIVE depths (oid, depth) AS (
		SELECT oid, 0 FROM pg_class WHERE relnamespace = current_schema()::regnamespace AND relkind IN ('r', 'p') AND NOT relispartition
		UNION
		SELECT conrelid, depth + 1 FROM pg_constraint JOIN depths ON confrelid = depths.oid WHERE contype = 'f' AND conrelid <> confrelid
	)
	SELECT relname::text, ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
	FROM pg_class c JOIN (SELECT oid, max(depth) AS depth FROM depths GROUP BY oid) d ON d.oid = c.oid
	WHERE relname <> ALL($1) ORDER BY depth, relname`

// Dump reads the whole database as of one moment. It passes the schema to begin, and then
// writes each table, in the text format of COPY, to the writer that table returns for it.
func (db *DB) Dump(ctx context.Context, begin func(DumpedSchema) error, table func(name string) io.Writer) error {
	snapshot := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	return Failure("read Postgres", db.AsOwner(ctx, snapshot, func(tx pgx.Tx) error {
		var schema DumpedSchema
		var b pgx.Batch
		b.Queue(`
			SELECT max(version_id), (SELECT coalesce(jsonb_object_agg(sequencename, last_value), '{}') FROM pg_sequences
			                         WHERE schemaname = current_schema() AND last_value IS NOT NULL AND sequencename NOT LIKE 'goose%')
			FROM goose_db_version`).QueryRow(Scan(&schema.Version, &schema.Sequences))
		b.Queue(tablesSQL, transient).Query(Collect(&schema.Tables, pgx.RowToStructByPos[DumpedTable]))
		if err := tx.SendBatch(ctx, &b).Close(); err != nil {
			return err
		}
		if err := begin(schema); err != nil {
			return err
		}
		for _, t := range schema.Tables {
			name, columns := t.sql()
			if t.Name == "jobs" { // a job with a requester is an export, which a backup leaves out
				name += ` WHERE requester = '` + NilUUID + `'`
			}
			sql := fmt.Sprintf("COPY (SELECT %s FROM %s) TO STDOUT", columns, name)
			if _, err := tx.Conn().PgConn().CopyTo(ctx, table(t.Name), sql); err != nil {
				return err
			}
		}
		return nil
	}))
}

// HasTables reports whether the database has any tables.
func (db *DB) HasTables(ctx context.Context) (used bool, err error) {
	err = db.pool.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = current_schema())`).Scan(&used)
	return used, Failure("look at Postgres", err)
}

// Load fills an empty database with what Dump wrote, all of it or none. The schema
// stays at the dump's version until Migrate.
func (db *DB) Load(ctx context.Context, schema DumpedSchema, table func(name string) io.Reader) error {
	if err := db.MigrateTo(ctx, schema.Version); err != nil {
		return err
	}
	return Failure("write to Postgres", db.AsOwner(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		// COPY refuses a table under row-level security, so that is lifted meanwhile. So are
		// the triggers, which already ran when the rows were first written.
		var before, after strings.Builder
		for _, t := range slices.Backward(schema.Tables) {
			name, _ := t.sql()
			fmt.Fprintf(&before, "ALTER TABLE %s NO FORCE ROW LEVEL SECURITY, DISABLE TRIGGER USER; DELETE FROM %[1]s;", name)
			fmt.Fprintf(&after, "ALTER TABLE %s FORCE ROW LEVEL SECURITY, ENABLE TRIGGER USER; ANALYZE %[1]s;", name)
		}
		if _, err := tx.Exec(ctx, before.String()); err != nil {
			return err
		}
		for _, t := range schema.Tables {
			name, columns := t.sql()
			sql := fmt.Sprintf("COPY %s (%s) FROM STDIN", name, columns)
			if _, err := tx.Conn().PgConn().CopyFrom(ctx, table(t.Name), sql); err != nil {
				return fmt.Errorf("%s: %w", t.Name, err)
			}
		}
		for name, value := range schema.Sequences {
			if _, err := tx.Exec(ctx, `SELECT setval(quote_ident($1), $2)`, name, value); err != nil {
				return err
			}
		}
		_, err := tx.Exec(ctx, after.String())
		return err
	}))
}
