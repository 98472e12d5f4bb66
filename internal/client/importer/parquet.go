package importer

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// parquetRows visits the rows of a Parquet file. It numbers them from 1, in place of lines.
func (f *file) parquetRows(visit func(*row) error) error {
	table, err := parquet.OpenFile(f.File, f.size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return fmt.Errorf("it is not a whole Parquet file: %w", err)
	}
	var (
		names      []string
		columns    []column
		formatters []func(parquet.Value) string
	)
	for _, path := range table.Schema().Columns() {
		names = append(names, strings.Join(path, " of "))
	}
	columns, f.ignored = headerColumns(names)
	for i, path := range table.Schema().Columns() {
		leaf, _ := table.Schema().Lookup(path...)
		formatters = append(formatters, formatter(leaf.Node.Type()))
		if formatters[i] == nil && columns[i].field != fieldUnknown {
			return fmt.Errorf("the column %s has the type %s, which is not text, a number or a timestamp; export it as CSV", names[i], leaf.Node.Type())
		}
	}
	var r row
	batch := make([]parquet.Row, 256)
	readGroup := func(rows parquet.Rows) error {
		defer rows.Close()
		for {
			n, readErr := rows.ReadRows(batch)
			for _, values := range batch[:n] {
				r.reset(r.line + 1)
				for _, v := range values {
					c := cell{column: columns[v.Column()], exact: true}
					if c.field != fieldUnknown && !v.IsNull() {
						c.text = strings.TrimSpace(formatters[v.Column()](v))
					}
					r.add(c)
				}
				if err := visit(&r); err != nil {
					return err
				}
			}
			if errors.Is(readErr, io.EOF) {
				return nil
			}
			done := int64(float64(f.size) * float64(r.line) / float64(table.NumRows()))
			if err := errors.Join(readErr, f.advance(done)); err != nil {
				return err
			}
		}
	}
	for _, group := range table.RowGroups() {
		if err := readGroup(group.Rows()); err != nil {
			return err
		}
	}
	return nil
}

// formatter returns how to write a column's values as text, or nil if it cannot.
func formatter(t parquet.Type) func(parquet.Value) string {
	switch logical := cmp.Or(t.LogicalType(), &format.LogicalType{}).Value.(type) {
	case *format.DecimalType, *format.TimeType:
		return nil
	case *format.UUIDType:
		return func(v parquet.Value) string {
			id, _ := uuid.FromBytes(v.ByteArray()) // the type fixes the length
			return id.String()
		}
	case *format.DateType:
		return func(v parquet.Value) string { return time.Unix(int64(v.Int32())*86400, 0).UTC().Format(time.DateOnly) }
	case *format.TimestampType:
		if logical.Unit.Value == nil {
			return nil
		}
		perMilli := int64(time.Millisecond / logical.Unit.Value.Duration())
		layout := "2006-01-02T15:04:05.000"
		if logical.IsAdjustedToUTC {
			layout += "Z"
		}
		return func(v parquet.Value) string { return time.UnixMilli(v.Int64() / perMilli).UTC().Format(layout) }
	}
	switch t.Kind() {
	case parquet.Double:
		return func(v parquet.Value) string { return strconv.FormatFloat(v.Double(), 'f', -1, 64) }
	case parquet.Int96:
		return nil
	}
	return parquet.Value.String
}
