package main

import (
	"context"
	"fmt"
	"os"

	"sluice/internal/store/engine"
)

type enginesCommand struct {
	dataFlag
	Files bool      `help:"Only download the engines if need be, and print their folders."`
	Cold  coldFlags `embed:"" group:"Cold storage"`
}

func (c *enginesCommand) Run(ctx context.Context) error {
	if c.Files {
		folders, err := engine.Fetch(ctx, os.Stderr)
		for _, folder := range folders {
			fmt.Println(folder)
		}
		return err
	}
	cold, err := c.Cold.cold()
	if err != nil {
		return err
	}
	e, err := engine.Start(ctx, engine.Config{DataDir: c.Data, NATS: true, ClickHouse: true, Postgres: true, Cold: cold, Progress: os.Stderr})
	if err != nil {
		return err
	}
	fmt.Printf("SLUICE_NATS_URL=%s\nSLUICE_CLICKHOUSE_URL=%s\nSLUICE_POSTGRES_URL=%s\n", e.NATSURL, e.ClickHouseURL, e.PostgresURL)
	if e.ColdPolicy != "" {
		fmt.Printf("SLUICE_CLICKHOUSE_STORAGE_POLICY=%s\n", e.ColdPolicy)
	}
	<-ctx.Done()
	return e.Stop()
}
