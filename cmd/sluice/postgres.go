package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/store/engine"
	"sluice/internal/tenant"
)

// postgresFlags are for the commands that need Postgres alone, whether or not a server is running.
type postgresFlags struct {
	dataFlag
	PostgresURL string `help:"Postgres to use instead of the embedded one." placeholder:"URL"`
}

// withStore opens the given Postgres, or else the data folder's: that of its
// running server, or one started for the purpose.
func (f *postgresFlags) withStore(ctx context.Context, use func(*tenant.Store) error) (err error) {
	url := f.PostgresURL
	if url == "" {
		running, notRunning := engine.Running(f.Data)
		switch {
		case notRunning != nil:
			e, startErr := engine.Start(ctx, engine.Config{DataDir: f.Data, Postgres: true, Progress: os.Stderr})
			if startErr != nil {
				return startErr
			}
			defer func() { err = errors.Join(err, e.Stop()) }()
			url = e.PostgresURL
		case running.Postgres == "":
			return fmt.Errorf("the server in %s is not running an embedded Postgres; give --postgres-url", f.Data)
		default:
			url = running.Postgres
		}
	}
	store, err := tenant.Open(ctx, url)
	if err != nil {
		return err
	}
	defer store.Close()
	return use(store)
}

// withAuth is withStore for a command that works on accounts or signing keys.
func (f *postgresFlags) withAuth(ctx context.Context, use func(*auth.Service) error) error {
	return f.withStore(ctx, func(store *tenant.Store) error {
		authn, err := auth.New(ctx, auth.Config{Store: store, Directory: directory.New(store)})
		if err != nil {
			return err
		}
		return use(authn)
	})
}
