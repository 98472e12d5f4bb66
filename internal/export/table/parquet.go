package table

import (
	"io"
	"math"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress/zstd"
)

const (
	// batchRows go to the library together, which works a column at a time.
	batchRows = 256
	// groupBytes bounds a row group before compression. It is held in memory until it ends.
	groupBytes = 64 << 20
)

var parquetCodec = &zstd.Codec{Level: zstd.SpeedFastest}

type parquetWriter struct {
	file    *parquet.GenericWriter[any]
	columns []Column
	// batch points into values, and values into text, until the batch is written.
	batch  []parquet.Row
	values []parquet.Value
	text   []byte
	// inGroup is about how many bytes the open row group holds.
	inGroup int
}

// orderedGroup keeps the columns in their order, where a Group sorts them by name.
type orderedGroup struct {
	parquet.Group
	fields []parquet.Field
}

func (g orderedGroup) Fields() []parquet.Field { return g.fields }

func newParquet(w io.Writer, columns []Column, _ *time.Location) Writer {
	root := orderedGroup{Group: parquet.Group{}}
	for _, c := range columns {
		// Plain values in pages of version 1 are what every reader understands.
		node := parquet.Encoded(parquetNode(c.Kind), &parquet.Plain)
		if c.Optional {
			node = parquet.Optional(node)
		}
		root.Group[c.Name] = node
		root.fields = append(root.fields, parquet.Group{c.Name: node}.Fields()...)
	}
	file := parquet.NewGenericWriter[any](w, parquet.NewSchema("sluice", root), parquet.Compression(parquetCodec),
		parquet.DataPageVersion(1), parquet.DataPageStatistics(false))
	return &parquetWriter{file: file, columns: columns}
}

func parquetNode(kind Kind) parquet.Node {
	switch kind {
	case Text:
		return parquet.String()
	case Count:
		return parquet.Int(64)
	case Bool:
		return parquet.Leaf(parquet.BooleanType)
	case Date:
		return parquet.Date()
	case Time:
		return parquet.Timestamp(parquet.Millisecond)
	}
	return parquet.Leaf(parquet.DoubleType)
}

func (p *parquetWriter) value(kind Kind, cell Cell) parquet.Value {
	switch kind {
	case Text:
		p.text = append(p.text, cell.Text...)
		return parquet.ByteArrayValue(p.text[len(p.text)-len(cell.Text):])
	case Count, Time:
		return parquet.Int64Value(int64(min(cell.Number, math.MaxInt64)))
	case Bool:
		return parquet.BooleanValue(cell.Number != 0)
	case Date:
		return parquet.Int32Value(int32(cell.Number))
	}
	return parquet.DoubleValue(float64(cell.Number) / float64(unit[kind]))
}

func (p *parquetWriter) Write(row []Cell) error {
	for i, cell := range row {
		column := &p.columns[i]
		value := parquet.NullValue()
		// Parquet's definition level is 1 for a value that an optional column has, and otherwise 0.
		definition := 0
		if !cell.Absent {
			value = p.value(column.Kind, cell)
			if column.Optional {
				definition = 1
			}
		}
		p.values = append(p.values, value.Level(0, definition, i))
	}
	p.batch = append(p.batch, p.values[len(p.values)-len(row):])
	if len(p.batch) < batchRows {
		return nil
	}
	return p.writeBatch()
}

func (p *parquetWriter) writeBatch() error {
	if _, err := p.file.WriteRows(p.batch); err != nil {
		return err
	}
	p.inGroup += len(p.text) + 8*len(p.values)
	p.batch = p.batch[:0]
	p.values = p.values[:0]
	p.text = p.text[:0]
	if p.inGroup < groupBytes {
		return nil
	}
	p.inGroup = 0
	return p.file.Flush()
}

func (p *parquetWriter) Close() error {
	if err := p.writeBatch(); err != nil {
		return err
	}
	return p.file.Close()
}
