package aggregator

import (
	"context"
	"strings"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/warehouse"
)

// field is an expression to select, and the variable that gets its value. The
// reads of reports use these; those of events are too hot for them.
type field struct {
	sql    string
	column proto.ColResult
	read   func(row int)
}

func number[T ~uint8 | ~uint32 | ~uint64 | ~int64](sql string, into *T) field {
	c := new(proto.ColUInt64)
	return field{"CAST(" + sql + ", 'UInt64')", c, func(i int) { *into = T((*c)[i]) }}
}

func flag(sql string, into *bool) field {
	c := new(proto.ColUInt8)
	return field{"CAST(" + sql + ", 'UInt8')", c, func(i int) { *into = (*c)[i] != 0 }}
}

func text(sql string, into *string) field {
	c := new(proto.ColStr)
	return field{"CAST(" + sql + ", 'String')", c, func(i int) {
		if string(c.RowBytes(i)) != *into {
			*into = c.Row(i)
		}
	}}
}

// fields selects a key whose when is the given expression.
func (k *key) fields(when string, more ...field) []field {
	return append([]field{number("org", &k.org), number(when, &k.when), number("project", &k.project), number("user", &k.user)}, more...)
}

// scan selects fields with the rest of a statement, and calls each once they hold
// a row. wanted, unless nil, is a table for the statement; if it is empty, nothing is run.
func scan(ctx context.Context, db *warehouse.DB, fields []field, rest string, wanted *warehouse.Block, each func()) error {
	var (
		list    []string
		columns []proto.ColResult
	)
	for _, f := range fields {
		list, columns = append(list, f.sql), append(columns, f.column)
	}
	q := ch.Query{
		Body: "SELECT " + strings.Join(list, ", ") + " " + rest, Result: results(columns...),
		Settings: []ch.Setting{{Key: "max_bytes_before_external_group_by", Value: "100000000"}},
		OnResult: func(_ context.Context, b proto.Block) error {
			for i := range b.Rows {
				for _, f := range fields {
					f.read(i)
				}
				each()
			}
			return nil
		},
	}
	if wanted != nil {
		if wanted.Rows() == 0 {
			return nil
		}
		q = wanted.Filter(q)
	}
	return db.Do(ctx, q)
}
