package warehouse

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
)

// Block gathers rows for one table, column by column, in ClickHouse's own
// encoding. Add every column, then append one value to each for every row.
type Block struct {
	table   string
	input   proto.Input
	columns []resettable
}

type resettable interface {
	proto.ColInput
	reset()
	size() int
}

// NewBlock returns a Block without columns.
func NewBlock(table string) *Block { return &Block{table: table} }

func (b *Block) add(name string, c resettable) {
	b.input = append(b.input, proto.InputColumn{Name: name, Data: c})
	b.columns = append(b.columns, c)
}

// Column adds a column of numbers or strings. typ is its ClickHouse type.
func (b *Block) Column(name, typ string) *Column {
	c := &Column{typ: proto.ColumnType(typ)}
	b.add(name, c)
	return c
}

// Dictionary adds a LowCardinality(String) column.
func (b *Block) Dictionary(name string) *Dictionary {
	d := &Dictionary{}
	b.add(name, d)
	return d
}

// Array adds a column of arrays that end where ends says, and returns the
// column of their elements. Several arrays may share one ends.
func (b *Block) Array(name, elementType string, ends *Ends) *Column {
	c := &Column{typ: proto.ColumnType(elementType)}
	b.add(name, &array{ends: ends, elements: c})
	return c
}

// DictionaryArray is Array for elements that are LowCardinality(String).
func (b *Block) DictionaryArray(name string, ends *Ends) *Dictionary {
	d := &Dictionary{}
	b.add(name, &array{ends: ends, elements: d})
	return d
}

// Rows is the number of rows gathered.
func (b *Block) Rows() int { return b.columns[0].Rows() }

// Size is about the number of bytes gathered.
func (b *Block) Size() (n int) {
	for _, c := range b.columns {
		n += c.size()
	}
	return n
}

// Reset drops the rows and keeps the columns.
func (b *Block) Reset() {
	for _, c := range b.columns {
		c.reset()
	}
}

// Filter returns q with the block sent along as a temporary table of the block's name.
// That is how a statement is given many keys to look for.
func (b *Block) Filter(q ch.Query) ch.Query {
	q.ExternalTable, q.ExternalData = b.table, b.input
	return q
}

// Insert writes the block's rows, if it has any.
func (db *DB) Insert(ctx context.Context, b *Block) error {
	if b.Rows() == 0 {
		return nil
	}
	if err := db.Do(ctx, ch.Query{Body: b.input.Into(b.table), Input: b.input}); err != nil {
		return fmt.Errorf("insert into %s: %w", b.table, err)
	}
	return nil
}

// Column holds values of one type. The caller appends with the method that fits it.
type Column struct {
	typ  proto.ColumnType
	rows int
	buf  []byte
}

// Uint8 appends one value, as do the methods below.
func (c *Column) Uint8(v uint8) {
	c.rows++
	c.buf = append(c.buf, v)
}

// Uint16 also serves Date.
func (c *Column) Uint16(v uint16) {
	c.rows++
	c.buf = binary.LittleEndian.AppendUint16(c.buf, v)
}

// Uint32 also serves DateTime.
func (c *Column) Uint32(v uint32) {
	c.rows++
	c.buf = binary.LittleEndian.AppendUint32(c.buf, v)
}

// Uint64 also serves DateTime64.
func (c *Column) Uint64(v uint64) {
	c.rows++
	c.buf = binary.LittleEndian.AppendUint64(c.buf, v)
}

// Bool serves Bool.
func (c *Column) Bool(v bool) {
	if v {
		c.Uint8(1)
	} else {
		c.Uint8(0)
	}
}

// UUID takes the two halves of a UUID, as it is read from the left.
func (c *Column) UUID(hi, lo uint64) {
	c.rows++
	c.buf = binary.LittleEndian.AppendUint64(c.buf, hi)
	c.buf = binary.LittleEndian.AppendUint64(c.buf, lo)
}

// Bytes serves String.
func (c *Column) Bytes(v []byte) {
	c.rows++
	c.buf = append(binary.AppendUvarint(c.buf, uint64(len(v))), v...)
}

// Type and the methods below implement proto.ColInput.
func (c *Column) Type() proto.ColumnType       { return c.typ }
func (c *Column) Rows() int                    { return c.rows }
func (c *Column) EncodeColumn(b *proto.Buffer) { b.PutRaw(c.buf) }
func (c *Column) WriteColumn(w *proto.Writer)  { w.ChainWrite(c.buf) }
func (c *Column) reset()                       { c.rows, c.buf = 0, c.buf[:0] }
func (c *Column) size() int                    { return len(c.buf) }

// Dictionary holds strings that repeat. Unlike ch-go's own, it allocates only
// for a string that it has not seen.
type Dictionary struct {
	positions   map[string]uint32 // the empty string is position 0, and not in here
	words, keys Column
}

// Bytes appends one value.
func (d *Dictionary) Bytes(v []byte) {
	if d.words.rows == 0 {
		d.positions = map[string]uint32{}
		d.words.Bytes(nil)
	}
	var position uint32
	if len(v) > 0 {
		position = d.positions[string(v)]
		if position == 0 {
			position = uint32(d.words.rows)
			d.positions[string(v)] = position
			d.words.Bytes(v)
		}
	}
	d.keys.Uint32(position)
}

// Type and the methods below implement proto.ColInput and proto.StateEncoder.
func (d *Dictionary) Type() proto.ColumnType      { return "LowCardinality(String)" }
func (d *Dictionary) Rows() int                   { return d.keys.rows }
func (d *Dictionary) EncodeState(b *proto.Buffer) { b.PutInt64(1) } // the version of the encoding
func (d *Dictionary) WriteColumn(w *proto.Writer) { w.ChainBuffer(d.EncodeColumn) }
func (d *Dictionary) EncodeColumn(b *proto.Buffer) {
	if d.keys.rows == 0 {
		return
	}
	const ownDictionary = 1<<9 | 1<<10 // this block brings all its words
	b.PutInt64(ownDictionary | int64(proto.KeyUInt32))
	for _, c := range [...]*Column{&d.words, &d.keys} {
		b.PutInt64(int64(c.rows))
		b.PutRaw(c.buf)
	}
}

func (d *Dictionary) reset() {
	d.words.reset()
	d.keys.reset()
}

func (d *Dictionary) size() int { return d.words.size() + d.keys.size() }

// Ends says where each row's arrays end.
type Ends struct {
	offsets Column
	total   uint64
}

// Row ends a row whose arrays have n elements each.
func (e *Ends) Row(n int) {
	e.total += uint64(n)
	e.offsets.Uint64(e.total)
}

type array struct {
	ends     *Ends
	elements resettable
}

func (a *array) Type() proto.ColumnType { return proto.ColumnTypeArray.Sub(a.elements.Type()) }
func (a *array) Rows() int              { return a.ends.offsets.rows }
func (a *array) size() int              { return a.elements.size() }

func (a *array) WriteColumn(w *proto.Writer) {
	a.ends.offsets.WriteColumn(w)
	a.elements.WriteColumn(w)
}

func (a *array) EncodeColumn(b *proto.Buffer) {
	a.ends.offsets.EncodeColumn(b)
	a.elements.EncodeColumn(b)
}

func (a *array) EncodeState(b *proto.Buffer) {
	if s, ok := a.elements.(proto.StateEncoder); ok {
		s.EncodeState(b)
	}
}

func (a *array) reset() {
	a.ends.offsets.reset()
	a.ends.total = 0
	a.elements.reset()
}
