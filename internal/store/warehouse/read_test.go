package warehouse

import (
	"errors"
	"os"
	"slices"
	"testing"

	"sluice/internal/store/engine"
)

func TestMain(m *testing.M) {
	engine.RunChild()
	os.Exit(m.Run())
}

func openTestDB(t *testing.T) *DB {
	engines, err := engine.Start(t.Context(), engine.Config{DataDir: t.TempDir(), ClickHouse: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := engines.Stop(); err != nil {
			t.Error(err)
		}
	})
	db, err := Open(t.Context(), engines.ClickHouseURL)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	if err := db.Migrate(t.Context()); err != nil {
		t.Fatal(err)
	}
	return db
}

func TestRead(t *testing.T) {
	db := openTestDB(t)
	// A row reads as three digits: its organization, project and user.
	const digits = "toUInt64(org * 100 + project * 10 + user)"
	for _, table := range scopedTables {
		err := db.conn.Exec(t.Context(), "INSERT INTO "+table+" (org, project, user) VALUES (1, 1, 1), (1, 1, 2), (1, 2, 1), (2, 1, 1), (2, 3, 3)")
		if err != nil {
			t.Fatal(err)
		}
	}
	numbers := func(t *testing.T, scope Scope, sql string) (got []uint64, err error) {
		err = db.Read(t.Context(), scope, sql, nil, func(row Row) error {
			got = append(got, 0)
			return row.Scan(&got[len(got)-1])
		})
		slices.Sort(got)
		return got, err
	}
	first := Scope{Org: 1, Everyone: true}

	t.Run("SeesOnlyItsScopeWithOrWithoutAWhere", func(t *testing.T) {
		for _, c := range []struct {
			scope Scope
			want  []uint64
		}{
			{first, []uint64{111, 112, 121}},
			{Scope{Org: 1, Project: 1, Everyone: true}, []uint64{111, 112}},
			{Scope{Org: 1, Users: []uint32{1, 3}}, []uint64{111, 121}},
			{Scope{Org: 1}, nil},
			{Scope{}, nil},
		} {
			for _, table := range scopedTables {
				for _, rest := range []string{"", " FINAL", " AS t", " FINAL WHERE " + InScope} {
					sql := "SELECT " + digits + " FROM " + table + rest
					if got, err := numbers(t, c.scope, sql); err != nil || !slices.Equal(got, c.want) {
						t.Errorf("%+v, %s: got %v, %v; want %v", c.scope, sql, got, err, c.want)
					}
				}
			}
		}
	})

	t.Run("FiltersShortcutsSubqueriesAndJoins", func(t *testing.T) {
		for sql, want := range map[string]uint64{
			"SELECT count() FROM daily":                                                 3,
			"SELECT toUInt64(max(org)) FROM daily":                                      1,
			"SELECT count() FROM daily WHERE org = 2":                                   0,
			"SELECT count() FROM (SELECT user FROM events FINAL)":                       3,
			"SELECT count() FROM numbers(9) WHERE number IN (SELECT org FROM sessions)": 1,
			"SELECT count() FROM daily AS a CROSS JOIN sessions AS b":                   9,
			"SELECT count() FROM schema_versions":                                       0,
		} {
			if got, err := numbers(t, first, sql); err != nil || !slices.Equal(got, []uint64{want}) {
				t.Errorf("%s: got %v, %v; want %d", sql, got, err, want)
			}
		}
	})

	t.Run("TakesAScopeOfVeryManyUsers", func(t *testing.T) {
		team := Scope{Org: 1, Users: []uint32{2}}
		for user := range uint32(200_000) {
			team.Users = append(team.Users, 1_000_000+7*user)
		}
		got, err := numbers(t, team, "SELECT "+digits+" FROM daily FINAL WHERE "+InScope)
		if err != nil || !slices.Equal(got, []uint64{112}) {
			t.Errorf("got %v, %.300v; want 112", got, err)
		}
	})

	for _, sql := range []string{
		"INSERT INTO rollups (dimension, org, project) VALUES (0, 1, 1), (0, 1, 2), (0, 2, 1), (6, 2, 3)",
		"INSERT INTO day_versions (org) VALUES (1), (2)",
	} {
		if err := db.conn.Exec(t.Context(), sql); err != nil {
			t.Fatal(err)
		}
	}

	t.Run("SeesRollupsOnlyIfItMaySeeEveryone", func(t *testing.T) {
		const sql = "SELECT toUInt64(org * 10 + project) FROM rollups FINAL UNION ALL SELECT toUInt64(org) FROM day_versions"
		for _, c := range []struct {
			scope Scope
			want  []uint64
		}{
			{first, []uint64{1, 11, 12}},
			{Scope{Org: 1, Project: 2, Everyone: true}, []uint64{1, 12}},
			{Scope{Org: 1, Users: []uint32{1, 2}}, []uint64{1}},
			{Scope{}, nil},
		} {
			if got, err := numbers(t, c.scope, sql); err != nil || !slices.Equal(got, c.want) {
				t.Errorf("%+v: got %v, %v; want %v", c.scope, got, err, c.want)
			}
		}
	})

	t.Run("AcrossOrganizationsSeesOnlyWhatTotalsNeed", func(t *testing.T) {
		for table, want := range map[string]uint64{"rollups": 3, "day_versions": 2, "daily": 5, "events": 0, "sessions": 0, "user_days": 0} {
			var got uint64
			err := db.ReadAcross(t.Context(), "SELECT count() FROM "+table, nil, func(row Row) error { return row.Scan(&got) })
			if err != nil || got != want {
				t.Errorf("%s: got %d rows, %v; want %d", table, got, err, want)
			}
		}
	})

	t.Run("CannotWriteOrLiftItsFilters", func(t *testing.T) {
		for _, sql := range []string{
			"SELECT count() FROM daily SETTINGS additional_table_filters = {}",
			"INSERT INTO daily (org) SELECT 9",
		} {
			if got, err := numbers(t, first, sql); err == nil {
				t.Errorf("%s: got %v, want an error", sql, got)
			}
		}
	})

	t.Run("StopsAtItsLimits", func(t *testing.T) {
		got, err := numbers(t, first, "SELECT toUInt64(getSetting('max_execution_time'))")
		if err != nil || !slices.Equal(got, []uint64{readSeconds}) {
			t.Errorf("time limit: got %v, %v; want %d", got, err, readSeconds)
		}
		_, err = numbers(t, first, "SELECT max(cityHash64(repeat(toString(number % 10), 1000000))) FROM numbers(600)")
		if !errors.Is(err, ErrReadTooHeavy) {
			t.Errorf("memory limit: got %v, want %v", err, ErrReadTooHeavy)
		}
	})

	t.Run("KnowsEveryTable", func(t *testing.T) {
		var got []string
		err := db.conn.QueryRow(t.Context(), "SELECT arraySort(groupArray(name)) FROM system.tables WHERE database = currentDatabase()").Scan(&got)
		want := slices.Sorted(slices.Values(slices.Concat(scopedTables, rollupTables, hiddenTables)))
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("got tables %v, %v; want %v", got, err, want)
		}
	})
}
