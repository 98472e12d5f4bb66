package main

import (
	"context"
	"fmt"
	"os"

	"golang.org/x/term"

	"sluice/internal/store/engine"
	"sluice/internal/store/warehouse"
)

type sqlCommand struct {
	dataFlag
	ClickhouseURL string `help:"ClickHouse to use instead of the embedded one." placeholder:"URL"`
	Query         string `arg:"" help:"One statement, such as \"SELECT count() FROM events FINAL\"."`
}

func (c *sqlCommand) Run(ctx context.Context) error {
	url := c.ClickhouseURL
	if url == "" {
		running, err := engine.Running(c.Data)
		if err != nil {
			return err
		}
		url = running.ClickHouseReader
		if url == "" {
			return fmt.Errorf("the server in %s is not running an embedded ClickHouse; give --clickhouse-url", c.Data)
		}
	}
	db, err := warehouse.Open(ctx, url)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.Print(ctx, os.Stdout, c.Query, term.IsTerminal(int(os.Stdout.Fd())))
}
