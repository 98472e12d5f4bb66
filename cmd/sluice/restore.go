package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"sluice/internal/store/engine"
	"sluice/internal/upkeep/backup"
)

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
