package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"sluice/internal/audit"
	"sluice/internal/store/engine"
	"sluice/internal/store/location"
	"sluice/internal/store/pg"
	"sluice/internal/store/stream"
	"sluice/internal/store/warehouse"
	"sluice/internal/tenant"
	"sluice/internal/upkeep/backup"
)

type backupCommand struct {
	dataFlag
	File string `arg:"" type:"path" help:"The file to write. Only an earlier backup is replaced. It opens everything, so guard it."`
	// They are here to be refused, also when they come from the environment.
	NatsURL       string `hidden:""`
	ClickhouseURL string `hidden:""`
	PostgresURL   string `hidden:""`
}

const externalBackup = "sluice backup is for embedded engines; back up external ones with their own tools, in the order that docs/running/operations.md gives"

func (c *backupCommand) Run(ctx context.Context) (err error) {
	if c.NatsURL+c.ClickhouseURL+c.PostgresURL != "" {
		return errors.New("an engine's URL is set, but " + externalBackup)
	}
	urls, err := engine.Running(c.Data)
	if err != nil {
		return fmt.Errorf("%w. If it runs on external engines: %s", err, externalBackup)
	}
	if external := urls.External(); len(external) > 0 {
		return fmt.Errorf("the server in %s does not embed %s, and %s", c.Data, strings.Join(external, " or "), externalBackup)
	}
	if err := cmp.Or(engine.CheckOutside(c.File), backup.CheckReplaceable(c.File)); err != nil {
		return err
	}
	b := &backends{}
	defer func() { err = errors.Join(err, b.close()) }()
	if err := b.openBare(ctx, engineFlags{ClickhouseURL: urls.ClickHouse, PostgresURL: urls.Postgres}, stream.Config{URL: urls.NATS}); err != nil {
		return err
	}
	began := time.Now()
	progress, endProgress := newProgress()
	var tail backup.Tail
	err = location.WriteWhole(c.File, func(w io.Writer) (err error) {
		tail, err = backup.Write(ctx, b.all(), version, w, progress)
		return err
	})
	if endProgress(); err != nil {
		return interrupted(ctx, "no backup was written", err)
	}
	info, err := os.Stat(c.File)
	if err != nil {
		return err
	}
	fmt.Printf("Wrote %s (%s) in %s: %s.\n", c.File, humanize.Bytes(uint64(info.Size())), time.Since(began).Round(100*time.Millisecond), holds(tail))
	return b.store.Audit.Announce(ctx, audit.Action{Name: "backup.create", EntityType: "backup", Details: map[string]string{"file": filepath.Base(c.File)}})
}

// interrupted keeps a signal from passing for success, as it does in other commands.
func interrupted(ctx context.Context, outcome string, err error) error {
	if ctx.Err() != nil {
		return errors.New("interrupted; " + outcome)
	}
	return fmt.Errorf("%s: %w", outcome, err)
}

func holds(t backup.Tail) string {
	return fmt.Sprintf("%s rows of events, and %s messages in the stream", humanize.Comma(t.Events), humanize.Comma(t.Messages))
}

// openBare connects to all three engines, and touches no schema.
func (b *backends) openBare(ctx context.Context, f engineFlags, nats stream.Config) (err error) {
	db, err := pg.Connect(ctx, f.PostgresURL)
	if err != nil {
		return err
	}
	b.store = tenant.NewStore(db)
	if b.warehouse, err = warehouse.OpenCluster(ctx, f.ClickhouseURL, f.ClickhouseCluster); err != nil {
		return err
	}
	b.stream, err = stream.Connect(nats)
	return err
}

func (b *backends) all() backup.Engines {
	return backup.Engines{Stream: b.stream, Warehouse: b.warehouse, Store: b.store}
}
