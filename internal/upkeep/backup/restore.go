package backup

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"sluice/internal/audit"
	"sluice/internal/store/pg"
	"sluice/internal/store/stream"
)

// File is a backup that has been checked, and can be restored once.
type File struct {
	Head
	reader *reader
}

// Open reads all of a backup, and refuses one that is truncated or damaged.
func Open(f *os.File) (*File, error) {
	r, err := openFile(f)
	if err != nil {
		return nil, err
	}
	head, err := nextJSON[Head](r, headSection)
	return &File{Head: head, reader: r}, err
}

// ErrNotEmpty means that Restore has written nothing.
var ErrNotEmpty = errors.New("restore needs engines that Sluice has not used")

// Restore fills engines that Sluice has not used. The Store's schema must not have
// been touched. After a failure they hold a part of the backup.
func (f *File) Restore(ctx context.Context, e Engines, shape stream.Shape, progress io.Writer) (tail Tail, err error) {
	if err := checkEmpty(ctx, e); err != nil {
		return tail, err
	}
	// The tables are made as they were, and filled, and only then brought up to date.
	if err := e.Warehouse.MigrateTo(ctx, f.ClickHouse); err != nil {
		return tail, err
	}
	if err := e.Stream.Ensure(ctx, shape); err != nil {
		return tail, err
	}
	r := f.reader
	tell := throttled(progress)
	for r.section != tailSection {
		section := r.section
		next := func() ([]byte, error) {
			tell(fmt.Sprintf("Restoring %s: %.0f%% of the file", section, 100*r.progress()))
			return r.next(section)
		}
		if err := f.restoreSection(ctx, e, section, next); err != nil {
			return tail, err
		}
	}
	tail, err = nextJSON[Tail](r, tailSection)
	if err != nil {
		return tail, err
	}
	return tail, f.catchUp(ctx, e, tail)
}

func checkEmpty(ctx context.Context, e Engines) error {
	tables, err := e.Store.DB.HasTables(ctx)
	if err != nil {
		return err
	}
	version, err := e.Warehouse.SchemaVersion(ctx)
	if err != nil {
		return err
	}
	waiting, err := e.Stream.HasMessages(ctx)
	switch {
	case tables:
		return fmt.Errorf("%w, and the Postgres database has tables", ErrNotEmpty)
	case version > 0:
		return fmt.Errorf("%w, and the ClickHouse database has its tables", ErrNotEmpty)
	case waiting:
		return fmt.Errorf("%w, and its stream in NATS has messages", ErrNotEmpty)
	}
	return err
}

// restoreSection loads a table of ClickHouse, all of Postgres, or one message of the stream
// or of its dead letters.
func (f *File) restoreSection(ctx context.Context, e Engines, section string, next func() ([]byte, error)) error {
	if table, ok := strings.CutPrefix(section, clickHouseSection); ok {
		return e.Warehouse.Load(ctx, table, next)
	}
	if section == schemaSection {
		schema, err := nextJSON[pg.DumpedSchema](f.reader, section)
		if err != nil {
			return err
		}
		return e.Store.DB.Load(ctx, schema, func(table string) io.Reader {
			return &sectionReader{reader: f.reader, name: postgresSection + table}
		})
	}
	record, err := next()
	switch {
	case err != nil:
		return err
	case section == streamSection:
		if err := e.Stream.Put(ctx, record); err != nil {
			return fmt.Errorf("put a message back on the stream, which may need a larger --stream-max-bytes: %w", err)
		}
		return nil
	case section == deadSection:
		var letter deadLetter
		if err := json.Unmarshal(record, &letter); err != nil {
			return err
		}
		return e.Stream.AddDeadLetter(ctx, letter.Data, letter.Reason)
	}
	return fmt.Errorf("the backup has a section %q that this sluice does not know", section)
}

// catchUp leaves the aggregator what it needs to make the summaries agree with the events.
func (f *File) catchUp(ctx context.Context, e Engines, tail Tail) error {
	if err := errors.Join(e.Warehouse.Migrate(ctx), e.Store.DB.Migrate(ctx)); err != nil {
		return err
	}
	// The backup has no rollups, so every day must be rolled up again.
	if err := e.Warehouse.UnsettleAll(ctx); err != nil {
		return err
	}
	// These events were stored after the summaries were read, or may have been. The margin
	// allows for an insert that was under way, and for clocks that differ.
	since := f.BeganAt.Add(-time.Minute)
	marks, err := e.Warehouse.Marks(ctx, fmt.Sprintf(
		"SELECT DISTINCT org, toUInt32(slice), project, user FROM events WHERE inserted_at >= toDateTime(%d, 'UTC')", since.Unix()))
	if err != nil {
		return err
	}
	if err := e.Warehouse.MarkChanged(ctx, marks, 0); err != nil {
		return err
	}
	if tail.Relabelled {
		if err := e.Store.RebuildEverything(ctx); err != nil {
			return err
		}
	}
	return e.Store.Audit.Announce(ctx, audit.Action{
		Name: "backup.restore", EntityType: "backup", Details: map[string]string{"beganAt": f.BeganAt.Format(time.RFC3339)},
	})
}
