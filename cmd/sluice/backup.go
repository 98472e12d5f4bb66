package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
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

type restoreCommand struct {
	dataFlag
	File    string      `arg:"" type:"path" help:"What sluice backup wrote."`
	Engines engineFlags `embed:"" group:"Engines"`
}

func (c *restoreCommand) Run(ctx context.Context) error {
	embed := engine.Config{
		DataDir: c.Data, Progress: os.Stderr, Restoring: true,
		NATS: c.Engines.NatsURL == "", ClickHouse: c.Engines.ClickhouseURL == "", Postgres: c.Engines.PostgresURL == "",
	}
	entries, statErr := os.ReadDir(c.Data)
	if embed.Any() {
		if statErr != nil && !errors.Is(statErr, fs.ErrNotExist) {
			return statErr
		}
		// The top of a file system has this one.
		if len(entries) > 1 || len(entries) == 1 && entries[0].Name() != "lost+found" {
			return fmt.Errorf("the folder %s is not empty; restore into a new one", c.Data)
		}
	}
	f, err := os.Open(c.File)
	if err != nil {
		return err
	}
	defer f.Close()
	file, err := backup.Open(f)
	if err != nil {
		return fmt.Errorf("%w; nothing was written", err)
	}
	tail, err := c.restore(ctx, file, embed)
	if err != nil {
		return interrupted(ctx, "the restore is not complete, so empty what it was given before trying again", err)
	}
	fmt.Printf("Restored the backup of %s: %s.\n", file.BeganAt.Format(time.RFC3339), holds(tail))
	fmt.Println("Sign-ins that ended after the backup work again. To end them, run sluice user sign-out-all before you start the server.")
	return nil
}

func (c *restoreCommand) restore(ctx context.Context, file *backup.File, embed engine.Config) (tail backup.Tail, err error) {
	b, f := &backends{}, c.Engines
	defer func() { err = errors.Join(err, b.close()) }()
	embedded := &engine.Engines{}
	if embed.Any() {
		if b.engines, err = engine.Start(ctx, embed); err != nil {
			return tail, err
		}
		embedded = b.engines
	}
	f.ClickhouseURL, f.PostgresURL = cmp.Or(f.ClickhouseURL, embedded.ClickHouseURL), cmp.Or(f.PostgresURL, embedded.PostgresURL)
	if err := b.openBare(ctx, f, f.nats(embedded)); err != nil {
		return tail, err
	}
	progress, endProgress := newProgress()
	defer endProgress()
	if tail, err = file.Restore(ctx, b.all(), f.shape(), progress); err != nil || b.engines == nil {
		return tail, err
	}
	return tail, b.engines.Restored()
}
