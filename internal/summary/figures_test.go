package summary

import (
	"io/fs"
	"regexp"
	"strings"
	"testing"

	"sluice/internal/lib/capped"
	"sluice/schemas"
)

func TestEveryFigureHasADefinitionOfItsOwn(t *testing.T) {
	columns, names := map[string]bool{"": true}, map[string]bool{"": true}
	for f := range figureCount {
		if bit := definitions[f].bit; figureOfBit[bit] != f {
			t.Errorf("figures %d and %d share the bit %d; give each a line in definitions", f, figureOfBit[bit], bit)
		}
		if f < DailyCount && (columns[f.Column()] || names[f.Name()]) {
			t.Errorf("figure %d needs a column and a name of its own in definitions", f)
		}
		columns[f.Column()] = true
		names[f.Name()] = true
	}
}

func TestEveryFigureIsCountedFromSomeEvent(t *testing.T) {
	f := newFixture()
	entries := f.sum(lastSlice, f.oneOfEach())
	session := f.Session(f.rules, only(entries, func(e Entry) bool { return e.Session != 0 }))
	var sessions Sums
	f.CountSession(&sessions, &session)
	total := Total(append(entries, sessions.Entries...))
	for figure := range DailyCount {
		if total[figure] == 0 {
			t.Errorf("nothing counts %s; count it, and have an event of oneOfEach show it", figure.Name())
		}
	}
}

func TestEveryFigureHasItsColumnsInTheMigrations(t *testing.T) {
	files, err := fs.Glob(schemas.ClickHouse, "clickhouse/*.sql")
	if err != nil {
		t.Fatal(err)
	}
	var migrations strings.Builder
	for _, file := range files {
		text, err := schemas.ClickHouse.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		migrations.Write(text)
	}
	for _, table := range []string{"daily", "user_days"} {
		// user_days was created as a copy of daily, but follows no later change to it.
		defining := regexp.MustCompile(`(?s)(CREATE TABLE IF NOT EXISTS daily|ALTER TABLE ` + table + `)\s.*?;\n`)
		statements := strings.Join(defining.FindAllString(migrations.String(), -1), "")
		for f := range DailyCount {
			for _, column := range []string{f.Column(), "`parts." + f.Column() + "`"} {
				if !regexp.MustCompile(`\s` + column + `\s+(Array|UInt64|Bool)`).MatchString(statements) {
					t.Errorf("no migration gives %s the column %s", table, column)
				}
			}
		}
	}
}

func TestEveryFigureIsDescribedInOpenAPI(t *testing.T) {
	for f := range DailyCount {
		if !strings.Contains(schemas.OpenAPI, " "+f.Name()+":") {
			t.Errorf("schemas/openapi.yaml has no property %s", f.Name())
		}
	}
}

func TestSumsStopAtTheGreatestAndOtherFiguresKeepTheGreater(t *testing.T) {
	var a, b Figures
	for f := range figureCount {
		a[f] = 1 << 63
		b[f] = 1<<63 + 1
	}
	a.Add(&b)
	for f, got := range a {
		want := b[f]
		if Figure(f).IsSum() {
			want = capped.Max
		}
		if got != want {
			t.Errorf("figure %d: got %d, want %d", f, got, want)
		}
	}
}
