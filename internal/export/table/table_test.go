package table_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"pgregory.net/rapid"

	"sluice/internal/export/table"
)

var (
	everyKind = []table.Column{
		{Name: "text", Kind: table.Text, Optional: true}, {Name: "count", Kind: table.Count},
		{Name: "seconds", Kind: table.Seconds}, {Name: "cost", Kind: table.Dollars, Optional: true},
		{Name: "share", Kind: table.Share}, {Name: "flag", Kind: table.Bool},
		{Name: "date", Kind: table.Date}, {Name: "at", Kind: table.Time, Optional: true},
	}
	full   = []table.Cell{{Text: `é, "b"`}, {Number: 7}, {Number: 30010}, {Number: 1}, {Number: 250000}, {Number: 1}, {Number: 20514}, {Number: 1772494200050}}
	sparse = []table.Cell{{Absent: true}, {}, {Number: 2000}, {Absent: true}, {}, {}, {Number: 1}, {Absent: true}}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func write(format string, columns []table.Column, rows ...[]table.Cell) []byte {
	var file bytes.Buffer
	for _, f := range table.Formats {
		if f.Name == format {
			w := f.New(&file, columns, time.FixedZone("", 3600))
			for _, row := range rows {
				must(0, w.Write(row))
			}
			must(0, w.Close())
		}
	}
	return file.Bytes()
}

func TestTextFormatsSpellEveryKind(t *testing.T) {
	const header = "\uFEFFtext,count,seconds,cost,share,flag,date,at,atLocal\r\n"
	for _, c := range []struct {
		got  []byte
		want string
	}{
		{write("csv", everyKind), header},
		{write("csv", everyKind, full, sparse), header +
			`"é, ""b""",7,30.01,0.000000001,0.25,true,2026-03-02,2026-03-02T23:30:00.050Z,2026-03-03 00:30:00` + "\r\n,0,2,,0,false,1970-01-02,,\r\n"},
		{write("json", everyKind), "[]\n"},
		{write("json", everyKind, full, sparse), `[
{"text":"é, \"b\"","count":7,"seconds":30.01,"cost":0.000000001,"share":0.25,"flag":true,"date":"2026-03-02","at":"2026-03-02T23:30:00.050Z"},
{"count":0,"seconds":2,"share":0,"flag":false,"date":"1970-01-02"}
]
`},
	} {
		if string(c.got) != c.want {
			t.Errorf("got %q\nwant %q", c.got, c.want)
		}
	}
}

func TestFormulasStayTextInCSV(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "＝1": "'＝1", "\u00a0=1": "'\u00a0=1", "\u200b=1": "'\u200b=1",
		"\t=1": "\"'\t=1\"", "\r=1": "\"'\r=1\"", "'=1": "''=1", "a=1": "a=1", "a;=1": `"a;=1"`, "a\r\nb\nc": "\"a\r\nb\nc\"",
	} {
		if got := string(write("csv", everyKind[:1], []table.Cell{{Text: text}})); got != "\uFEFFtext\r\n"+want+"\r\n" {
			t.Errorf("%q: got %q, want the cell %q", text, got, want)
		}
	}
}

func TestAnyTextComesBackExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.OneOf(rapid.String(), rapid.StringOf(rapid.RuneFrom([]rune("'=\"\\,; \n\r{a")))).Draw(t, "text")
		row := []table.Cell{{Text: text}, {}}
		var objects []struct{ Text string }
		if err := json.Unmarshal(write("json", everyKind[:2], row), &objects); err != nil || objects[0].Text != text {
			t.Errorf("JSON: got %q, %v", objects, err)
		}
		// encoding/csv itself reads CRLF in a cell as LF.
		records := must(csv.NewReader(bytes.NewReader(write("csv", everyKind[:2], row))).ReadAll())
		if got := strings.TrimPrefix(records[1][0], "'"); got != strings.ReplaceAll(text, "\r\n", "\n") {
			t.Errorf("CSV: got %q", got)
		}
	})
}

func openParquet(file []byte) *parquet.File {
	return must(parquet.OpenFile(bytes.NewReader(file), int64(len(file))))
}

func TestParquetHasRealTypesInOrder(t *testing.T) {
	const want = `message sluice { optional binary text (STRING); required int64 count (INT(64,true)); required double seconds; ` +
		`optional double cost; required double share; required boolean flag; required int32 date (DATE); ` +
		`optional int64 at (TIMESTAMP(isAdjustedToUTC=true,unit=MILLIS)); }`
	empty := openParquet(write("parquet", everyKind))
	if got := strings.Join(strings.Fields(empty.Schema().String()), " "); got != want || empty.NumRows() != 0 {
		t.Errorf("got %d rows of %s\nwant none of %s", empty.NumRows(), got, want)
	}
	type row struct {
		Text    *string  `parquet:"text"`
		Seconds float64  `parquet:"seconds"`
		Cost    *float64 `parquet:"cost"`
		Flag    bool     `parquet:"flag"`
		At      *int64   `parquet:"at"`
	}
	file := write("parquet", everyKind, full, sparse)
	got := string(must(json.Marshal(must(parquet.Read[row](bytes.NewReader(file), int64(len(file)))))))
	if want := `[{"Text":"é, \"b\"","Seconds":30.01,"Cost":1e-9,"Flag":true,"At":1772494200050},` +
		`{"Text":null,"Seconds":2,"Cost":null,"Flag":false,"At":null}]`; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestParquetEndsARowGroupBeforeItGrowsLarge(t *testing.T) {
	rows, title := make([][]table.Cell, 40_000), strings.Repeat("x", 2048)
	for i := range rows {
		rows[i] = []table.Cell{{Text: title}, {Number: uint64(i)}}
	}
	if f := openParquet(write("parquet", everyKind[:2], rows...)); len(f.RowGroups()) != 2 || f.NumRows() != int64(len(rows)) {
		t.Errorf("got %d rows in %d groups, want %d in 2", f.NumRows(), len(f.RowGroups()), len(rows))
	}
}
