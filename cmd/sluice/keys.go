package main

import (
	"context"
	"fmt"

	"sluice/internal/auth"
)

type keysCommand struct {
	Rotate keysRotateCommand `cmd:"" help:"Make a new key to sign tokens with."`
}

type keysRotateCommand struct {
	postgresFlags
	DropOld bool `help:"After a leak: refuse the old keys' tokens at once, and not only when they expire."`
}

func (c *keysRotateCommand) Run(ctx context.Context) error {
	return c.withAuth(ctx, func(authn *auth.Service) error {
		id, err := authn.RotateKeys(ctx, c.DropOld)
		if err != nil {
			return err
		}
		old := "verify until their tokens have expired"
		if c.DropOld {
			old = "dropped"
		}
		fmt.Printf("kid             %s\nold keys        %s\n", id, old)
		return nil
	})
}
