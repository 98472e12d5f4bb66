package warehouse

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// Print runs an operator's statement, which can only read, across all
// organizations. It writes tab-separated rows, or a table with a heading.
func (db *DB) Print(ctx context.Context, out io.Writer, query string, table bool) error {
	rows, err := db.conn.Query(clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{"readonly": 2, "allow_ddl": 0})), query)
	if err != nil {
		return firstLine(err)
	}
	defer rows.Close()
	var w interface {
		io.Writer
		Flush() error
	} = bufio.NewWriter(out)
	if table {
		w = tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		fmt.Fprintln(w, strings.Join(rows.Columns(), "\t"))
	}
	types := rows.ColumnTypes()
	values := make([]any, len(types))
	cells := make([]string, len(types))
	for rows.Next() {
		for i, t := range types {
			values[i] = reflect.New(t.ScanType()).Interface()
		}
		if err := rows.Scan(values...); err != nil {
			return err
		}
		for i, v := range values {
			cells[i] = cell(reflect.ValueOf(v), types[i].DatabaseTypeName())
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return errors.Join(w.Flush(), firstLine(rows.Err()))
}

func firstLine(err error) error {
	if e, ok := errors.AsType[*clickhouse.Exception](err); ok {
		message, _, _ := strings.Cut(e.Message, "\n")
		return fmt.Errorf("ClickHouse says: %s", message)
	}
	return err
}

func cell(v reflect.Value, typ string) string {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		if v.IsNil() {
			return `\N`
		}
		v = v.Elem()
	}
	switch value := v.Interface().(type) {
	case time.Time:
		if !strings.Contains(typ, "DateTime") {
			return value.Format(time.DateOnly)
		}
		return value.Format(time.DateTime + ".999999999")
	case float64:
		return strconv.FormatFloat(value, 'f', -1, 64)
	}
	if v.CanAddr() {
		if s, ok := v.Addr().Interface().(fmt.Stringer); ok {
			return escape(s.String())
		}
	}
	return escape(fmt.Sprint(v.Interface()))
}

// escape keeps a value on one line and in one cell, and away from the terminal's controls.
func escape(s string) string {
	var b strings.Builder
	for _, r := range s {
		if r == '\\' || unicode.IsControl(r) {
			quoted := strconv.QuoteRune(r)
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}
