package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"

	"sluice/internal/auth"
	"sluice/internal/directory"
	"sluice/internal/store/engine"
	"sluice/internal/tenant"
)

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
		if url = running.Postgres; notRunning != nil {
			e, startErr := engine.Start(ctx, engine.Config{DataDir: f.Data, Postgres: true, Progress: os.Stderr})
			if startErr != nil {
				return startErr
			}
			defer func() { err = errors.Join(err, e.Stop()) }()
			url = e.PostgresURL
		}
		if url == "" {
			return fmt.Errorf("the server in %s is not running an embedded Postgres; give --postgres-url", f.Data)
		}
	}
	store, err := tenant.Open(ctx, url)
	if err != nil {
		return err
	}
	defer store.Close()
	return use(store)
}

func (f *postgresFlags) withAuth(ctx context.Context, use func(*auth.Service) error) error {
	return f.withStore(ctx, func(store *tenant.Store) error {
		gate, err := auth.New(ctx, auth.Config{Store: store, Directory: directory.New(store)})
		if err != nil {
			return err
		}
		return use(gate)
	})
}

type orgCommand struct {
	Create orgCreateCommand `cmd:"" help:"Make an organization and its admin."`
}

type orgCreateCommand struct {
	postgresFlags
	Name      string `help:"The organization's name." required:""`
	Email     string `help:"The admin's email address." required:""`
	AdminName string `help:"The admin's name." default:"Admin"`
	Password  string `help:"The admin's password; if the address has an account, that account's. Generated if not given."`
	Timezone  string `help:"The IANA time zone in which days are counted." default:"UTC"`
}

func (c *orgCreateCommand) Run(ctx context.Context) error {
	password := c.Password
	if password == "" {
		password = rand.Text()
	}
	return c.withAuth(ctx, func(gate *auth.Service) error {
		grant, err := gate.CreateOrganization(ctx, auth.NewOrganization{
			OrganizationName: c.Name, Email: c.Email, Name: c.AdminName, Password: password, Timezone: c.Timezone,
		})
		if err != nil {
			return err
		}
		fmt.Printf("organizationId  %s\nuserId          %s\nemail           %s\n", grant.OrganizationID, grant.UserID, c.Email)
		if c.Password == "" {
			fmt.Printf("password        %s\n", password)
		}
		fmt.Printf("apiKey          %s\n", grant.APIKey)
		return nil
	})
}
