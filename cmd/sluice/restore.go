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
		DataDir:    c.Data,
		Progress:   os.Stderr,
		Restoring:  true,
		NATS:       c.Engines.NatsURL == "",
		ClickHouse: c.Engines.ClickhouseURL == "",
		Postgres:   c.Engines.PostgresURL == "",
	}
	if embed.Any() {
		if err := checkEmpty(c.Data); err != nil {
			return err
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
	fmt.Printf("Restored the backup of %s: %s.\n", file.BeganAt.Format(time.RFC3339), contents(tail))
	fmt.Println("Sign-ins that ended after the backup work again. To end them, run sluice user sign-out-all before you start the server.")
	return nil
}

// checkEmpty refuses a folder that holds anything. It need not exist.
func checkEmpty(folder string) error {
	entries, err := os.ReadDir(folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		if entry.Name() != "lost+found" { // which the top of an empty file system has
			return fmt.Errorf("the folder %s is not empty; restore into a new one", folder)
		}
	}
	return nil
}

// restore starts or reaches the engines, and fills them from the file.
func (c *restoreCommand) restore(ctx context.Context, file *backup.File, embed engine.Config) (tail backup.Tail, err error) {
	var b backends
	defer func() { err = errors.Join(err, b.close()) }()
	if embed.Any() {
		b.engines, err = engine.Start(ctx, embed)
		if err != nil {
			return tail, err
		}
	}
	embedded := b.embedded()
	f := c.Engines
	f.ClickhouseURL = cmp.Or(f.ClickhouseURL, embedded.ClickHouseURL)
	f.PostgresURL = cmp.Or(f.PostgresURL, embedded.PostgresURL)
	if err := b.openBare(ctx, f, f.nats(embedded)); err != nil {
		return tail, err
	}

	progress, endProgress := newProgress()
	defer endProgress()
	tail, err = file.Restore(ctx, b.forBackup(), f.shape(), progress)
	if err != nil || b.engines == nil {
		return tail, err
	}
	// No server starts on the folder until it is marked as whole.
	return tail, b.engines.Restored()
}
