package main

import (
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
	// These flags exist only so that Run can refuse them, also when they come from the environment.
	NatsURL       string `hidden:""`
	ClickhouseURL string `hidden:""`
	PostgresURL   string `hidden:""`
}

const externalBackup = "sluice backup is for embedded engines; " +
	"back up external ones with their own tools, in the order that docs/running/operations.md gives"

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
	if err := engine.CheckOutside(c.File); err != nil {
		return err
	}
	if err := backup.CheckReplaceable(c.File); err != nil {
		return err
	}

	var b backends
	defer func() { err = errors.Join(err, b.close()) }()
	running := engineFlags{ClickhouseURL: urls.ClickHouse, PostgresURL: urls.Postgres}
	if err := b.openBare(ctx, running, stream.Config{URL: urls.NATS}); err != nil {
		return err
	}

	began := time.Now()
	progress, endProgress := newProgress()
	var tail backup.Tail
	err = location.WriteWhole(c.File, func(w io.Writer) (err error) {
		tail, err = backup.Write(ctx, b.forBackup(), version, w, progress)
		return err
	})
	endProgress()
	if err != nil {
		return interrupted(ctx, "no backup was written", err)
	}

	info, err := os.Stat(c.File)
	if err != nil {
		return err
	}
	took := time.Since(began).Round(100 * time.Millisecond)
	fmt.Printf("Wrote %s (%s) in %s: %s.\n", c.File, humanize.Bytes(uint64(info.Size())), took, contents(tail))
	return b.store.Audit.Announce(ctx, audit.Action{
		Name:       "backup.create",
		EntityType: "backup",
		Details:    map[string]string{"file": filepath.Base(c.File)},
	})
}

// contents says how much a backup holds.
func contents(t backup.Tail) string {
	return fmt.Sprintf("%s rows of events, and %s messages in the stream", humanize.Comma(t.Events), humanize.Comma(t.Messages))
}

// openBare connects to all three engines, and touches no schema.
func (b *backends) openBare(ctx context.Context, f engineFlags, nats stream.Config) error {
	db, err := pg.Connect(ctx, f.PostgresURL)
	if err != nil {
		return err
	}
	b.store = tenant.NewStore(db)
	b.warehouse, err = warehouse.OpenCluster(ctx, f.ClickhouseURL, f.ClickhouseCluster)
	if err != nil {
		return err
	}
	b.stream, err = stream.Connect(nats)
	return err
}

func (b *backends) forBackup() backup.Engines {
	return backup.Engines{Stream: b.stream, Warehouse: b.warehouse, Store: b.store}
}
