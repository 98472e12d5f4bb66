package warehouse

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"
)

// A dumped block is in ClickHouse's Native format, as of this revision of its protocol.
const dumpRevision = 54460

var aggregateType = regexp.MustCompile(`^SimpleAggregateFunction\(\w+, (.*)\)$`)

// Dump hands over the rows of a table that meet a condition, a block at a time, as
// they were at one moment. final leaves out rows that others have replaced.
func (db *DB) Dump(ctx context.Context, table string, final bool, condition string, each func(block []byte, rows int) error) error {
	var name, typ string
	var columns []string
	err := db.Each(ctx, fmt.Sprintf(`
		SELECT name, type FROM system.columns
		WHERE database = currentDatabase() AND table = '%s' AND default_kind NOT IN ('ALIAS', 'MATERIALIZED')
		ORDER BY position`, table), func() error {
		column := "`" + name + "`"
		if plain := aggregateType.FindStringSubmatch(typ); plain != nil {
			column = fmt.Sprintf("CAST(%s AS %s) AS %[1]s", column, plain[1])
		}
		columns = append(columns, column)
		return nil
	}, &name, &typ)
	if err != nil {
		return fmt.Errorf("list the columns of %s: %w", table, err)
	}
	from := table
	if final {
		from += " FINAL"
	}
	var results proto.Results
	var buf proto.Buffer
	err = db.columns.Do(ctx, ch.Query{
		Body:   fmt.Sprintf("SELECT %s FROM %s WHERE %s SETTINGS max_threads = 1, max_block_size = 16384", strings.Join(columns, ", "), from, condition),
		Result: results.Auto(),
		OnResult: func(_ context.Context, b proto.Block) error {
			if b.Rows == 0 {
				return nil
			}
			buf.Reset()
			input, err := inputOf(results)
			if err != nil {
				return err
			}
			if err := b.EncodeRawBlock(&buf, dumpRevision, input); err != nil {
				return err
			}
			return each(buf.Buf, b.Rows)
		},
	})
	if err != nil {
		return fmt.Errorf("read %s: %w", table, err)
	}
	return nil
}

func inputOf(results proto.Results) (input proto.Input, err error) {
	for _, c := range results {
		data, ok := c.Data.(proto.ColInput)
		if !ok {
			return nil, fmt.Errorf("the column %s cannot be written", c.Name)
		}
		input = append(input, proto.InputColumn{Name: c.Name, Data: data})
	}
	return input, nil
}

// Load inserts the blocks that Dump made of a table. next returns io.EOF after the last.
func (db *DB) Load(ctx context.Context, table string, next func() ([]byte, error)) error {
	if !plainName.MatchString(table) {
		return fmt.Errorf("%q is not the name of a table", table)
	}
	if err := db.load(ctx, table, next); err != nil {
		return fmt.Errorf("insert into %s: %w", table, err)
	}
	return nil
}

func (db *DB) load(ctx context.Context, table string, next func() ([]byte, error)) error {
	var results proto.Results
	decode := func() error {
		block, err := next()
		if err != nil {
			for _, c := range results {
				c.Data.Reset()
			}
			return err
		}
		return new(proto.Block).DecodeRawBlock(proto.NewReader(bytes.NewReader(block)), dumpRevision, results.Auto())
	}
	if err := decode(); err != nil {
		return err
	}
	input, err := inputOf(results)
	if err != nil {
		return err
	}
	// The columns are decoded in place, so input follows them.
	return db.columns.Do(ctx, ch.Query{
		Body:     input.Into(table),
		Input:    input,
		OnInput:  func(context.Context) error { return decode() },
		Settings: []ch.Setting{{Key: "min_insert_block_size_bytes", Value: "100000000"}},
	})
}
