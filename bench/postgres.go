package bench

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"sluice/internal/event"
	"sluice/internal/store/engine"
)

// The table that an application would have without Sluice: one that ignores a
// retry, and can be read by organization and time.
const (
	postgresSchema = `
CREATE TABLE events (
	id uuid PRIMARY KEY, org integer NOT NULL, user_id text NOT NULL, device text, session text, type smallint NOT NULL,
	at timestamptz NOT NULL, duration_ms bigint NOT NULL, application text, domain text, window_title text, model text,
	input_tokens bigint, output_tokens bigint, cost_nanos bigint);
CREATE INDEX ON events (org, at)`

	postgresInsert = `
INSERT INTO events
SELECT id::uuid, $1, user_id, device, session, type, at, duration, application, domain, title, model, input, output, cost
FROM unnest($2::text[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[], $9::text[],
            $10::bigint[], $11::bigint[], $12::bigint[], $13::bigint[], $14::bigint[], $15::timestamptz[])
     AS e (id, user_id, device, session, application, domain, title, model, type, duration, input, output, cost, at)
ON CONFLICT DO NOTHING`
)

func (r *run) measurePostgres(ctx context.Context, e *engine.Engines) (Baseline, error) {
	config, err := pgxpool.ParseConfig(e.PostgresURL)
	if err != nil {
		return Baseline{}, err
	}
	config.MaxConns = 16
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return Baseline{}, err
	}
	defer pool.Close()
	if _, err := pool.Exec(ctx, postgresSchema); err != nil {
		return Baseline{}, err
	}
	b, err := r.floodBaseline(ctx, Baseline{Name: "Postgres", Note: "written directly, a commit for each batch; no HTTP, no summaries"},
		func(rec *recorder) sink { return &postgresSink{pool: pool, rec: rec, orgs: r.Organizations} })
	if err != nil {
		return b, err
	}
	err = pool.QueryRow(ctx, "SELECT pg_total_relation_size('events') / $1::float8", b.Events).Scan(&b.BytesPerEvent)
	return b, err
}

type postgresSink struct {
	pool    *pgxpool.Pool
	rec     *recorder
	orgs    int
	decoder event.Decoder
}

func (*postgresSink) close() {}

func (s *postgresSink) send(ctx context.Context, req request) error {
	// These are the arrays of postgresInsert, in its order: texts, numbers and times.
	var (
		t     [8][]string
		n     [5][]int64
		times []time.Time
	)
	err := decode(&s.decoder, req.body, func(e *event.Event) {
		for i, text := range [...][]byte{e.ID, e.User, e.Device, e.Session, e.Application, e.Domain, e.WindowTitle, e.Model} {
			t[i] = append(t[i], string(text))
		}
		for i, number := range [...]uint64{uint64(e.Type), uint64(e.Duration), e.InputTokens, e.OutputTokens, e.Cost} {
			n[i] = append(n[i], int64(number))
		}
		times = append(times, time.UnixMilli(e.Timestamp))
	})
	if err != nil {
		return err
	}
	_, err = s.pool.Exec(ctx, postgresInsert, req.device.user%s.orgs,
		t[0], t[1], t[2], t[3], t[4], t[5], t[6], t[7], n[0], n[1], n[2], n[3], n[4], times)
	if err != nil {
		return err
	}
	s.rec.acknowledged(req)
	return nil
}
