package warehouse

import (
	"context"
	"strings"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
)

// Field is an expression to select, and the variable that gets its value.
type Field struct {
	sql    string
	column proto.ColResult
	read   func(row int)
}

// Number selects an integer, or a date or a time as its number.
func Number[T ~uint8 | ~uint32 | ~uint64 | ~int64](sql string, into *T) Field {
	c := new(proto.ColUInt64)
	return Field{sql: "CAST(" + sql + ", 'UInt64')", column: c, read: func(i int) { *into = T((*c)[i]) }}
}

// Flag selects a truth value.
func Flag(sql string, into *bool) Field {
	c := new(proto.ColUInt8)
	return Field{sql: "CAST(" + sql + ", 'UInt8')", column: c, read: func(i int) { *into = (*c)[i] != 0 }}
}

// Text selects a string. It allocates only when the value differs from the row before.
func Text(sql string, into *string) Field {
	c := new(proto.ColStr)
	return Field{sql: "CAST(" + sql + ", 'String')", column: c, read: func(i int) {
		if string(c.RowBytes(i)) != *into {
			*into = c.Row(i)
		}
	}}
}

// Fields selects a key into k, with the expression when as its When, and then the rest.
func (k *Key) Fields(when string, rest ...Field) []Field {
	return append([]Field{Number("org", &k.Org), Number(when, &k.When), Number("project", &k.Project), Number("user", &k.User)}, rest...)
}

// Selection is a SELECT whose columns are read into variables.
type Selection struct {
	Fields []Field
	// From is the rest of the statement, from its FROM on.
	From       string
	Parameters []proto.Parameter
	// Wanted, if not nil, is a table for the statement. If it is empty, nothing is run.
	Wanted *Block
}

// Select runs one of the pipeline's statements, and calls each whenever the fields hold
// a row. It costs a call for every value, so the reads of events use Do instead.
func (db *DB) Select(ctx context.Context, s Selection, each func()) error {
	var list []string
	var columns []proto.ColResult
	for _, f := range s.Fields {
		list = append(list, f.sql)
		columns = append(columns, f.column)
	}
	q := ch.Query{
		Body:       "SELECT " + strings.Join(list, ", ") + " " + s.From,
		Parameters: s.Parameters,
		Settings:   []ch.Setting{{Key: "max_bytes_before_external_group_by", Value: "100000000"}},
		Result:     Results(columns...),
		OnResult: func(_ context.Context, b proto.Block) error {
			for i := range b.Rows {
				for _, f := range s.Fields {
					f.read(i)
				}
				each()
			}
			return nil
		},
	}
	if s.Wanted != nil {
		if s.Wanted.Rows() == 0 {
			return nil
		}
		q = s.Wanted.Filter(q)
	}
	return db.Do(ctx, q)
}
