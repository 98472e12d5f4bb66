package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"

	"sluice/internal/auth"
)

type userCommand struct {
	ResetPassword resetPasswordCommand `cmd:"" help:"Give an account a new password, and sign it out everywhere."`
	SignOutAll    signOutAllCommand    `cmd:"" help:"Sign everyone out, as after a restore. Keys go on working."`
}

type resetPasswordCommand struct {
	postgresFlags
	Email    string `help:"The address that the person logs in with." required:""`
	Password string `help:"The new password. Generated if not given."`
}

func (c *resetPasswordCommand) Run(ctx context.Context) error {
	password := cmp.Or(c.Password, rand.Text())
	return c.withAuth(ctx, func(authn *auth.Service) error {
		memberships, err := authn.ResetPassword(ctx, c.Email, password)
		if err != nil {
			return err
		}
		fmt.Printf("email           %s\n", c.Email)
		if c.Password == "" {
			fmt.Printf("password        %s\n", password)
		}
		for _, m := range memberships {
			fmt.Printf("organization    %s  %s of %s\n", m.OrganizationID, m.Role, m.OrganizationName)
		}
		return nil
	})
}

type signOutAllCommand struct {
	postgresFlags
}

func (c *signOutAllCommand) Run(ctx context.Context) error {
	return c.withAuth(ctx, func(authn *auth.Service) error {
		ended, err := authn.LogoutEveryone(ctx)
		if err != nil {
			return err
		}
		fmt.Printf("sign-ins ended  %d\n", ended)
		return nil
	})
}
