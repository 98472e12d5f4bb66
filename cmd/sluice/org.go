package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"

	"sluice/internal/auth"
)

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
	password := cmp.Or(c.Password, rand.Text())
	return c.withAuth(ctx, func(authn *auth.Service) error {
		grant, err := authn.CreateOrganization(ctx, auth.NewOrganization{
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
