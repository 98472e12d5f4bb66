package query_test

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net"
	"os"
	"testing"

	"github.com/ClickHouse/ch-go"
	"github.com/fasthttp/router"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/store/engine"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
	"sluice/internal/testbed"
	"sluice/query"
)

// The tests share one server. Each makes its own organization, and writes that
// organization's summaries itself.
var (
	server     testbed.Client
	tenants    *directory.Directory
	clickhouse *warehouse.DB
	postgres   *pgxpool.Pool
)

func TestMain(m *testing.M) {
	engine.RunChild()
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "sluice-query-"))
	defer os.RemoveAll(dir)
	engines := must(engine.Start(ctx, engine.Config{DataDir: dir, ClickHouse: true, Postgres: true}))
	defer func() { _ = engines.Stop() }()
	clickhouse = must(warehouse.Open(ctx, engines.ClickHouseURL))
	defer clickhouse.Close()
	if err := clickhouse.Migrate(ctx); err != nil {
		panic(err)
	}
	store := must(tenant.Open(ctx, engines.PostgresURL))
	defer store.Close()
	fixtures := must(pgxpool.ParseConfig(engines.PostgresURL))
	fixtures.ConnConfig.RuntimeParams["sluice.all_orgs"] = "on"
	postgres = must(pgxpool.NewWithConfig(ctx, fixtures))
	defer postgres.Close()

	tenants = directory.New(store)
	gate := must(auth.New(ctx, auth.Config{Store: store, Directory: tenants, OpenRegistration: true}))
	routes := router.New()
	gate.Mount(routes)
	query.New(query.Config{Warehouse: clickhouse, Store: store, Auth: gate}).Mount(routes)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	go func() { _ = fasthttp.Serve(listener, routes.Handler) }()
	server.URL = "http://" + listener.Addr().String()
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// row is a member or a project: its id in the API, and its number in ClickHouse.
type row struct {
	id  string
	num uint32
}

type org struct {
	*testbed.Org
	t              *testing.T
	num            uint32
	admin, project row
}

func newOrg(t *testing.T, timezone string) *org {
	o := &org{Org: server.Register(t, timezone), t: t}
	o.num = o.find(`SELECT id, num FROM organizations WHERE id = $1`, o.ID).num
	o.admin = o.find(`SELECT id, num FROM members WHERE org = $1`, o.num)
	o.project = o.find(`SELECT id, num FROM projects WHERE org = $1`, o.num)
	return o
}

func (o *org) find(sql string, args ...any) (r row) {
	o.t.Helper()
	testbed.Must(o.t, postgres.QueryRow(o.t.Context(), sql, args...).Scan(&r.id, &r.num))
	return r
}

func (o *org) addMember(name string) row {
	return o.find(`INSERT INTO members (org, role_id, email, name)
		SELECT $1, id, $2 || '@example.com', $2 FROM roles WHERE name = 'User' RETURNING id, num`, o.num, name)
}

func (o *org) addProject() row {
	return o.find(`INSERT INTO projects (org, name) VALUES ($1, 'Second') RETURNING id, num`, o.num)
}

func (o *org) addReadKey(project row) testbed.Client {
	key := "slk_" + rand.Text()
	hash := sha256.Sum256([]byte(key))
	o.find(`INSERT INTO keys (org, project, scope, name, prefix, hash) VALUES ($1, $2, 'read', 'Reports', '', $3) RETURNING id, org`,
		o.num, project.num, hash[:])
	return server.As(key)
}

// demote gives the admin another role.
func (o *org) demote(role string) {
	o.find(`UPDATE members SET role_id = (SELECT id FROM roles WHERE name = $2) WHERE id = $1 RETURNING id, num`, o.admin.id, role)
	testbed.Must(o.t, tenants.Sync(o.t.Context()))
}

// insert writes a user's rows, each given as the values of the columns.
func (o *org) insert(table string, project, user row, columns string, rows ...string) {
	o.t.Helper()
	for _, values := range rows { // apart, or the insert itself would merge versions
		sql := fmt.Sprintf("INSERT INTO %s (org, project, user, %s) SELECT %d, %d, %d, %s", table, columns, o.num, project.num, user.num, values)
		testbed.Must(o.t, clickhouse.Do(o.t.Context(), ch.Query{Body: sql}))
	}
	if table == "daily" {
		sql := fmt.Sprintf("INSERT INTO day_versions (org, day, changes) SELECT DISTINCT org, day, 1 FROM daily WHERE org = %d", o.num)
		testbed.Must(o.t, clickhouse.Do(o.t.Context(), ch.Query{Body: sql}))
	}
}

// daily writes rows of the default project, for 2 March 2026.
func (o *org) daily(user row, columns string, rows ...string) {
	o.t.Helper()
	for _, values := range rows {
		o.insert("daily", o.project, user, "day, "+columns, "'2026-03-02', "+values)
	}
}
